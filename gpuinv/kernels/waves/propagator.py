"""One set of shots on one grid: its records, their gradient, and the choice of back end."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from gpuinv.backend.device import resolve_backend, use_backend
from gpuinv.kernels.waves import reference
from gpuinv.kernels.waves.clock import Bases, Clock, bases
from gpuinv.kernels.waves.grid import Grid
from gpuinv.kernels.waves.problem import Adjoint, Medium, Plan
from gpuinv.kernels.waves.tilt import Fields, Tilt


class Gradient(NamedTuple):
    """Derivatives by the model and the (shot, time) wavelets, and the integral of u^2 dt."""

    velocity: jax.Array
    density: jax.Array | None
    wavelets: jax.Array | None
    illumination: jax.Array | None


@jax.tree_util.register_static
class _OnHost:
    """Carries the CPU's snapshots past JAX from the forward pass to the backward one."""

    def __init__(self, survey: Any, shots: Any) -> None:
        self.survey, self.shots = survey, shots


def is_traced(*values: Any) -> bool:
    """Whether any value is known only symbolically, as under jit or vmap."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


class Propagator:
    """`sources` is (shot, axis) and `receivers` is (shot, receiver, axis), in metres.

    With (shot, point) `codes`, `sources` is (shot, point, axis), and a shot fires the wavelet times
    its code from each. With a `tilt`, the density has no gradient.
    """

    def __init__(
        self,
        plan: Plan,
        sources: np.ndarray,
        receivers: np.ndarray,
        backend: str,
        tilt: Tilt | None = None,
        codes: np.ndarray | None = None,
    ) -> None:
        self.plan, self.backend, self.tilt = plan, resolve_backend(backend), tilt
        firing = plan.grid.place(sources[:, None] if codes is None else sources)
        if codes is not None:
            firing.weights[:, :, 0] *= codes[..., None]
        self.points = firing, plan.grid.place(receivers)
        self.bases = bases(plan.clock)
        self.factor, self.fields = self._on_device(tilt)

    def _on_device(self, tilt: Tilt | None) -> tuple[jax.Array | None, Fields | None]:
        """The factor on (v dt)^2, and the fields that JAX steps with."""
        if tilt is None:
            return None, None
        key = (self.plan.grid, self.backend, "device")
        if key not in tilt.keep:
            factor, fields = tilt.on(self.plan.grid)
            with use_backend(self.backend), jax.ensure_compile_time_eval():
                own = (factor, None if self.backend == "cpu" else fields)
                tilt.keep[key] = jax.tree.map(jnp.asarray, own)
        return tilt.keep[key]

    def __call__(
        self, velocity: jax.Array, density: jax.Array | None, wavelets: jax.Array
    ) -> jax.Array:
        """(shot, receiver, time) records, which jax.grad goes through."""

        @jax.custom_vjp
        def records(*inputs: Any) -> jax.Array:
            return self.forward(*inputs, keep=False)[0]

        def backward(saved: Any, residual: jax.Array) -> tuple[Any, ...]:
            return self.backward(saved, residual, by_wavelets=True)[:3]

        records.defvjp(partial(self.forward, keep=True), backward)
        return records(velocity, density, wavelets)

    def forward(
        self, velocity: ArrayLike, density: ArrayLike | None, wavelets: ArrayLike, *, keep: bool
    ) -> tuple[jax.Array, Any]:
        """The records, and what `backward` needs; with `keep`, that includes snapshots that fit."""
        plan = self.plan
        with use_backend(self.backend):
            medium = _medium(plan.grid, plan.clock.step, self.factor, velocity, density)
            medium = medium._replace(tilt=self.fields)
            signal, scale = _emit(self.bases, wavelets)
            if self.backend != "cpu":
                ticks, kept = reference.forward(plan, medium, *self.points, signal, keep)
            elif is_traced(medium, signal):
                shape = (len(signal), plan.clock.ticks, self.points[1].corner.shape[1])
                ticks, kept = (
                    _on_host(
                        lambda *x: self._cpu_forward(x[0], x[1], False)[0],
                        _spec(shape),
                        medium,
                        signal,
                    ),
                    None,
                )
            else:
                ticks, kept = self._cpu_forward(medium, signal, keep)
            records = _record(plan.grid, plan.clock, self.bases, ticks, scale)
        return records, (velocity, density, medium, signal, scale, kept)

    def backward(
        self, saved: Any, residual: jax.Array, *, lit: bool = False, by_wavelets: bool = False
    ) -> Gradient:
        """The gradient of sum(records * residual); with `lit`, the illumination too."""
        plan, (velocity, density, medium, signal, scale, kept) = self.plan, saved
        with use_backend(self.backend):
            driving, size = _emit_residual(self.bases, residual)
            if self.backend != "cpu":
                sums = reference.backward(plan, medium, *self.points, signal, driving, kept)
            elif is_traced(medium, signal, driving):
                free = medium if self.tilt is None else Medium(medium.courant)
                fields = jax.tree.map(lambda field: _spec(field.shape), free)
                shapes = Adjoint(
                    fields, _spec((len(signal), plan.clock.ticks)), fields.courant if lit else None
                )
                sums = _on_host(
                    partial(self._cpu_backward, kept, lit), shapes, medium, signal, driving
                )
            else:
                sums = self._cpu_backward(kept, lit, medium, signal, driving)
            model = (self.factor, velocity, density if self.tilt is None else None)
            # Apart, so that the model's part is not compiled again for each number of shots.
            found = _gradient(plan.grid, plan.clock, model, sums._replace(source=None), scale, size)
            if not by_wavelets:
                return found
            wavelets = _by_wavelets(plan.grid, plan.clock, self.bases, sums.source, size)
            return found._replace(wavelets=wavelets)

    def _cpu_forward(self, medium: Medium, signal: Any, keep: bool) -> tuple[np.ndarray, _OnHost]:
        from gpuinv.kernels.waves import cpu  # Numba takes a second to load

        survey = cpu.Survey(self.plan, medium, self.tilt, *self.points, signal)
        ticks, shots = cpu.forward(survey, keep)
        return ticks, _OnHost(survey, shots)

    def _cpu_backward(
        self, kept: _OnHost | None, lit: bool, medium: Medium, signal: Any, driving: Any
    ) -> Adjoint:
        from gpuinv.kernels.waves import cpu

        kept = kept or _OnHost(cpu.Survey(self.plan, medium, self.tilt, *self.points, signal), None)
        return cpu.backward(kept.survey, driving, kept.shots, lit)


def _spec(shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.float32)


def _on_host(function: Callable[..., Any], shapes: Any, *arrays: Any) -> Any:
    return jax.pure_callback(function, shapes, *arrays, vmap_method="sequential")


@partial(jax.jit, static_argnames=("grid", "step"))
def _medium(
    grid: Grid,
    step: float,
    factor: jax.Array | None,
    velocity: jax.Array,
    density: jax.Array | None,
) -> Medium:
    courant = jnp.pad((velocity * step) ** 2, grid.padding, "edge")
    courant = courant if factor is None else factor * courant
    if density is None:
        return Medium(courant)
    log_scale = jnp.pad(-0.5 * jnp.log(density / 1000), grid.padding, "edge")
    scale = jnp.exp(log_scale)
    curvature = sum(
        reference.second_derivative(grid, scale, axis, "edge") for axis in range(scale.ndim)
    )
    return Medium(courant, curvature / scale, log_scale)


def _unit(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Scale to a peak of one, so that fields stay clear of float32's limits whatever the units."""
    peak = jnp.max(jnp.abs(values))
    peak = jnp.where(peak > 0, peak, 1)
    return values / peak, peak


@jax.jit
def _emit(bases: Bases, wavelets: jax.Array) -> tuple[jax.Array, jax.Array]:
    unit, peak = _unit(wavelets)
    return (unit @ bases.record * bases.source_weights) @ bases.steps.T, peak


@partial(jax.jit, static_argnames=("grid", "clock"))
def _record(
    grid: Grid, clock: Clock, bases: Bases, ticks: jax.Array, scale: jax.Array
) -> jax.Array:
    analysis = (bases.steps * bases.fade[:, None])[:: clock.stride] * bases.record_weights
    # A point source is its signal over the volume of a cell.
    gain = scale * (clock.stride / float(np.prod(grid.spacing)))
    return (ticks.swapaxes(1, 2) @ (gain * analysis)) @ bases.record.T


@jax.jit
def _emit_residual(bases: Bases, residual: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The adjoint of `_record`, at every step: impulses at the ticks alone would alias."""
    spectra, peak = _unit(residual @ bases.record * bases.record_weights)
    return jnp.einsum("nf,srf->snr", bases.steps * bases.fade[:, None], spectra), peak


@partial(jax.jit, static_argnames=("grid", "clock"))
def _gradient(
    grid: Grid,
    clock: Clock,
    model: tuple[Any, ...],
    sums: Adjoint,
    scale: jax.Array,
    size: jax.Array,
) -> Gradient:
    volume = float(np.prod(grid.spacing))
    medium, pull_back = jax.vjp(partial(_medium, grid, clock.step, model[0]), *model[1:])
    by_medium = sums.medium._replace(courant=sums.medium.courant / medium.courant**2)
    gain = size * (clock.stride / volume)
    by_velocity, by_density = pull_back(jax.tree.map(lambda total: total * gain * scale, by_medium))
    light = sums.illumination
    if light is not None:
        light = light[grid.inside] * (scale / volume) ** 2 * (clock.stride * clock.step)
    return Gradient(by_velocity, by_density, None, light)


@partial(jax.jit, static_argnames=("grid", "clock"))
def _by_wavelets(grid: Grid, clock: Clock, bases: Bases, source: Any, size: jax.Array) -> jax.Array:
    spectra = source @ bases.steps[:: clock.stride] * bases.source_weights
    return size * (clock.stride / float(np.prod(grid.spacing))) * spectra @ bases.record.T
