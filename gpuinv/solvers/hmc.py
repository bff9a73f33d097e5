"""A block of MCMC steps for every chain of every member, as one compiled program.

Each chain carries the label k of a mode of its member's mixture, and the target is p(x) q(k | x),
where q is the mode's share of the mixture's density. BlackJAX's Hamiltonian proposal moves x in the
`Frame` of mode k. A second move carries the same unit variables to another mode.
Both are accepted or refused exactly, so the draws weigh the modes whatever the mixture's errors.

Chains run along the last axis, where vmap would not leave them. So the proposal is given an
integrator, an energy and an acceptance that each work on all chains at once.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.hmc import hmc_proposal
from blackjax.mcmc.integrators import IntegratorState
from blackjax.mcmc.proposal import static_binomial_sampling

from gpuinv.backend.lanes import apart, in_lanes, times, total
from gpuinv.solvers.frames import Frame
from gpuinv.solvers.modes import Mixture, Posterior

BLOCK = 50
_TAILS = 8  # degrees of freedom in q; a narrow mode then keeps the flanks of its own peak


class Chains(NamedTuple):
    """Over (..., member x chain), but for each member's `step`. `share` is ln q(k | x)."""

    x: Any
    white: Any
    density: Any
    gradient: Any
    label: Any
    share: Any
    step: Any

    @classmethod
    def at(cls, white: np.ndarray, label: np.ndarray, step: np.ndarray) -> "Chains":
        """From (member, chain, variable). The first move will only find the density there."""
        white, zero = white.reshape(label.size, -1).T.astype("f4"), np.zeros(label.size, "f4")
        return cls(
            white,
            white,
            zero - np.inf,
            0 * white,
            label.ravel().astype("i4"),
            zero,
            step.astype("f4"),
        )


class Pace(NamedTuple):
    """`gain` tunes each step size towards the `acceptance`; it is zero once draws are kept.

    `path` is in standard deviations: pi / 2 would make a Gaussian's draws independent.
    """

    thinning: Any
    gain: Any
    acceptance: Any
    most_leaps: Any
    path: Any


class Block(NamedTuple):
    """Over (draw, ..., member x chain), with how many paths diverged on the way to each draw."""

    x: Any
    label: Any
    divergences: Any


class _Modes(NamedTuple):
    """`height` is ln(weight / volume). A jump goes to a mode with the chance `choice`."""

    frames: Frame
    mean: Any
    inverse: Any
    height: Any
    choice: Any
    toll: Any

    def frame(self, label: jax.Array) -> Frame:
        return apart(Frame(*(_chosen(part, label) for part in self.frames)))

    def share(self, label: jax.Array, x: jax.Array) -> jax.Array:
        white = apart(times(self.inverse, apart(x[:, None] - self.mean.swapaxes(0, 1))))
        logs = apart(self.height - (len(x) + _TAILS) / 2 * jnp.log1p(times(white, white) / _TAILS))
        return -jnp.log(total(jnp.exp(logs - apart(_chosen(logs, label)))))

    def another(self, label: jax.Array, chance: jax.Array) -> jax.Array:
        others = [jnp.where(label == mode, 0, part) for mode, part in enumerate(self.choice)]
        goal = chance * total(others)
        passed = total([1 * (total(others[:n]) <= goal) for n in range(1, len(others))])
        return jnp.where(total(others) > 0, passed, label).astype(label.dtype)


def _chosen(modes: jax.Array, label: jax.Array) -> jax.Array:
    return total([jnp.where(label == mode, part, 0) for mode, part in enumerate(modes)])


def advance(
    posterior: Posterior,
    own: Any,
    mixture: Mixture,
    frames: Frame,
    chains: Chains,
    pace: Pace,
    seed: np.int32,
) -> tuple[Chains, Block]:
    """Make BLOCK draws."""
    volume = np.log(np.einsum("...ii->...i", mixture.root)).sum(axis=-1)
    choice = np.sqrt(mixture.weight) / np.sqrt(mixture.weight).sum(axis=1, keepdims=True)
    modes = (
        frames,
        mixture.mean,
        np.linalg.inv(mixture.root).swapaxes(1, 3),
        np.where(choice > 0, np.log(mixture.weight + 1e-300) - volume, -np.inf),
        choice,
        np.linalg.slogdet(frames.axes)[1] - np.log(choice * (1 - choice) + 1e-12),
    )
    single = jax.tree.map(lambda part: part.astype(np.float32), _Modes(*modes))
    return _advance(posterior, own, single, Chains(*map(np.asarray, chains)), pace, seed)


def _transition(
    posterior: Posterior,
    own: Any,
    modes: _Modes,
    chains: Chains,
    label: jax.Array,
    step: jax.Array,
    leaps: jax.Array,
    key: jax.Array,
) -> tuple[Chains, jax.Array, jax.Array]:
    """Leap in the frame of `label`. With a step of zero, that is a jump to it.

    Also returned are the acceptance that the leaps' error alone allows, and which diverged. A path
    may also be refused for straying into another mode, but no shorter step would cure that.
    """
    frame = modes.frame(label)

    def leap(state: IntegratorState, step: jax.Array) -> IntegratorState:
        momentum = state.momentum + step / 2 * state.logdensity_grad
        white = apart(state.position + step * momentum)
        x, back = frame.placed(white)
        density, slope = posterior.density(x, own)
        gradient = back(slope)
        return IntegratorState(white, momentum + step / 2 * gradient, density, gradient)

    def accept(key: jax.Array, gain: jax.Array, _: Any, end: IntegratorState) -> tuple:
        x = frame.placed(end.position)[0]
        share = modes.share(label, x)
        gain += (
            share - chains.share + _chosen(modes.toll, label) - _chosen(modes.toll, chains.label)
        )
        moved = x, end.position, end.logdensity, end.logdensity_grad, label, share
        gain = apart(jnp.where(jnp.isnan(gain), -jnp.inf, gain))
        choose = jax.vmap(static_binomial_sampling, -1, -1)
        return choose(jax.random.split(key, len(label)), gain, chains[:-1], moved)

    keys = jax.random.split(key)
    momentum = apart(jax.random.normal(keys[0], chains.white.shape, chains.white.dtype))
    start = IntegratorState(chains.white, momentum, chains.density, chains.gradient)
    propose = hmc_proposal(
        leap, lambda p, **_: times(p, p) / 2, step, leaps, sample_proposal=accept
    )
    state, info, _ = propose(keys[1], start)
    error = jnp.nan_to_num(info.energy + chains.density - times(momentum, momentum) / 2, nan=np.inf)
    return Chains._make([*state, chains.step]), jnp.exp(-error.clip(0)), info.is_divergent


@partial(jax.jit, static_argnums=0)
def _advance(
    posterior: Posterior, own: Any, modes: _Modes, chains: Chains, pace: Pace, seed: jax.Array
) -> tuple[Chains, Block]:
    members, count = len(chains.step), len(chains.label)
    moves = 1 + jnp.any(modes.choice[:, 1:] > 0)
    own, modes = in_lanes((own, modes), count // members)

    def move(key: jax.Array, number: jax.Array, carry: tuple) -> tuple:
        (chains, divergences), jump = carry, number % moves == 1
        keys = jax.random.split(jax.random.fold_in(key, number))
        chance = apart(jax.random.uniform(keys[0], (count,), chains.step.dtype))
        # All chains take as many leaps, so none waits. Those with room to spare take shorter ones.
        leaps = jnp.clip(jnp.ceil(pace.path * jnp.mean(chains.step**-2) ** 0.5), 2, pace.most_leaps)
        step = jnp.minimum(chains.step, 1.3 * pace.path / leaps)
        gliding = ~jump & jnp.isfinite(chains.density)
        label = jnp.where(jump, modes.another(chains.label, chance), chains.label)
        own_step = gliding * jnp.repeat(step, count // members) * (0.5 + 0.7 * chance)
        way = *apart((label, own_step)), jnp.where(jump, 1, leaps).astype(int)
        chains, acceptance, diverged = _transition(posterior, own, modes, chains, *way, keys[1])
        excess = gliding * (acceptance - pace.acceptance)
        step *= jnp.exp(pace.gain * excess.reshape(members, -1).mean(axis=1))
        return chains._replace(step=step), divergences + (gliding & diverged)

    def draw(chains: Chains, key: jax.Array) -> tuple[Chains, Block]:
        begin = chains, jnp.zeros(count, np.int32)
        chains, diverged = jax.lax.fori_loop(0, pace.thinning * moves, partial(move, key), begin)
        return chains, Block(chains.x, chains.label, diverged)

    return jax.lax.scan(draw, chains, jax.random.split(jax.random.key(seed), BLOCK))
