"""The wells of a layers job: their logs blocked between tops, and the rock trends."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpuinv._errors import InputError
from gpuinv.io.deviation import read_deviation
from gpuinv.io.logs import read_well
from gpuinv.jobs.layers.line import Line
from gpuinv.jobs.layers.settings import Job, LayeredWell
from gpuinv.jobs.settings import blaming, reading
from gpuinv.methods.blocking import find_shale_curve
from gpuinv.methods.rock_model import RockModel, fit_rocks
from gpuinv.methods.timedepth import well_path

_CLEAN, _SHALY = 5, 95  # the percentiles of a gamma-ray log that are taken as pure


@dataclass(frozen=True)
class Blocked:
    """A well's layers at the distance `x`. `values` holds each quantity, NaN where not logged."""

    name: str
    x: float
    values: dict[str, np.ndarray]


def load_wells(job: Job, line: Line) -> tuple[list[Blocked], RockModel | None]:
    """The wells that have tops; and trends from all, if any layer leaves its rock to them."""
    blocked, samples = [], []
    needed = any(layer.sand_fraction or not (layer.vp and layer.rho) for layer in job.layers)
    for settings in job.wells:
        with reading("logs"):
            logs = read_well(settings.logs.path, **settings.logs.options())
        line.notes[settings.logs.path] = notes = list(logs.attrs["notes"])
        if "vp" not in logs:
            raise InputError(
                f"{settings.logs.path}: it has no sonic. Name it, as in curves = {{vp = 'NAME'}}."
            )
        missing = ("md", np.full(logs.sizes["md"], np.nan))
        logs = logs.assign({name: missing for name in ("vs", "rho") if name not in logs})
        logs["shale"] = _shale_volume(logs, settings, notes) if needed else missing
        if settings.tops:
            blocked.append(_blocked(settings, logs, line))
        chosen = logs.sel(md=slice(*settings.md_range)) if settings.md_range else logs
        samples.append([chosen[name].values for name in ("vp", "vs", "rho", "shale")])
    if needed and not samples:
        raise InputError(
            "A layer has sand, or lacks vp or rho. That needs [[wells]], to fit rock trends to."
        )
    return blocked, fit_rocks(*np.hstack(samples), **job.rocks.model_dump()) if needed else None


def _shale_volume(logs: xr.Dataset, settings: LayeredWell, notes: list[str]) -> xr.DataArray:
    with blaming(settings.logs.path):
        name = find_shale_curve(logs, settings.shale_curve)
        if name is None:
            raise InputError("rock trends need a shale volume or gamma ray. Set shale_curve.")
    curve = logs[name]
    if curve.max() <= 1.5 or curve.attrs.get("units") == "%":
        notes.append(f"shale volume is {name} (override: shale_curve)")
        return (curve / (1 if curve.max() <= 1.5 else 100)).clip(0, 1)
    chosen = curve.sel(md=slice(*settings.md_range)) if settings.md_range else curve
    if not chosen.count():
        raise InputError(f"{settings.logs.path}: {name} is empty in md_range, which is in metres.")
    low, high = np.nanpercentile(chosen, [_CLEAN, _SHALY])
    notes.append(f"shale volume is {name} from {low:.0f} to {high:.0f} (override: shale_curve)")
    return ((curve - low) / (high - low + 1e-9)).clip(0, 1)


def _blocked(settings: LayeredWell, logs: xr.Dataset, line: Line) -> Blocked:
    name, tops, survey = settings.name or str(logs.attrs["name"]), np.array(settings.tops), None
    if settings.deviation:
        with reading("deviation"):
            survey = read_deviation(settings.deviation.path, **settings.deviation.options())
    path, md = well_path(survey, tops), logs["md"].values
    layer = np.searchsorted(tops, md, "right") - 1

    def means(values: np.ndarray) -> np.ndarray:
        use = np.isfinite(values) & (layer >= 0) & (layer < len(tops) - 1)
        sums, counts = (np.bincount(layer[use], w, len(tops) - 1) for w in (values[use], None))
        return sums / np.where(counts, counts, np.nan)

    values = {"thickness": np.diff(path[:, 2]), "vp": 1 / means(1 / logs["vp"].values)}
    values |= {"rho": means(logs["rho"].values), "sand_fraction": 1 - means(logs["shale"].values)}
    if np.isnan(values["vp"]).all():
        raise InputError(
            f"Well {name}: its tops run from {tops[0]:g} to {tops[-1]:g} m, where it has no sonic. "
            "They are measured depths in metres."
        )
    headers = [settings.model_dump(exclude_none=True), getattr(survey, "attrs", {}), logs.attrs]
    head = next((h for h in headers if "x" in h and "y" in h), None)
    if settings.distance is not None or len(line.whole[0]) == 1:
        x = line.x[0] if settings.distance is None else settings.distance
    elif head is None or (line.image and not line.image.has_map):
        raise InputError(f"Well {name}: it cannot be placed. In [[wells]], set its distance.")
    else:
        metres = 1.0 if "xy_unit" in head else line.metres
        place = metres * np.array([head["x"], head["y"]]) + path[:, :2].mean(axis=0)
        x = line.along(place[None], f"Well {name}")[0]
    # A slanted hole also crosses the layers' dip.
    if survey is not None:
        across = (path[:, :2] - path[:, :2].mean(axis=0)) @ line.direction(x)
        values["thickness"] -= np.diff(across) * line.slope(x + (across[1:] + across[:-1]) / 2)
    return Blocked(name, float(x), values)
