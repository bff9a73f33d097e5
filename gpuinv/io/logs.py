"""Well logs from LAS or a table, with the elastic curves found and put in SI."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, check_choice, suggest, warn
from gpuinv.io import labels
from gpuinv.io import units as unit_names
from gpuinv.io.labels import key
from gpuinv.io.las import Curve, Curves, is_las, parse_las
from gpuinv.io.table import parse_table
from gpuinv.io.text import PathLike, read_text

# In order of preference. A name that starts with "v" or holds "vel" is a velocity.
ALIASES = {
    "md": "md dept depth tdep dep",
    "vp": "vp dt dtc dtco dtp dt4p dtcomp batc ac son sonic dt24 dtln dtlf dtl dt35 "
    "velp pvel velocityp pvelocity velocitypwave pwavevelocity vel velocity vpvelocity psonic "
    "slownessp slowness",
    "vs": "vs dts dtsm dt4s dtsh dtshear acs dtsd vels svel svelocity ssonic "
    "velocitys velocityswave swavevelocity velocityshear shearvelocity slownesss",
    "rho": "rho rhob rhoz den dens density zden rhom rho8 bulkdensity denb robb",
}
_SUFFIXES = ("log", "ed", "edit", "edited", "final", "cs", "cal", "merged", "raw", "1")
PLAUSIBLE = {"vp": (300.0, 9000.0), "vs": (30.0, 5500.0), "rho": (900.0, 4500.0)}
_SI = {"vp": "m/s", "vs": "m/s", "rho": "kg/m3"}


def read_well(
    path: PathLike,
    *,
    curves: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    null: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Read well logs from a LAS file or a CSV-like table.

    Parameters
    ----------
    curves : which curve of the file is "md", "vp", "vs" or "rho", as in ``{"vp": "DT_LOG"}``.
        By default they are found by their usual mnemonics. A slowness is turned into velocity.
    units : the unit of the curve behind "md", "vp", "vs" or "rho", as in ``{"vp": "us/ft"}``,
        where the file gives none or a wrong one.
    null : a null marker beyond the usual ones (-999, -999.25, -9999, 1e30, ...).
    encoding, decimal : the text encoding and the decimal mark, where they cannot be inferred.

    Returns
    -------
    A Dataset over increasing ``md`` (m). ``vp``, ``vs`` (m/s) and ``rho`` (kg/m3) are there if
    the file has them, beside every curve under its own name and unit; one that has any of these
    four names becomes ``vp_original`` and so on. Nulls are NaN. The attributes are ``name``,
    ``notes`` on what was inferred and, if known, ``kb`` (m), ``x`` and ``y``. These two are in
    metres if there is an attribute ``xy_unit``, and otherwise as the file has them.
    """
    path = Path(path)
    curves, units = dict(curves or {}), dict(units or {})
    for role in [*curves, *units]:
        check_choice(f"{path}: a key of curves or units", role, ALIASES)
    found = _load(path, null, encoding, decimal)
    chosen = {role: _choose(path, found.curves, role, name) for role, name in curves.items()}
    free = [c for c in found.curves if all(c is not other for other in chosen.values())]
    chosen = {role: chosen.get(role) or _choose(path, free, role, None) for role in ALIASES}
    depth = chosen["md"]
    if depth is None:
        raise InputError(
            f"{path}: no measured-depth curve among {_names(found.curves)}. "
            "Name it, as in curves = {md = 'NAME'}; a table needs a header row."
        )
    md = depth.values * _depth_factor(path, depth, found, units.get("md"))
    order = _depth_order(path, md, found.notes)
    well = xr.Dataset(coords={"md": ("md", md[order], {"units": "m"})})
    for curve in found.curves:
        if curve is not depth:
            attrs = {"units": curve.unit, "long_name": curve.description or curve.name}
            well[curve.name + "_original" * (curve.name in ALIASES)] = (
                "md",
                curve.values[order],
                attrs,
            )
    for role, unit in _SI.items():
        if (source := chosen[role]) is not None:
            values = _to_si(path, source, role, units.get(role), well, order, found.notes)
            well[role] = ("md", values, {"units": unit, "source": source.name})
    header = {k: v for k, v in found.header.items() if k != "depth_unit"}
    well.attrs = {"name": path.stem, **header, "notes": found.notes}
    return well


def _load(path: Path, null: float | None, encoding: str | None, decimal: str | None) -> Curves:
    text, notes = read_text(path, encoding)
    if is_las(text):
        las = parse_las(path, text, null)
        las.notes += notes
        return las
    table = parse_table(path, text, notes, decimal)
    found: list[Curve] = []
    for column, name in enumerate(table.names):
        name = name or f"column{column + 1}"
        if any(curve.name == name for curve in found):
            name = f"{name}:{column + 1}"
        found.append(Curve(name, table.stated[column], table.values(column, null)))
    if (named := table.find("well", "wellname", "uwi")) is None:
        return Curves(found, notes=table.notes)
    if len(wells := sorted(set(table.text(named)) - {""})) > 1:
        raise InputError(
            f"{path}: it holds the logs of several wells ({', '.join(wells[:5])}). "
            "Save one file for each well."
        )
    return Curves(found, {"name": wells[0]} if wells else {}, table.notes)


def _names(curves: list[Curve]) -> str:
    return ", ".join(curve.name for curve in curves[:30])


def _choose(path: Path, curves: list[Curve], role: str, name: str | None) -> Curve | None:
    """The curve for a role: the named one, else the first alias that is not much the shortest."""
    usable = [c for c in curves if c.values.dtype.kind == "f" and np.isfinite(c.values).any()]
    if name is not None:
        named = [c for c in usable if c.name == name] or [
            c for c in usable if key(c.name) == key(labels.split_label(name)[0])
        ]
        if not named:
            hint = suggest(name, [curve.name for curve in usable])
            raise InputError(f"{path}: no curve '{name}' with data in it. {hint}")
        return named[0]
    aliases = ALIASES[role].split()
    keys = [labels.interpret(c.name.partition(":")[0], c.unit)[0] for c in usable]
    exact = (c for alias in aliases for c, own in zip(usable, keys, strict=True) if own == alias)
    edited = (
        curve
        for alias in aliases
        for curve in usable
        if key(curve.name) in [alias + suffix for suffix in _SUFFIXES]
    )
    found = list(exact) or list(edited)
    counts = [np.isfinite(curve.values).sum() for curve in found]
    return next((c for c, n in zip(found, counts, strict=True) if n >= 0.7 * max(counts)), None)


def _depth_factor(path: Path, depth: Curve, found: Curves, unit: str | None) -> float:
    if unit:
        return unit_names.required_factor(unit, "length", path)
    bare = labels.interpret(depth.name, depth.unit)[1]
    own = unit_names.factor(bare, "length")
    declared = unit_names.factor(str(found.header.get("depth_unit", "")), "length")
    remedy = "Set units = {md = 'm'} or {md = 'ft'}"
    if own and declared and own != declared:
        warn(
            f"{path}: the header gives depth in {found.header['depth_unit']} but the curve is in "
            f"{depth.unit}; the curve's unit was used. {remedy} to settle it."
        )
    if scale := own or declared:
        return scale
    if bare:
        raise InputError(f"{path}: '{depth.unit}' of {depth.name} is not a length. {remedy}.")
    warn(f"{path}: {depth.name} has no unit; metres were assumed. {remedy} to settle it.")
    return 1.0


def _depth_order(path: Path, md: np.ndarray, notes: list[str]) -> np.ndarray:
    """Row numbers that give strictly increasing depth."""
    rows = np.flatnonzero(np.isfinite(md))
    if (np.diff(md[rows]) < 0).any():
        notes.append("rows sorted into increasing depth")
    order = rows[np.unique(md[rows], return_index=True)[1]]
    if dropped := len(md) - len(order):
        message = f"{dropped} of {len(md)} rows dropped for a missing or repeated depth"
        notes.append(message)
        if dropped > 0.05 * len(md):
            warn(f"{path}: {message}; the first of each depth was kept.")
    return order


def _convert(values: np.ndarray, unit: str, role: str) -> np.ndarray | None:
    if role == "rho":
        scale = unit_names.factor(unit, "density")
        return values * scale if scale else None
    if scale := unit_names.factor(unit, "velocity"):
        return values * scale
    scale = unit_names.factor(unit, "slowness")
    return 1 / (values * scale) if scale else None


def _to_si(
    path: Path,
    curve: Curve,
    role: str,
    stated: str | None,
    well: xr.Dataset,
    order: np.ndarray,
    notes: list[str],
) -> np.ndarray:
    raw = curve.values[order]
    positive = np.where(raw > 0, raw, np.nan)
    if not np.isfinite(positive).any():
        notes.append(f"{curve.name} has no positive values")
        return positive
    unit = stated or curve.unit
    values = _convert(positive, unit, role)
    example = "g/cm3" if role == "rho" else "us/ft"
    remedy = f"State its unit, as in units = {{{role} = '{example}'}}."
    if values is None and stated:
        raise InputError(f"{path}: '{stated}' is not a unit for {role}. {remedy}")
    inferred = values is None
    if values is None:
        fitting = _units_that_fit(curve.name, positive, role, well)
        if len(fitting) != 1:
            raise InputError(
                f"{path}: {curve.name} has no known unit, and its values (median "
                f"{np.nanmedian(positive):.4g}) fit {' and '.join(fitting) or 'none'}. {remedy}"
            )
        unit = fitting[0]
        values = _convert(positive, unit, role)
        assert values is not None
    low, high = PLAUSIBLE[role]
    if not low <= np.nanmedian(values) <= high:
        raise InputError(
            f"{path}: {curve.name} in {unit} gives a median {role} of "
            f"{np.nanmedian(values):.4g} {_SI[role]}, which no rock has. {remedy}"
        )
    notes.append(f"{role} from {curve.name} in {unit}" + " (inferred from its values)" * inferred)
    good = (values >= low) & (values <= high)
    if impossible := int(np.sum(np.isfinite(raw) & ~good)):
        notes.append(f"{impossible} values of {role} outside {low:g}-{high:g} {_SI[role]}: null")
    return np.where(good, values, np.nan)


def _units_that_fit(name: str, values: np.ndarray, role: str, well: xr.Dataset) -> list[str]:
    """The usual units in which the values describe sedimentary rock."""
    if role == "rho":
        options, (low, high) = ["g/cm3", "kg/m3"], PLAUSIBLE["rho"]
    else:
        is_velocity = key(name).startswith("v") or "vel" in key(name)
        options = ["m/s", "km/s", "ft/s"] if is_velocity else ["us/ft", "us/m"]
        low, high = (1500.0, 6500.0) if role == "vp" else (300.0, 3800.0)
        if role == "vs" and "vp" in well:
            vp = well["vp"].values[np.isfinite(values)]
            if np.isfinite(vp).any():
                low, high = float(np.nanmedian(vp)) / 4.4, float(np.nanmedian(vp)) / 1.35
    median = np.array([np.nanmedian(values)])
    converted = {unit: _convert(median, unit, role) for unit in options}
    return [unit for unit, si in converted.items() if si is not None and low <= si[0] <= high]
