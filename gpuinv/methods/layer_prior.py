"""What is known of a stack of layers before the seismic, and that as arrays over traces."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuinv._errors import InputError
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.elastic_logs import check_rocks
from gpuinv.methods.layer_inputs import check_unlayered, layers_last
from gpuinv.methods.rock_model import RockModel

Normal = tuple[ArrayLike, ArrayLike]
VPVS = 1.7
MOST_LAYERS = 60
# Each quantity in the order of drawing, with the one that its trend follows, and its upper limit.
FIELDS: dict[str, tuple[str | None, float]] = {
    "vp": (None, np.inf),
    "rho": ("vp", np.inf),
    "vs": ("vp", np.inf),
    "sand_fraction": (None, 1.0),
    "sand_vp": (None, np.inf),
    "porosity": ("sand_vp", 0.5),
    "sand_vs": ("sand_vp", np.inf),
    "saturation": (None, 1.0),
    "thickness": (None, np.inf),
}
_TRENDS = {"vp": "shale_vp", "rho": "shale_rho", "vs": "shale_vs"} | {
    name: name for name in ("sand_vp", "porosity", "sand_vs")
}


@dataclass(frozen=True, eq=False)
class LayerPrior:
    """Independent normal priors for a stack of layers between two half-spaces, cut off at zero.

    Each quantity is (mean, std), and a std of 0 fixes it. Both may be one number, one for each
    layer, or (trace, layer). A DataArray is placed by its dimensions, ``trace`` and ``layer``.

    Parameters
    ----------
    top_time : the two-way time of the top in seconds; one, or one for each trace.
    thickness : vertical, in metres.
    vp, rho : in m/s and kg/m3. In a layer with sand they are its shale's.
    above, below : each half-space's (vp, rho) or (vp, vs, rho); numbers, or one for each trace.
    vs : by default vp / 1.7. Only oblique rays see it.
    rocks : a `RockModel`. With it, whatever is None or has a mean of NaN follows its trends.
    sand_fraction : the share of a layer that is sand, in laminae far thinner than a wavelength.
    sand_vp, porosity : of that sand with brine; by default from `rocks`.
    saturation : the share of its pores that holds hydrocarbon; by default 0.
    """

    top_time: Normal
    thickness: Normal
    vp: Normal | None
    rho: Normal | None
    above: tuple[ArrayLike, ...]
    below: tuple[ArrayLike, ...]
    _: KW_ONLY
    vs: Normal | None = None
    rocks: RockModel | None = None
    sand_fraction: Normal | None = None
    sand_vp: Normal | None = None
    porosity: Normal | None = None
    saturation: Normal | None = None

    def __post_init__(self) -> None:
        tabulate(self, None)


class Field(NamedTuple):
    """(trace, layer). The mean moves by `slope` times its parent's departure from its own."""

    mean: Any
    std: Any
    slope: Any


class PriorTable(NamedTuple):
    """`top` is over traces, and `sides` is (trace, 3, 2): vp, vs and rho, above and below.

    `materials` is (trace, 3, 2): the moduli and densities of mineral, brine and hydrocarbon.
    """

    top: Field
    fields: dict[str, Field]
    sides: Any
    materials: Any


def _pair(name: str, given: Any, most_axes: int) -> list[np.ndarray]:
    if not hasattr(given, "__len__") or len(given) != 2:
        raise InputError(f"{name} must be (mean, std). A std of 0 fixes it.")
    if most_axes == 1:
        check_unlayered(name, *given)
    parts = map(layers_last, given) if most_axes == 2 else given
    mean, std = (arrays.as_real(name, part, float) for part in parts)
    if max(mean.ndim, std.ndim) > most_axes:
        each = "(trace, layer)" if most_axes == 2 else "one for each trace"
        raise InputError(f"The mean and std of {name} have too many axes: at most {each}.")
    if np.isinf(mean).any() or np.isinf(std).any() or (std < 0).any():
        raise InputError(f"{name} must be finite, and its std not negative.")
    return [mean, std]


def half_space(name: str, rock: Any) -> list[Any]:
    """(vp, vs, rho), from that or from (vp, rho)."""
    if not hasattr(rock, "__len__") or len(rock) not in (2, 3):
        raise InputError(f"{name} must be (vp, rho) or (vp, vs, rho).")
    check_unlayered(name, *rock)
    vp = rock[0] if hasattr(rock[0], "shape") else np.asarray(rock[0], float)
    return [vp, rock[1] if len(rock) == 3 else vp / VPVS, rock[-1]]


def _shape(layered: dict[str, list], flat: dict[str, list], traces: int | None) -> tuple[int, int]:
    shapes = {name: [a.shape for a in parts] for name, parts in layered.items()}
    shapes |= {name: [(*a.shape, 1) for a in parts] for name, parts in flat.items()}
    shape: tuple[int, ...] = (1, 1)
    for name, own in shapes.items():
        try:
            shape = np.broadcast_shapes(shape, *own)
        except ValueError:
            raise InputError(
                f"{name} has shapes {own}, but what comes before it has {shape[0]} traces and "
                f"{shape[1]} layers. Give one value, one for each layer, or (trace, layer)."
            ) from None
    if len(shape) > 2 or not 1 <= shape[1] <= MOST_LAYERS:
        raise InputError(f"The prior has shape {shape}. It takes 1 to {MOST_LAYERS} layers.")
    if traces is not None and shape[0] not in (1, traces):
        raise InputError(f"The prior is for {shape[0]} traces, but there are {traces}.")
    return traces or shape[0], shape[1]


def tabulate(prior: LayerPrior, traces: int | None) -> PriorTable:
    """The checked prior, for so many traces."""
    stated = {name: getattr(prior, name, None) for name in FIELDS}
    given = {name: _pair(name, pair, 2) for name, pair in stated.items() if pair is not None}
    flat = {"top_time": _pair("top_time", prior.top_time, 1)} | {
        name: [arrays.as_real(name, v, float) for v in half_space(name, getattr(prior, name))]
        for name in ("above", "below")
    }
    shape, rocks = _shape(given, flat, traces), prior.rocks
    sandy = bool({"sand_fraction", "sand_vp", "porosity", "saturation"} & set(given))
    if sandy and not (isinstance(rocks, RockModel) and "sand_fraction" in given):
        raise InputError("Layers with sand need both sand_fraction and rocks, a RockModel.")
    fields: dict[str, Field] = {}
    for name, (parent, _) in FIELDS.items():
        if sandy or name in ("vp", "rho", "vs", "thickness"):
            mean, std = (np.broadcast_to(a, shape) for a in given.get(name, (np.nan, 0.0)))
            default = _default(name, rocks, fields[parent].mean if parent else None)
            parts: Any = zip(default, (mean, std, 0.0), strict=True)
            fields[name] = Field(*(np.where(np.isnan(mean), a, b) for a, b in parts))
    top = Field(*(np.broadcast_to(a, shape[:1]) for a in (*flat["top_time"], np.zeros(1))))
    sides = np.array([[np.broadcast_to(v, shape[:1]) for v in flat[n]] for n in ("above", "below")])
    materials = [rocks.mineral, rocks.brine, rocks.hydrocarbon] if rocks else np.ones((3, 2))
    table = PriorTable(top, fields, sides.T, np.broadcast_to(materials, (shape[0], 3, 2)))
    _check(table)
    if sandy:  # Where there is no sand, nothing about it is unknown.
        clean = (fields["sand_fraction"].mean == 0) & (fields["sand_fraction"].std == 0)
        for name in ("sand_vp", "porosity", "sand_vs", "saturation"):
            fields[name].std[clean] = 0
    return table


def _default(name: str, rocks: RockModel | None, parent: np.ndarray | None) -> tuple:
    if rocks is not None and name in _TRENDS:
        trend = getattr(rocks, _TRENDS[name])
        return (*trend, 0) if parent is None else (trend[0] + trend[1] * parent, trend[2], trend[1])
    if name == "vs" and parent is not None:
        return parent / VPVS, 0, 1 / VPVS
    return 0 if name in ("sand_fraction", "saturation") else np.nan, 0, 0


def _check(table: PriorTable) -> None:
    fields = table.fields
    for name, field in (fields | {"top_time": table.top}).items():
        if not np.isfinite(field.mean + field.std).all():
            remedy = " Or give rocks, whose trends then stand in." * (name in _TRENDS)
            raise InputError(f"{name} needs a mean and a std for every layer and trace.{remedy}")
        limit = FIELDS[name][1] if name in FIELDS else np.inf
        if name in FIELDS and ((field.mean < 0) | (field.mean > limit)).any():
            bound = f"from 0 to {limit:g}" if np.isfinite(limit) else "zero or more"
            raise InputError(f"The mean of {name} must be {bound}.")
        if name.endswith(("vp", "rho")) and (field.std > np.maximum(field.mean, 200) / 2).any():
            raise InputError(f"{name} is (mean, std), but its std is over half its mean.")
    if np.abs(table.top.mean).max() > 30 or table.top.std.max() > 0.5:
        raise InputError("top_time and its std are in seconds, not ms.")
    if not np.isfinite(table.sides).all():
        raise InputError("above and below must be finite.")
    for name, rock in (
        ("The layers", [fields[name].mean for name in ("vp", "vs", "rho")]),
        ("above or below", table.sides.swapaxes(0, 1)),
    ):
        try:
            check_rocks(*rock)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if "sand_vp" in fields:
        check_rocks(fields["sand_vp"].mean, fields["sand_vs"].mean, fields["rho"].mean)
