"""The manual's list of job keys and metrics. As a program, it prints the page.

A key's meaning is the string that follows it in its table's class, or in a class that this extends.
"""

import ast
import inspect
import json
import types
import typing
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic.fields import FieldInfo

from gpuinv.jobs.gridded.settings import GridFile
from gpuinv.jobs.run import KINDS
from gpuinv.jobs.settings import File, SegyOptions, Settings, TextFile, table_in

_WORDS = {float: "number", int: "whole number", bool: "true or false", str: "text", Path: "path"}
_LIMITS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
_READERS: dict[type[Settings], str] = {SegyOptions: "SEG-Y", TextFile: "text"}
_PAGES = {"clinoform": "clinoforms", "reconstruct": "streamers"}
_PAGES |= dict.fromkeys(("model", "rtm", "oneway"), "waves")
_PAGES |= dict.fromkeys(("kirchhoff", "illumination"), "rays")
_PAGES |= dict.fromkeys(("tomography", "lookahead"), "drilling")
_HEAD = """# Job reference

Every key and metric of every job. `make reference` makes this page from the code that checks job
files. A file is a bare path, or a table of `path` and further keys. A model file may be SEG-Y,
`.npy` or raw binary.
"""


def _limits(notes: Any) -> list[str]:
    found = []
    for note in notes:
        found += _limits(note.metadata) if isinstance(note, FieldInfo) else []
        found += [f"{s} {getattr(note, n):.10g}" for n, s in _LIMITS.items() if hasattr(note, n)]
    return found


def _described(kind: Any, notes: Any = ()) -> str:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        return _described(parts[0], [*notes, *parts[1:]])
    if origin in (typing.Union, types.UnionType):
        return " or ".join(_described(part, notes) for part in parts if part is not type(None))
    if origin is Literal:
        return ", ".join(f"`{json.dumps(part)}`" for part in parts)
    if origin is tuple:
        return f"[{', '.join(map(_described, parts))}]"
    if origin in (list, dict):
        inner = _described(parts[-1])
        inner = f"({inner})" if " or " in inner or "`" in inner else inner
        return f"{'list' if origin is list else 'table'} of {inner}"
    if issubclass(kind, Settings):
        reader = next((f"{name} " for base, name in _READERS.items() if issubclass(kind, base)), "")
        reader = "model " if issubclass(kind, GridFile) else reader
        return f"{reader}file" if issubclass(kind, File) else "table"
    return " ".join([_WORDS[kind], *_limits(notes)])


@cache
def _meanings(table: type) -> dict[str, str]:
    found: dict[str, str] = {}
    for base in reversed([base for base in table.__mro__ if issubclass(base, Settings)]):
        definition: Any = ast.parse(inspect.getsource(base)).body[0]
        for key, after in pairwise(definition.body):
            if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[ast.unparse(key.target)] = " ".join(ast.literal_eval(after.value).split())
    return found


def _rows(table: type[Settings], prefix: str, seen: dict[type, str], kind: str) -> Iterator[str]:
    """A table that has been listed already is only named."""
    shared = next((base.model_fields for base in _READERS if issubclass(table, base)), {"path": 0})
    for name, field in table.model_fields.items():
        if prefix and issubclass(table, File) and name in shared:
            continue
        key, inner = prefix + name, table_in(field.annotation)
        takes, default = _described(field.annotation, field.metadata), ""
        if field.is_required():
            default = "required"
        elif inner is None and field.default_factory is None and field.default is not None:
            default = f"`{json.dumps(field.default)}`"
        earlier = seen.get(inner) if inner else None
        takes += f", as {earlier}" if earlier else ""
        yield f"| `{key}` | {takes} | {default} | {_meanings(table).get(name, '')} |"
        if inner and not earlier and inner not in (File, *_READERS):
            seen[inner] = f"`{key}` of [{kind}](#{kind})"
            yield from _rows(inner, f"{key}.", seen, kind)


def page() -> str:
    """The page, as Markdown."""
    lines, seen = [_HEAD], dict[type, str]()
    header = ["| Key | Takes | Default | Meaning |", "| --- " * 4 + "|"]
    for base, name in _READERS.items():
        lines += [f"## Any {name} file\n", "See [input files](files.md).\n", *header]
        lines += [*_rows(base, "", seen, name), ""]
    for kind in KINDS:
        lines += [f"## {kind}\n", f"See [its page]({_PAGES.get(kind, kind)}.md).\n", *header]
        module = import_module(f"gpuinv.jobs.{kind}")
        lines += [*_rows(module.Job, "", seen, kind), "", "| Metric | Meaning |", "| --- | --- |"]
        lines += [
            *(f"| `{name}` | {text} |" for name, text in module.METRICS.items()),
            "",
        ]
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
