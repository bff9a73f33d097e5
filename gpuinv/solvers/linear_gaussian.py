"""The exact posterior of one linear Gaussian problem repeated over a grid.

Every member has data d = G m + e, with m ~ N(0, C) and e ~ N(0, N).

Independent members share one factorisation: m = C G' (G C G' + N)^-1 d.

Coupled members have the correlation K of `lateral`, which a share c of the noise follows too, so
the data covariance is K x A + I x B with A = G C G' + c N and B = (1 - c) N. The eigenvectors Q
of A against B (eigenvalues a) and those of K (eigenvalues k) make that diagonal, and

    m = C G' Q diag(k / (k a + 1)) Q' d.

Only members without data break this structure; conjugate gradients then take over, with the
direct solution as preconditioner. Factorisations are float64 on the host; everything that scales
with the grid is float32 in JAX.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from scipy.interpolate import CubicSpline

from gpuinv._errors import warn
from gpuinv.backend.device import to_device
from gpuinv.solvers import lateral
from gpuinv.solvers.conjugate_gradient import conjugate_gradient
from gpuinv.solvers.lateral import Lengths, across

_NEGLIGIBLE = 3e-3  # of the posterior variance: what the modes that are left out could explain
_FINER = 3  # sample strengths to a decade; around gaps, one of them is computed exactly


class _Modes(NamedTuple):
    """The informative eigenvectors: data to modes, their eigenvalues, and modes to model."""

    analyse: np.ndarray
    strength: np.ndarray
    expand: np.ndarray


class _Grid(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    spectrum: np.ndarray


class LinearGaussian:
    """Solves arrays of shape (rows, columns, data) for the part `keep` of the model.

    `live` marks the members that have data; the others' data must be zero. Variances are of
    `report` of the kept part, which must be a linear map of the last axis. `cross` is G C, for a
    caller whose structure gives it quickly.
    """

    def __init__(
        self,
        operator: np.ndarray,
        prior: np.ndarray,
        noise: np.ndarray,
        keep: slice | np.ndarray = slice(None),
        lengths: Lengths = (0.0, 0.0),
        coherent: float = 0.0,
        report: Callable[[np.ndarray], np.ndarray] = np.asarray,
        cross: np.ndarray | None = None,
    ) -> None:
        self.operator, self.prior, self.noise, self.keep = operator, prior, noise, keep
        self.lengths, self.coherent = lengths, coherent
        self.coupled = any(lengths)
        self._report = report
        if cross is not None:
            self._cross = cross
        self.prior_variance = np.diag(report(report(prior[keep][:, keep]).T)).copy()

    def uncoupled(self) -> "LinearGaussian":
        """The same problem for independent members."""
        return LinearGaussian(self.operator, self.prior, self.noise, self.keep, report=self._report)

    def release(self) -> None:
        """Free the large intermediates. Any that a later call needs is made again."""
        for name in ("_cross", "_signal", "_factor", "_gain"):
            self.__dict__.pop(name, None)

    @cached_property
    def _cross(self) -> np.ndarray:
        return self.operator @ self.prior

    @cached_property
    def _signal(self) -> np.ndarray:
        return self._cross @ self.operator.T

    @cached_property
    def _factor(self) -> tuple[np.ndarray, bool]:
        return scipy.linalg.cho_factor(self._signal + self.noise)

    @cached_property
    def _gain(self) -> np.ndarray:
        return scipy.linalg.cho_solve(self._factor, self._cross[:, self.keep])

    @cached_property
    def _gain32(self) -> jax.Array:
        return to_device(self._gain)

    @cached_property
    def _explained(self) -> np.ndarray:
        cross, gain = self._report(self._cross[:, self.keep]), self._report(self._gain)
        return np.einsum("dm,dm->m", cross, gain).astype(np.float32)

    @cached_property
    def _modes(self) -> _Modes:
        shared = self._signal + self.coherent * self.noise
        strength, vectors = scipy.linalg.eigh(shared, (1 - self.coherent) * self.noise)
        expand = vectors.T @ self._cross[:, self.keep]
        pooled = np.prod([1 + 2 * length for length in self.lengths])
        explained = np.sum(expand**2, axis=1) * pooled / (pooled * np.abs(strength) + 1)
        left = np.diag(self.prior)[self.keep].sum() - explained.sum()
        useful = np.cumsum(explained) >= min(_NEGLIGIBLE * left, explained.sum() / 2)
        # Keep a round number of the strongest, so that like problems share a compiled program.
        first = max(len(useful) - 64 * -(-(len(useful) - int(useful.argmax())) // 64), 0)
        return _Modes(vectors[:, first:], np.maximum(strength[first:], 1e-9), expand[first:])

    @cached_property
    def _modes32(self) -> _Modes:
        return _Modes(*(part.astype(np.float32) for part in self._modes))

    def _grid(self, shape: tuple[int, ...]) -> _Grid:
        (first, rows), (second, columns) = map(lateral.eigenbasis, shape[:2], self.lengths)
        return _Grid(rows, columns, first[:, None, None] * second[:, None])

    def mean(self, data: jax.Array, live: np.ndarray) -> jax.Array:
        """The posterior mean."""
        if not self.coupled:
            return data @ self._gain32
        if live.all():
            return _direct(data, self._modes32, self._grid(live.shape))
        mean, residual = _iterative(data, live, self._modes32, self._grid(live.shape))
        _check_convergence(residual)
        return mean

    def variance(self, live: np.ndarray) -> jax.Array:
        """The posterior variance, in a shape that broadcasts against the mean."""
        if not self.coupled:
            weight = np.float32(1) if live.all() else live[..., None]
            return to_device(
                np.maximum(self.prior_variance.astype(np.float32) - weight * self._explained, 0)
            )
        nodes, middle, share, floor = self._variance_terms
        if live.all():
            remaining = _remaining(nodes, self._grid(live.shape))
        else:
            exact = [
                lateral.remaining_variance(live, self.lengths, node) for node in nodes[::_FINER]
            ]
            spline = CubicSpline(np.log(nodes[::_FINER]), np.log(np.stack(exact, axis=-1)), axis=-1)
            remaining = to_device(np.exp(spline(np.log(nodes))))
        return _variance(remaining, middle, share, floor)

    @cached_property
    def _variance_terms(self) -> list[np.ndarray]:
        """Sample strengths, what each leaves far from edges, their shares, and the floor.

        The variance is what no mode can explain, plus what each mode leaves of its share: a sum
        of positive terms keeps its accuracy in float32. What a mode leaves changes smoothly with
        its strength, and so the modes are gathered onto a few strengths by spline weights.
        """
        strength = self._modes.strength
        share = self._report(self._modes.expand) ** 2 / strength[:, None]
        floor = np.maximum(self.prior_variance - share.sum(axis=0), 0)
        decades = np.log10(np.maximum(strength, 1e-6))
        first, last = np.floor(decades.min()), np.floor(decades.max()) + 1
        steps = np.linspace(first, last, _FINER * int(last - first) + 1)
        spectrum = self._grid((16, 16)).spectrum
        middle, own = (
            np.mean(spectrum / (spectrum * 10**s + 1), axis=(0, 1)) for s in (steps, decades)
        )
        weights = CubicSpline(steps, np.eye(len(steps)))(decades).T * own
        return [part.astype(np.float32) for part in (10**steps, middle, weights @ share, floor)]

    def covariance(self) -> np.ndarray:
        """The posterior covariance within one member, far from edges and gaps."""
        prior = self.prior[self.keep][:, self.keep]
        if not self.coupled:
            return prior - self._cross[:, self.keep].T @ self._gain
        _, strength, expand = self._modes
        spectrum = self._grid((64, 64)).spectrum
        explained = np.mean(spectrum**2 / (spectrum * strength + 1), axis=(0, 1))
        return prior - expand.T @ (explained[:, None] * expand)

    @cached_property
    def _data_matrices(self) -> tuple[jax.Array, jax.Array, np.float32]:
        covariance = self._signal + self.noise
        precision = scipy.linalg.cho_solve(self._factor, np.eye(len(covariance)))
        scale = np.diag(covariance).mean()
        return to_device(covariance / scale), to_device(precision * scale), np.float32(scale**0.5)

    def fill(self, data: jax.Array, missing: np.ndarray) -> jax.Array:
        """Replace missing data by their expectation, given the rest of the same member.

        For independent members, `mean` of the result is the exact posterior mean.
        """
        *matrices, scale = self._data_matrices
        filled, residual = _fill(data / scale, missing, *matrices)
        _check_convergence(residual)
        return filled * scale

    @cached_property
    def _roots(self) -> list[jax.Array]:
        jittered = (m + 1e-9 * m[0, 0] * np.eye(len(m)) for m in (self.prior, self.noise))
        prior, noise = map(np.linalg.cholesky, jittered)
        roots = (prior[self.keep], self.operator @ prior, noise)
        return [to_device(root.T) for root in roots]

    def simulate(self, key: jax.Array, labels: np.ndarray) -> tuple[jax.Array, jax.Array]:
        """A model from the prior, and its noisy data.

        With these, model + mean(observed - data) is a draw from the posterior. Each member's
        random numbers depend on its label alone, so pieces of a grid agree where they overlap.
        """
        model_root, data_root, noise_root = self._roots
        sizes = np.cumsum([len(model_root), len(noise_root), len(noise_root)])
        white = _white(key, labels.astype(np.uint32), np.zeros(sizes[-1], np.float32))
        shared, own = white[..., : sizes[1]], white[..., sizes[1] :]
        if self.coupled:
            first, second = map(lateral.causal_root, labels.shape, self.lengths)
            shared = across(jnp.asarray(first), jnp.asarray(second), shared)
        model, common = shared[..., : sizes[0]], shared[..., sizes[0] :]
        noise = self.coherent**0.5 * common + (1 - self.coherent) ** 0.5 * own
        return model @ model_root, model @ data_root + noise @ noise_root


def _check_convergence(residual: jax.Array) -> None:
    if not float(residual) < 1e-2:
        warn(
            "The iterative solve around missing data did not converge, so results near gaps and "
            "mutes are approximate. A higher noise level or a shorter lateral length will help."
        )


def _filter(grid: _Grid, response: jax.Array, modes: jax.Array) -> jax.Array:
    first, second = jnp.asarray(grid.first), jnp.asarray(grid.second)
    return across(first, second, response * across(first.T, second.T, modes))


@jax.jit
def _direct(data: jax.Array, modes: _Modes, grid: _Grid) -> jax.Array:
    response = jnp.asarray(grid.spectrum / (grid.spectrum * modes.strength + 1))
    return _filter(grid, response, data @ modes.analyse) @ modes.expand


@jax.jit
def _remaining(strength: np.ndarray, grid: _Grid) -> jax.Array:
    left = jnp.asarray(grid.spectrum / (grid.spectrum * strength + 1))
    return across(jnp.square(grid.first), jnp.square(grid.second), left)


@jax.jit
def _variance(remaining: jax.Array, middle: Any, share: Any, floor: Any) -> jax.Array:
    return jnp.maximum(remaining / middle @ share, 0) + floor


@jax.jit
def _iterative(
    data: jax.Array, live: np.ndarray, modes: _Modes, grid: _Grid
) -> tuple[jax.Array, jax.Array]:
    mask, total = live[..., None], jnp.asarray(grid.spectrum * modes.strength + 1)
    weights, residual = conjugate_gradient(
        lambda x: _filter(grid, total, x) * mask,
        lambda x: _filter(grid, 1 / total, x) * mask,
        data @ modes.analyse * mask,
        axes=(0, 1),
    )
    return _filter(grid, jnp.asarray(grid.spectrum), weights) @ modes.expand, residual


@jax.jit
def _fill(
    data: jax.Array, missing: np.ndarray, covariance: jax.Array, precision: jax.Array
) -> tuple[jax.Array, jax.Array]:
    known = jnp.where(missing, 0, data)
    guess, residual = conjugate_gradient(
        lambda x: x @ precision * missing,
        lambda x: x @ covariance * missing,
        -(known @ precision) * missing,
        axes=(-1,),
    )
    return known + guess, residual


@jax.jit
def _white(key: jax.Array, labels: jax.Array, like: jax.Array) -> jax.Array:
    def draw(label: jax.Array) -> jax.Array:
        return jax.random.normal(jax.random.fold_in(key, label), like.shape, like.dtype)

    return jax.vmap(jax.vmap(draw))(labels)
