"""Draws from many small posteriors of one form: search, warm-up, sampling and reruns, by batch."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from gpuinv.backend import pieces
from gpuinv.backend.device import small_matrices, use_backend
from gpuinv.backend.lanes import in_lanes
from gpuinv.solvers.convergence import convergence
from gpuinv.solvers.frames import Frame, refitted
from gpuinv.solvers.hmc import BLOCK, Block, Chains, Pace, advance
from gpuinv.solvers.modes import Mixture, Modes, Posterior, find_modes

MOST_RHAT = 1.02
_LEAST_EFFICIENCY, _MOST_DIVERGENT, _MOST_LEFT_OVER = 0.1, 0.01, 0.03
# The first run, then the reruns: steps to a draw, the acceptance sought, the most leaps, the path.
_ROUNDS = ((1, 0.95, 16, 2.0), (1, 0.97, 40, 2.4), (4, 0.98, 64, 2.4))
_POOR_FIT = 2.0  # the mean squared residual
_GAINS = (0.6, 0.5, 0.5, 0.25)  # of each block of the warm-up
_CPU_CHAINS, _GPU_NUMBERS = 128, 2**28


@dataclass(frozen=True)
class Problem:
    """`own` gives the stacked arrays of chosen members.

    Convergence is judged on the entries `watched` of a report. `work` is about how many numbers
    one evaluation of the posterior holds.
    """

    posterior: Posterior
    own: Callable[[np.ndarray], Any]
    members: int
    size: int
    watched: np.ndarray
    work: int


class Draws(NamedTuple):
    """`values` is (chain, draw, member, entry); the rest are each member's worst or total.

    `best` holds the variables at the heaviest mode.
    """

    values: np.ndarray
    rhat: np.ndarray
    ess: np.ndarray
    divergences: np.ndarray
    converged: np.ndarray
    modes: np.ndarray
    reruns: np.ndarray
    best: np.ndarray


@partial(jax.jit, static_argnums=0)
def _reported(posterior: Posterior, x: jax.Array, own: Any) -> jax.Array:
    """From (draw, variable, member x chain) to (draw, entry, member x chain)."""
    own = in_lanes(own, x.shape[-1] // len(jax.tree.leaves(own)[0]))
    return jax.lax.map(lambda x: posterior.report(x, own), x)


class Sampler:
    """Batches share one compiled program. On a CPU they are small, and each core takes its own."""

    def __init__(
        self, problem: Problem, chains: int, draws: int, starts: int, seed: int, backend: str
    ) -> None:
        self.problem, self.chains, self.draws, self.starts = problem, chains, draws, starts
        self.seed, self.backend = seed, backend
        numbers = problem.size * max(starts * problem.work, 8 * chains * draws)
        room = _GPU_NUMBERS // numbers if backend == "cuda" else _CPU_CHAINS // chains
        self.batch = int(np.clip(room, 1, 4 ** np.ceil(np.log2(problem.members) / 2)))

    def _batch(self, work: Callable[..., Any], label: str, batch: tuple[int, np.ndarray]) -> list:
        number, rows = batch
        rng = np.random.default_rng([self.seed, number, *label.encode()])
        padded = np.resize(rows, self.batch)
        with use_backend(self.backend):
            found = work(padded, jax.device_put(self.problem.own(padded)), rng)
            return [np.asarray(leaf)[: len(rows)] for leaf in jax.tree.leaves(found)]

    def _in_batches(
        self, work: Callable[..., Any], members: np.ndarray, label: str
    ) -> Iterable[tuple[np.ndarray, list[np.ndarray]]]:
        """Each batch's members, and the leaves of what `work` makes of them and their arrays."""
        batches = np.array_split(members, -(-len(members) // self.batch))
        run, items = partial(Sampler._batch, self, work, label), list(enumerate(batches))
        with small_matrices(self.problem.size):
            results = pieces.each(run, items, label, threads=self.backend != "cuda")
            yield from zip(batches, results, strict=True)

    def _search(self, wide: bool, _: np.ndarray, own: Any, rng: np.random.Generator) -> Modes:
        shape = (self.batch, self.starts, self.problem.size)
        return find_modes(self.problem.posterior, own, shape, rng, wide)

    def modes(self, members: np.ndarray) -> Modes:
        """As `find_modes`. Where the best fit is poor, a wider search may replace it."""

        def search(rows: np.ndarray, wide: bool) -> Modes:
            work, label = partial(self._search, wide), "Finding modes" + " further out" * wide
            parts = [part for _, part in self._in_batches(work, rows, label)]
            weight, mean, root, *rest = map(np.concatenate, zip(*parts, strict=True))
            return Modes(Mixture(weight, mean, root), *rest)

        found = search(members, False)
        poor = np.flatnonzero(np.mean(found.residual**2, axis=1) > _POOR_FIT)
        if len(poor):
            again = search(members[poor], True)
            better = again.height > found.height[poor] + 2
            for whole, part in zip(*map(jax.tree.leaves, (found, again)), strict=True):
                whole[poor[better]] = part[better]
        return found

    def run(self) -> Draws:
        """Sample every member; those that have not converged go on for longer, twice at most."""
        count = self.problem.members
        mixture, left_over, *_ = self.modes(np.arange(count))
        modes, best = np.sum(mixture.weight > 0, axis=1), mixture.mean[:, 0].copy()
        guides = mixture, Frame.straight(mixture)
        rhat, ess = np.zeros((2, count), np.float32)
        divergences, reruns = np.zeros((2, count), np.int32)
        values, pending = np.zeros(0), np.arange(count)
        # Like members share a batch: one with no second mode skips the jumps.
        hardness = modes.astype(float)
        for number, effort in enumerate(_ROUNDS):
            work = partial(self._sample, guides, Pace(effort[0], 0.0, *effort[1:]))
            label = f"Sampling again ({number})" if number else "Sampling"
            pending = pending[np.argsort(-hardness[pending], kind="stable")]
            for rows, (kept, *parts) in self._in_batches(work, pending, label):
                if not values.size:
                    values = np.empty((self.chains, self.draws, *np.r_[count, kept.shape[1]]), "f4")
                values[:, :, rows] = kept.transpose(2, 3, 0, 1)
                wholes = jax.tree.leaves((guides, rhat, ess, divergences))
                for whole, part in zip(wholes, parts, strict=True):
                    whole[rows] = part
            reruns[pending], total = number, self.chains * self.draws
            good = (rhat < MOST_RHAT) & (ess >= _LEAST_EFFICIENCY * total)
            good &= divergences <= _MOST_DIVERGENT * total * np.array(_ROUNDS)[reruns, 0]
            pending, hardness = np.flatnonzero(~good), -np.nan_to_num(ess)
            if not len(pending):
                break
        good &= left_over < _MOST_LEFT_OVER
        return Draws(values, rhat, ess, divergences, good, modes, reruns, best)

    def _sample(
        self, guides: tuple, pace: Pace, rows: np.ndarray, own: Any, rng: np.random.Generator
    ) -> tuple[Any, ...]:
        problem, (mixture, frames) = self.problem, jax.tree.map(lambda a: a[rows], guides)
        shape = (len(rows), self.chains, problem.size)
        # Chains start in different modes, so that R-hat shows it if they cannot change over.
        heavy = np.maximum(np.sum(mixture.weight > 0.01, axis=1, keepdims=True), 1)
        label = np.take_along_axis(np.argsort(-mixture.weight), np.arange(shape[1]) % heavy, 1)
        white = 0.5 * rng.standard_normal(shape)
        chains = Chains.at(white, label, np.full(len(rows), 0.3))

        def block(gain: float) -> Block:
            nonlocal chains
            seed, tuned = rng.integers(2**31, dtype=np.int32), pace._replace(gain=gain)
            chains, found = advance(problem.posterior, own, mixture, frames, chains, tuned, seed)
            return Block(*map(np.asarray, found))

        def by_member(series: np.ndarray) -> np.ndarray:
            """From (draw, ..., member x chain) to (member, ..., chain, draw)."""
            return series.reshape(*series.shape[:-1], *shape[:2]).swapaxes(0, -1).swapaxes(0, -2)

        def refit(x: np.ndarray, labels: np.ndarray) -> tuple[Mixture, Frame, np.ndarray]:
            draws = by_member(x).reshape(len(rows), problem.size, -1).swapaxes(1, 2)
            return refitted(mixture, draws, by_member(labels).reshape(len(rows), -1))

        seen: list[Block] = []
        for gain in _GAINS[:-1]:
            seen.append(block(gain))
            x, labels, _ = (np.concatenate(a)[BLOCK // 5 :] for a in zip(*seen, strict=True))
            mixture, frames, white = refit(x, labels)
            white = white.reshape(*shape[:2], len(x), -1)[:, :, -1]
            chains = Chains.at(white, labels[-1].reshape(shape[:2]), np.asarray(chains.step))
        block(_GAINS[-1])
        blocks = [block(0.0) for _ in range(-(-self.draws // BLOCK))]
        x, labels, diverged = (np.concatenate(a)[: self.draws] for a in zip(*blocks, strict=True))
        kept = by_member(np.asarray(_reported(problem.posterior, x, own)))
        rhat, ess = convergence(kept[:, problem.watched])
        divergences = by_member(diverged).sum(axis=(1, 2))
        return kept, refit(x, labels)[:2], rhat.max(axis=1), ess.min(axis=1), divergences
