"""Tilted transverse isotropy, as a symmetric addition to the isotropic scheme.

With n the axis and A = div(n n . grad), the stresses across and along it obey (Zhang and others,
2011)

    [u, q]_tt = v^2 C [(L - A) u, A q],   C = [[1 + 2 epsilon, c], [c, 1]],   c^2 = 1 + 2 delta.

Both operators are symmetric and negative, and C is positive while delta <= epsilon, so energy is
conserved however n varies. Cholesky's factor of C, q = gamma u + eta m, gives u and m one mass:

    u_tt = v^2 (1 + 2 epsilon) (L u - A u + gamma A q),   m_tt = v^2 (1 + 2 epsilon) eta A q.

So u takes the isotropic step, absorbing layers included, and then a correction. m carries the slow
shear wave that this approximation has, and is zero wherever the medium is elliptical.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import correlate1d, maximum_filter

from gpuinv.backend.pieces import Cache
from gpuinv.kernels.waves.grid import FIRST_DERIVATIVE, MARGIN, Grid, Points

SHARP = 1.2  # a ratio of neighbouring densities, beside which the medium is made elliptical
_CORE = 0.25  # the share of a source's elliptical zone that is wholly so


class Fields(NamedTuple):
    """On the padded grid. `axis` is n over each spacing, and `drift` is n . grad(a) / a."""

    gamma: Any
    eta: Any
    axis: Any
    drift: Any


@dataclass(frozen=True, eq=False)
class Tilt:
    """On the model's grid; `axis` is (axis, ...) unit vectors. A back end may `keep` its copy."""

    epsilon: np.ndarray
    delta: np.ndarray
    axis: np.ndarray
    density: np.ndarray | None
    keep: dict[Any, Any] = field(default_factory=Cache)

    @property
    def stretch(self) -> np.ndarray:
        """The fastest velocity over that along the axis."""
        return np.sqrt(1 + 2 * np.maximum(self.epsilon, 0))

    def box(self, grid: Grid, reach: int = 2 * MARGIN) -> tuple[slice, ...]:
        """The padded cells within reach of anisotropy, short of the absorbing layers."""
        marked, sides = (self.epsilon != 0) | (self.delta != 0), []
        for axis, (size, (before, _)) in enumerate(zip(grid.shape, grid.padding, strict=True)):
            used = np.flatnonzero(np.moveaxis(marked, axis, 0).reshape(grid.model[axis], -1).any(1))
            clear = grid.widths[axis] + 2 * MARGIN - reach
            low = max(before + used[0] - reach if used[0] else 0, clear if before else 0)
            high = before + used[-1] + 1 + reach if used[-1] < grid.model[axis] - 1 else size
            sides.append(slice(int(low), int(min(high, size - clear))))
        return tuple(sides)

    def _faded(self, grid: Grid) -> tuple[np.ndarray, ...]:
        """Epsilon, delta and the axis, padded, and a factor on v^2.

        Perfectly matched layers are unstable in such a medium, so it turns isotropic before them.
        The factor keeps the speed towards each layer, which leaves little to reflect.
        """
        epsilon, delta = (np.pad(a, grid.padding, "edge") for a in (self.epsilon, self.delta))
        axis, factor = np.pad(self.axis, ((0, 0), *grid.padding), "edge"), np.ones_like(delta)
        for number, (size, pads) in enumerate(zip(grid.model, grid.padding, strict=True)):
            nodes = np.arange(grid.shape[number], dtype=np.float32) - pads[0]
            beyond = (np.maximum(-nodes, nodes - size + 1) / (grid.fade + 1)).clip(0, 1)
            share = 1 - beyond**2 * (3 - 2 * beyond)
            for part in (slice(0, pads[0]), slice(pads[0] + size, None)):
                at = (*[slice(None)] * number, part)
                factor[at] *= _phase_squared(epsilon[at], delta[at], axis[number][at])
                for values in (epsilon, delta):
                    values[at] *= share[part].reshape(-1, *[1] * (delta.ndim - 1 - number))
                factor[at] /= _phase_squared(epsilon[at], delta[at], axis[number][at])
        return epsilon, delta, axis, factor

    def on(self, grid: Grid) -> tuple[np.ndarray, Fields]:
        """The factor on (v dt)^2, and the other coefficients."""
        epsilon, delta, axis, factor = self._faded(grid)
        # On the grid, A can exceed L a little, the more so the rougher the density, and the shear
        # wave would then grow. So a share of A stays with L, and C is altered to keep the velocity
        # along the axis, across it, and in moveout.
        spare, drift = 0.015, None
        if self.density is not None:
            logs = np.pad(np.log(self.density), grid.padding, "edge")
            jumps = density_jumps(logs)
            spare += 0.75 * float(min(jumps.max(), np.log(SHARP)))
            delta = np.where(near_sharp(jumps), epsilon, delta)
        across, moveout = 1 + 2 * epsilon, 1 + 2 * delta
        shear = spare * (across - moveout) / (1 - spare * moveout)
        eta_squared = shear / (spare * (1 - spare) * across**2)
        gamma_squared = (1 + shear - spare * across) / ((1 - spare) * across) - eta_squared
        inside = np.zeros(grid.shape, np.float32)
        inside[self.box(grid, MARGIN)] = np.sqrt(1 - spare)
        for component, step in zip(axis, grid.spacing, strict=True):
            component *= inside / np.float32(step)
        if grid.free_surface:
            axis[:-1, ..., 0] = 0
        if self.density is not None:
            scale, weights = np.exp(-logs / 2), np.array(FIRST_DERIVATIVE[grid.order])
            drift = np.zeros_like(scale)
            for number, component in enumerate(axis):
                taps = np.r_[-weights[::-1], 0, weights]
                drift += component * correlate1d(scale, taps, number, mode="mirror") / scale
        gamma, eta = (np.sqrt(np.maximum(a, 0)) for a in (gamma_squared, eta_squared))
        isotropic = (epsilon == 0) & (delta == 0)
        return factor * across, Fields(np.where(isotropic, 1, gamma), eta, axis, drift)


def _phase_squared(epsilon: np.ndarray, delta: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """The squared phase velocity at an angle from the axis, over that along it."""
    sine_squared = 1 - cosine**2
    ellipse = 1 + 2 * epsilon * sine_squared
    return (ellipse + np.sqrt(ellipse**2 - 8 * (epsilon - delta) * sine_squared * cosine**2)) / 2


def density_jumps(logs: np.ndarray) -> np.ndarray:
    """The largest step in ln(density) to each cell from the one before it."""
    jumps = np.zeros_like(logs)
    for axis in range(logs.ndim):
        jumps = np.maximum(jumps, np.abs(np.diff(logs, axis=axis, prepend=logs.take([0], axis))))
    return jumps


def near_sharp(jumps: np.ndarray) -> np.ndarray:
    return maximum_filter(jumps > np.log(SHARP), 5)


def centres(points: Points, xp: Any = np) -> Any:
    """The node nearest to each point."""
    return points.corner + xp.argmax(xp.abs(points.weights), axis=-1)


def elliptical_within(gamma: Any, eta: Any, distance: Any, xp: Any = np) -> tuple[Any, Any]:
    """Gamma and eta with no anellipticity at a source, which then makes no shear wave.

    `distance` is from the nearest source, over the radius of that zone.
    """
    share = xp.sin(np.float32(np.pi / 2) * xp.clip((distance - _CORE) / (1 - _CORE), 0, 1)) ** 2
    return xp.sqrt(gamma**2 + (1 - share**2) * eta**2), share * eta
