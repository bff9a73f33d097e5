"""Job files: the parts that every kind shares, and their checking."""

import re
import tomllib
import typing
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from gpuinv._errors import InputError, suggest
from gpuinv.io.text import read_text


class Settings(pydantic.BaseModel):
    """A table of a job file. Unknown keys are errors."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def paths(self) -> list[Path]:
        """Every input file that these settings name."""
        found: list[Path] = []
        for _, value in self:
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, Settings):
                    found += item.paths()
                elif isinstance(item, Path):
                    found.append(item)
        return found


def _beside_job(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {})["folder"]
    try:
        spellings = [folder / path.expanduser(), folder / str(path).replace("\\", "/")]
        if found := next((spelling for spelling in spellings if spelling.is_file()), None):
            return found.absolute()
        parent = spellings[0].parent
        hint = suggest(path.name, [p.name for p in parent.iterdir()]) if parent.is_dir() else ""
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise ValueError(f"cannot open {str(path)[:200]}: {cause}") from None
    raise ValueError(
        f"no such file: {spellings[0]}. Paths are relative to the job file. "
        + (hint if hint.startswith("Did") else "")
    )


def _ordered(span: tuple[float, float]) -> tuple[float, float]:
    if not span[0] < span[1]:
        raise ValueError("the first value must be less than the second")
    return span


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


InputPath = Annotated[Path, AfterValidator(_beside_job)]
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Length = Annotated[Number, Field(ge=1)]  # m
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Count = Annotated[Whole, Field(ge=1)]
Span = Annotated[tuple[Number, Number], AfterValidator(_ordered)]
Seed = Annotated[Whole, Field(ge=0, lt=2**31)]
Byte = int | tuple[int, int]


class File(Settings):
    """An input file: a bare path, or a table of `path` and the options of its reader."""

    path: InputPath
    """Relative to the job file."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    def options(self, *leave_out: str) -> dict[str, Any]:
        """The reader's keyword arguments."""
        return self.model_dump(exclude={"path", *leave_out}, exclude_none=True)


class TextFile(File):
    encoding: str | None = None
    """For a code page that is not Western, such as `"cp1251"`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where `1,234` could be read either way."""


class SegyOptions(File):
    iline_byte: Byte | None = None
    """Where the trace headers hold the inline, counted from 1; `[byte, 2]` for two bytes."""
    xline_byte: Byte | None = None
    """The same for the crossline."""
    x_byte: Byte | None = None
    """Where they hold the map's x."""
    y_byte: Byte | None = None
    """The same for y."""
    grid: bool | None = None
    """`false` keeps the traces as a list, in file order."""
    domain: Literal["time", "depth"] | None = None
    """By default time, unless the textual header says depth."""
    dt: Positive | None = None
    """The sample interval, in seconds or metres, in place of the headers'."""
    start: Number | None = None
    """The first sample's time or depth, in place of the headers'."""
    length_unit: Literal["m", "ft"] | None = None
    """Of the file's coordinates, offsets and depths; by default the binary header's."""
    endian: Literal["big", "little"] | None = None
    """The byte order."""
    sample_format: int | None = None
    """SEG-Y's format code, such as 1 for IBM floats or 5 for IEEE."""


class JobSettings(Settings):
    """The top of a job file."""

    kind: str
    """The job."""
    title: str | None = None
    """Of the report."""


class SeededJob(JobSettings):
    seed: Seed = 0
    """Of the random numbers."""


@contextmanager
def reading(key: str) -> Iterator[None]:
    """Add to a reader's error where its options go in a job file."""
    try:
        yield
    except InputError as error:
        if not re.search(r"[Ss]et \w+|as in \w+ =", str(error)):
            raise
        raise InputError(
            f"{error} (In the job, such options go beside the path of {key}.)"
        ) from None


@contextmanager
def blaming(path: Path | str, remedy: str = "") -> Iterator[None]:
    """Name the file or table behind an error that a method raises about an array."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error} {remedy}".strip()) from None


def read_job(path: Path) -> dict[str, Any]:
    """The TOML content of a job file."""
    text = read_text(path)[0].replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        windows = "scape" in str(error) or "hex" in str(error)
        remedy = "Put paths with backslashes in single quotes." if windows else "Correct that line."
        raise InputError(f"{path}: not valid TOML: {error}. {remedy}") from None


Job = TypeVar("Job", bound=Settings)


def check_job(path: Path, content: dict[str, Any], model: type[Job]) -> Job:
    """The job's settings, or one error that lists everything wrong with them."""
    try:
        return model.model_validate(content, context={"folder": path.parent})
    except pydantic.ValidationError as error:
        problems = dict(_explain(model, item) for item in reversed(error.errors()))
        lines = [f"{key}: {text}" if key else text for key, text in reversed(problems.items())]
        joint = " " if len(lines) == 1 else "\n  "
        raise InputError(f"{path}:{joint}{joint.join(lines)}") from None


def table_in(annotation: Any) -> type[Settings] | None:
    """The table that a key may hold."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation
    return next(filter(None, map(table_in, typing.get_args(annotation))), None)


def _homes(model: type[Settings], key: str, prefix: str = "") -> list[str]:
    """The tables that do have a key of this name."""
    found = [prefix.rstrip(".") or "the top of the file"] if key in model.model_fields else []
    for name, field in model.model_fields.items():
        if table := table_in(field.annotation):
            found += _homes(table, key, f"{prefix}{name}.")
    return found


def _explain(model: type[Settings], error: Any) -> tuple[str, str]:
    key, table = "", typing.cast("type[Settings] | None", model)
    for part in error["loc"]:
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif table is not None:
            key += f".{part}" if key else part
            if part in table.model_fields:
                table = table_in(table.model_fields[part].annotation)
    if error["type"] == "extra_forbidden" and table is not None:
        hint = suggest(error["loc"][-1], table.model_fields)
        homes = _homes(model, error["loc"][-1])
        if homes:
            hint = f"It belongs in {' or '.join(homes[:4])}."
        return key, f"unknown key. {hint}"
    if error["type"] == "missing":
        return key, "this is required."
    if error["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        return key, f"cannot be {error['input']!r}. {suggest(str(error['input']), choices)}"
    if error["type"] == "list_type" and isinstance(error["input"], dict):
        return key, f"write each one under [[{key}]], with double brackets."
    if error["type"] == "value_error":
        return key, str(error["ctx"]["error"]).strip().rstrip(".") + "." * (
            str(error["ctx"]["error"])[-1] != "?"
        )
    in_seconds = (
        " Times are in seconds."
        if error["type"] == "less_than_equal"
        and re.search(r"shift|time|\.length|delay|duration|\.dt", key)
        else ""
    )
    return (
        key,
        f"{error['msg'].replace('Input should', 'should')}, not "
        f"{error['input']!r:.40}.{in_seconds}",
    )
