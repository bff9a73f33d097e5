"""What a release has promised still holds. As a program, this records today's interface.

Each line of the record is a call, a command, a job's keys or its metrics. A name with "!" must be
given, and those before a "*" may be given by position.
"""

import inspect
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import typer
import xarray as xr

import gpuinv
from gpuinv.cli import app
from gpuinv.jobs.run import KINDS
from gpuinv.jobs.settings import table_in

RELEASED = Path(__file__).with_name("released")


def arguments(call):
    names = [[], []]
    for own in inspect.signature(call).parameters.values():
        needed = own.default is own.empty and own.kind is not own.VAR_KEYWORD
        names[own.kind >= own.KEYWORD_ONLY].append(own.name + "!" * needed)
    return [*names[0], "*", *names[1]]


def tables(name, table):
    fields = table.model_fields
    yield name, ["*", *(key + "!" * field.is_required() for key, field in fields.items())]
    for key, field in fields.items():
        if inner := table_in(field.annotation):
            yield from tables(f"{name}.{key}", inner)


def interface():
    found = {}
    for name in gpuinv.__all__:
        own = getattr(gpuinv, name)
        plain = not callable(own) or (isinstance(own, type) and issubclass(own, Exception))
        found[f"call {name}"] = ["*"] if plain else arguments(own)
    for name, command in typer.main.get_command(app).commands.items():
        words = [own.opts[0] + "!" * own.required for own in command.params]
        flags = [word for word in words if word.startswith("-")]
        found[f"command {name}"] = [*(word for word in words if word not in flags), "*", *flags]
    for kind in KINDS:
        module = import_module(f"gpuinv.jobs.{kind}")
        found |= dict(tables(f"keys {kind}", module.Job))
        found[f"metrics {kind}"] = ["*", *module.METRICS]
    return found


def breaks(old, new):
    """The reasons for which a program written against the `old` names would fail."""
    before, now = ([name.rstrip("!") for name in names] for names in (old, new))
    found = [f"{name} is gone" for name in before if name not in now]
    found += [f"{name} is now needed" for name in new if name.endswith("!") and name not in old]
    placed = before.index("*")
    return found + ["the order has changed"] * (before[:placed] != now[:placed])


@pytest.mark.parametrize(
    ("new", "broken"),
    [("a b c * d e", 0), ("a! b * ", 1), ("b a! * d", 1), ("a! b! * d", 1), ("a! * b d", 1)],
)
def test_what_counts_as_a_break(new, broken):
    assert len(breaks(["a!", "b", "*", "d"], new.split())) == broken


def test_the_released_interface_is_all_there():
    today, lines = interface(), (RELEASED / "interface.txt").read_text().splitlines()
    for name, old in (line.split(": ") for line in lines):
        assert name in today
        assert not breaks(old.split(), today[name]), name


def test_segy_of_format_1_keeps_its_axes():
    gathers = gpuinv.read_segy(RELEASED / "gathers-1.sgy")
    assert gathers.dims == ("iline", "xline", "angle", "depth")
    np.testing.assert_allclose(gathers.depth, 1200 + 2.5 * np.arange(4))
    np.testing.assert_array_equal(gathers.angle, [10, 25])
    np.testing.assert_array_equal(gathers.values.ravel(), np.arange(32))


def test_stored_models_of_format_1_still_move_a_surface():
    """A tenth more velocity puts a level bed a tenth deeper."""
    start, zero = np.full((21, 41), 2000.0), np.zeros(41)
    models = xr.Dataset(coords={"x": 100.0 * np.arange(21), "z": 50.0 * np.arange(41)})
    for name, first in {"velocity": start, "delta": zero, "epsilon": zero}.items():
        dims = ("x", "z")[-first.ndim :]
        models[f"start_{name}"] = dims, first
        models[f"{name}_realisations"] = ("realisation", *dims), [1.1 * first]
    points = np.column_stack([np.arange(500, 1500, 100), np.full(10, 1000)])
    np.testing.assert_allclose(gpuinv.map_migrate(models, points)[0, :, 1], 1100, atol=0.5)


if __name__ == "__main__":
    lines = [f"{name}: {' '.join(names)}\n" for name, names in interface().items()]
    (RELEASED / "interface.txt").write_text("".join(lines))
