"""The anisotropy that the wave engine takes, and its checks."""

from dataclasses import dataclass, replace

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.kernels.waves.tilt import SHARP, Tilt, density_jumps, near_sharp
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike

_RANGES = {"epsilon": (-0.2, 0.7), "delta": (-0.3, 0.7), "dip": (-180, 180), "azimuth": (-360, 360)}
_ROUNDING = 1e-3  # by which delta may exceed epsilon
_MAX_DENSITY_JUMP = 3.0


@dataclass(frozen=True, eq=False)
class Anisotropy:
    """Transverse isotropy for the wave engine. Each is one number, or has the velocity's shape.

    Parameters
    ----------
    epsilon, delta : Thomsen's parameters, as fractions. Delta must not exceed epsilon.
    dip : of the bedding, in degrees; the axis of symmetry is normal to it. In 2-D it is positive
        where beds deepen with x.
    azimuth : the direction in which the beds deepen, in degrees clockwise from y. A dip needs it
        in 3-D, and a 2-D model takes none.
    """

    epsilon: ArrayLike
    delta: ArrayLike
    dip: ArrayLike = 0.0
    azimuth: ArrayLike | None = None


def _field(name: str, values: ArrayLike, shape: tuple[int, ...], spacing: ArrayLike) -> np.ndarray:
    found, (low, high) = arrays.as_real(name, arrays.as_model(name, values, spacing)), _RANGES[name]
    if found.shape not in ((), shape):
        raise InputError(f"{name} has shape {found.shape}, but velocity {shape}.")
    if not low <= found.min() <= found.max() <= high:
        raise InputError(
            f"{name} runs from {found.min():g} to {found.max():g}. It must be from {low} to "
            f"{high}, {'in degrees' if high > 1 else 'as a fraction and not a percentage'}."
        )
    return found


def checked_tilt(
    anisotropy: Anisotropy | None,
    shape: tuple[int, ...],
    spacing: ArrayLike,
    density: ArrayLike | None,
) -> Tilt | None:
    """None if the medium is isotropic after all."""
    if anisotropy is None:
        return None
    if not isinstance(anisotropy, Anisotropy):
        raise InputError("anisotropy must be a gpuinv.Anisotropy(epsilon, delta, dip, azimuth).")
    if anisotropy.azimuth is None:
        if len(shape) == 3 and _field("dip", anisotropy.dip, shape, spacing).any():
            raise InputError(
                "In 3-D a dip needs its azimuth: the direction in which the beds deepen, in "
                "degrees clockwise from north."
            )
        anisotropy = replace(anisotropy, azimuth=90.0)
    elif len(shape) == 2:
        raise InputError(
            "A 2-D model takes no azimuth. Give a signed dip, which is positive where the beds "
            "deepen along the line."
        )
    fields = [_field(name, getattr(anisotropy, name), shape, spacing) for name in _RANGES]
    epsilon, delta = (np.broadcast_to(values, shape) for values in fields[:2])
    if (excess := delta - epsilon).max() > _ROUNDING:
        cell = tuple(int(n) for n in np.unravel_index(excess.argmax(), shape))
        raise InputError(
            f"delta exceeds epsilon in {np.sum(excess > _ROUNDING)} cells, by up to "
            f"{excess.max():.3g} at cell {cell}. Acoustic waves are unstable there. Lower delta to "
            "epsilon, or check that the two are not swapped."
        )
    if not (epsilon.any() or delta.any()):
        return None
    dip, azimuth = np.radians(fields[2]), np.radians(fields[3])
    across = [np.sin(azimuth), np.cos(azimuth)][: len(shape) - 1]
    axis = [*(-np.sin(dip) * part for part in across), np.cos(dip)]
    if density is not None:
        density = arrays.as_real("density", density)
        _check_density(density, excess < -0.01)
    units = np.stack([np.broadcast_to(component, shape) for component in axis])
    return Tilt(epsilon, np.minimum(delta, epsilon), units, density)


def _check_density(density: np.ndarray, anelliptic: np.ndarray) -> None:
    jumps = density_jumps(np.log(density))
    if (jump := np.exp(jumps.max())) > _MAX_DENSITY_JUMP:
        raise InputError(
            f"density changes {jump:.3g} times between two cells. With anisotropy the limit is "
            f"{_MAX_DENSITY_JUMP:g}; smooth it."
        )
    if anelliptic.any() and (share := near_sharp(jumps)[anelliptic].mean()) > 0.25:
        warn(
            f"{share:.0%} of the anisotropic cells are beside a density step of over "
            f"{SHARP - 1:.0%}, where delta is raised to epsilon for stability. Smooth the density."
        )
