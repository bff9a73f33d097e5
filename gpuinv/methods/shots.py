"""Model shot gathers: the public call, and the checks that every use of the wave engine shares."""

from dataclasses import dataclass, replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.kernels.waves import Propagator
from gpuinv.kernels.waves.clock import Clock, highest_frequency
from gpuinv.kernels.waves.grid import SECOND_DERIVATIVE, Grid
from gpuinv.kernels.waves.problem import Plan
from gpuinv.kernels.waves.propagator import is_traced
from gpuinv.kernels.waves.tilt import Tilt
from gpuinv.methods import arrays
from gpuinv.methods.anisotropy import Anisotropy, checked_tilt
from gpuinv.methods.arrays import ArrayLike

MEMORY_GB = 4.0
# Cells to the shortest wavelength that keep the phase velocity within about 0.4 %.
CELLS_PER_WAVELENGTH = {4: 5.5, 8: 3.6}
SIGNIFICANT_TAIL = 1e-3  # of a wavelet's energy lies above its highest significant frequency

_STABLE = 0.97
_UNKNOWN_SPEED = 7000.0
_MAX_DENSITY_JUMP = 6.0
_MAX_STEPS = 200_000
_FADE = {2: 28, 3: 12}  # cells, by the number of axes
_ZONE = (8, 0.5)  # of ellipticity around a source: the more of these cells and wavelengths


@dataclass(frozen=True)
class Acquisition:
    """(shot, axis) sources and (shot, receiver, axis) receivers in metres, on a model's grid."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    sources: np.ndarray
    receivers: np.ndarray

    @classmethod
    def checked(
        cls, shape: tuple[int, ...], spacing: ArrayLike, sources: ArrayLike, receivers: ArrayLike
    ) -> "Acquisition":
        if is_traced(spacing, sources, receivers):
            raise InputError(
                "spacing, sources and receivers must be fixed values: close over them, rather than "
                "passing them through jit or grad."
            )
        axes, steps = len(shape), arrays.grid_spacing(shape, spacing)
        shots = np.atleast_2d(arrays.as_real("sources", sources, np.float64))
        spread = np.atleast_2d(arrays.as_real("receivers", receivers, np.float64))
        if shots.ndim != 2 or shots.shape[1] != axes or not shots.size:
            raise InputError(f"sources has shape {shots.shape}. It must be (shot, {axes}).")
        if (
            spread.shape[-1] != axes
            or spread.shape[:-2] not in ((), (len(shots),))
            or not spread.size
        ):
            raise InputError(
                f"receivers has shape {spread.shape}. It must be (receiver, {axes}), or "
                f"({len(shots)}, receiver, {axes}) for a spread that moves."
            )
        extent = steps * (np.array(shape) - 1)
        for name, points in (("source", shots), ("receiver", spread)):
            inside = ((points >= -1e-4 * steps) & (points <= extent + 1e-4 * steps)).all(axis=-1)
            if not inside.all():
                raise InputError(
                    f"A {name} at {points[~inside][0].tolist()} is outside the model, which runs "
                    f"from 0 to {extent.tolist()} m. Points are in metres, with depth last."
                )
        spread = np.broadcast_to(spread.clip(0, extent), (len(shots), *spread.shape[-2:]))
        return cls(tuple(shape), tuple(steps.tolist()), shots.clip(0, extent), spread)

    @cached_property
    def offsets(self) -> np.ndarray:
        """The (shot, receiver) horizontal distances."""
        return np.linalg.norm((self.receivers - self.sources[:, None])[..., :-1], axis=-1)

    @property
    def distances(self) -> np.ndarray:
        """The (shot, receiver) straight-line distances."""
        return np.linalg.norm(self.receivers - self.sources[:, None], axis=-1)

    def plan(
        self,
        samples: int,
        dt: float,
        speed: float,
        frequency: float | None,
        *,
        whole_band: bool = False,
        order: int = 8,
        free_surface: bool = False,
        density_jump: float = 1.0,
        memory_gb: float = MEMORY_GB,
        tilted: bool = False,
    ) -> Plan:
        """The grid and clock for velocities up to `speed` and wavelets up to `frequency`.

        With `whole_band`, or no known frequency, the clock carries all that the grid can.
        """
        check_order(order)
        arrays.positive("memory_gb", memory_gb)
        if free_surface and not (self.sources[:, -1].all() and self.receivers[..., -1].all()):
            warn(
                "Pressure is zero on a free surface, so a source or receiver at depth 0 gives "
                "zeros."
            )
        reach = np.abs(self.receivers - self.sources[:, None]).max(axis=(0, 1))
        # Coarse ladders, so that nearby models share one compiled program.
        speed = _round_up(speed, 24)
        frequency = frequency and _round_up(frequency, 12)
        # A wavelet's peak is at about a third of its highest frequency.
        wavelength = 2.8 * speed / frequency if frequency else 35 * min(self.spacing)
        grid = Grid.around(self.shape, self.spacing, order, bool(free_surface), reach, wavelength)
        zone = 0.0
        if tilted:
            grid = replace(grid, fade=_FADE[len(self.shape)])
            zone = max(_ZONE[0] * max(self.spacing), _ZONE[1] * wavelength)
        stiffening = (1 + np.sqrt(_round_up(density_jump, 2))) / 2
        step = 2 * _STABLE / (speed * np.sqrt(grid.largest_eigenvalue() * stiffening))
        clock = Clock.fit(samples, dt, float(step), None if whole_band else frequency)
        if clock.steps > _MAX_STEPS:
            raise InputError(
                f"This record needs {clock.steps} time steps, over the limit of {_MAX_STEPS}. "
                "Check that spacing is in metres, velocity in m/s and dt in seconds."
            )
        return Plan(grid, clock, speed, int(1e9 * memory_gb), zone)


def fastest(velocity: np.ndarray | float, tilt: Tilt | None) -> float:
    """The highest speed in any direction."""
    return float(np.max(velocity if tilt is None else velocity * tilt.stretch))


def check_order(order: int) -> None:
    """Refuse an order of accuracy that there is no stencil for."""
    if order not in SECOND_DERIVATIVE:
        raise InputError(f"order must be 4 or 8, not {order!r}.")


def _round_up(value: float, per_octave: int) -> float:
    return float(2 ** (np.ceil(per_octave * np.log2(value) - 1e-6) / per_octave))


def density_jump(density: np.ndarray) -> float:
    """The largest ratio between neighbouring cells, which shortens the stable step."""
    if not 0 < density.min() <= density.max() < np.inf:
        raise InputError("density must be finite and positive, in kg/m3.")
    logs = np.log(density)
    jump = float(np.exp(max(np.abs(np.diff(logs, axis=axis)).max() for axis in range(logs.ndim))))
    if jump > _MAX_DENSITY_JUMP:
        raise InputError(
            f"density changes {jump:.3g} times between two cells, over the limit of "
            f"{_MAX_DENSITY_JUMP:g}. Model air with free_surface instead."
        )
    return jump


def warn_if_coarse(
    spacing: tuple[float, ...], slowest: float, frequency: float, order: int
) -> None:
    """Say when the grid will disperse the highest significant frequency."""
    needed = slowest / frequency / CELLS_PER_WAVELENGTH[order]
    if max(spacing) > needed:
        warn(
            f"The grid is too coarse for the wavelet: {frequency:.3g} Hz at {slowest:.0f} m/s "
            "needs "
            f"a spacing of {needed:.3g} m or less, not {max(spacing):g}. Waves will disperse."
        )


def _known(value: jax.Array) -> np.ndarray | None:
    """The numbers in an array: there are some under grad, but none under jit."""
    value = jax.lax.stop_gradient(value) if is_traced(value) else value
    return None if is_traced(value) else np.asarray(value)


def _as_array(name: str, values: ArrayLike) -> ArrayLike:
    return (
        values.astype(jnp.float32)
        if isinstance(values, jax.Array)
        else arrays.as_real(name, values)
    )


def model_shots(
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    sources: ArrayLike,
    receivers: ArrayLike,
    wavelet: ArrayLike,
    dt: float,
    *,
    density: ArrayLike | None = None,
    anisotropy: Anisotropy | None = None,
    order: int = 8,
    free_surface: bool = False,
    max_velocity: float | None = None,
    memory_gb: float = MEMORY_GB,
    backend: str = "auto",
) -> jax.Array:
    """Acoustic shot gathers in 2-D or 3-D, differentiable by velocity, density and wavelet.

    Solves p_tt / v^2 - rho div(grad(p) / rho) = wavelet(t) delta(x - source) by finite differences.
    The edges absorb, outside the model. The time step is chosen for stability, and its error is
    removed from the records, so `dt` only has to sample the wavelet.

    Parameters
    ----------
    velocity : (x, z) or (x, y, z) in m/s, with node 0 at the origin and z down.
    spacing : metres, one number or one for each axis.
    sources : (shot, axis) in metres, on or off the grid.
    receivers : (receiver, axis), or (shot, receiver, axis) for a spread that moves.
    wavelet : (time,) or (shot, time), from t = 0 every `dt` seconds. It sets the record length.
    density : kg/m3, in the velocity's shape; constant by default.
    anisotropy : makes the medium VTI or TTI, with `velocity` along its axis. It and the density
        are then fixed: they cannot be arguments of `jit` or `grad`.
    order : 4 or 8, the accuracy in space.
    free_surface : True holds the pressure at zero on z = 0.
    max_velocity : a bound on the velocity. Give it under `jax.jit`, where the values cannot be
        seen; 7000 m/s is assumed otherwise. Records are NaN if the bound is exceeded there.
    memory_gb : gigabytes for the wavefields that a gradient stores. Beyond it they are recomputed.
    backend : "auto", "cuda", "cpu" (Numba, a shot on each core) or "reference" (JAX on the CPU).

    Returns
    -------
    Pressure as a float32 JAX array of shape (shot, receiver, time).

    Examples
    --------
    >>> time = 0.002 * np.arange(250)
    >>> wavelet = np.exp(-((60 * (time - 0.06)) ** 2)) * (0.06 - time)
    >>> velocity = np.full((81, 41), 2000.0)
    >>> model_shots(velocity, 10, [[100, 200]], [[400, 200], [700, 205]], wavelet, 0.002).shape
    (1, 2, 250)
    """
    velocity, density = (
        arrays.as_model("velocity", velocity, spacing),
        arrays.as_model("density", density, spacing),
    )
    dt = arrays.sample_interval(dt, None)
    arrays.check_source(wavelet, dt)
    velocity, wavelet = _as_array("velocity", velocity), _as_array("wavelet", wavelet)
    survey = Acquisition.checked(velocity.shape, spacing, sources, receivers)
    shots = len(survey.sources)
    arrays.positive("max_velocity", max_velocity)
    if wavelet.shape[:-1] not in ((), (1,), (shots,)) or not wavelet.ndim or wavelet.shape[-1] < 2:
        raise InputError(
            f"wavelet has shape {wavelet.shape}. It must be (time,) or ({shots}, time)."
        )
    speeds, signal, jump = _known(velocity), _known(wavelet), 1.0
    if density is not None:
        density = _as_array("density", density)
        if density.shape != velocity.shape:
            raise InputError(f"density has shape {density.shape}, but velocity {velocity.shape}.")
        jump = _MAX_DENSITY_JUMP if (known := _known(density)) is None else density_jump(known)
    if isinstance(anisotropy, Anisotropy) and is_traced(density, vars(anisotropy)):
        raise InputError(
            "anisotropy, and the density beside it, must be fixed values: close over them, rather "
            "than passing them through jit or grad."
        )
    tilt = checked_tilt(anisotropy, velocity.shape, spacing, density)
    if signal is not None and not np.isfinite(signal).all():
        raise InputError("wavelet must be finite.")
    slowest, speed = (None, _UNKNOWN_SPEED) if speeds is None else arrays.velocity_range(speeds)
    if speeds is not None and speed > (max_velocity or np.inf):
        raise InputError(f"velocity reaches {speed:g}, above max_velocity. Raise that bound.")
    frequency = None if signal is None or not signal.any() else highest_frequency(signal, dt)
    plan = survey.plan(
        wavelet.shape[-1],
        dt,
        fastest(max_velocity or (speed if speeds is None else speeds), tilt),
        frequency,
        whole_band=is_traced(wavelet),  # its gradient is not confined to its own band
        order=order,
        free_surface=free_surface,
        density_jump=jump,
        memory_gb=memory_gb,
        tilted=tilt is not None,
    )
    if signal is not None and signal.any():
        significant = highest_frequency(signal, dt, SIGNIFICANT_TAIL)
        if slowest is not None:
            warn_if_coarse(survey.spacing, slowest, significant, order)
        if significant > 0.4 / dt:
            warn(f"The wavelet has energy above {0.4 / dt:.3g} Hz, which is tapered off. Lower dt.")
    wavelets = jnp.broadcast_to(wavelet, (shots, wavelet.shape[-1]))
    records = Propagator(plan, survey.sources, survey.receivers, backend, tilt)(
        velocity, density, wavelets
    )
    if speeds is not None:
        return records
    reached = jnp.max(velocity if tilt is None else velocity * tilt.stretch)
    return jnp.where(reached > plan.speed, jnp.nan, records)
