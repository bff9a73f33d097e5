"""The gathers that each iteration of a band compares."""

import numpy as np

from gpuinv._errors import warn
from gpuinv.methods.fwi.band import Band, Firing, one_by_one
from gpuinv.methods.fwi.blending import mini_batch, spread_evenly
from gpuinv.methods.fwi.options import Setup

_LIGHTING = 32  # gathers, from which a large survey's illumination is found


class Draws:
    """They depend on the seed, the leg and the turn alone, so a resumed run draws the same."""

    def __init__(self, setup: Setup, band: Band, leg: int) -> None:
        self.band, self.batch, self.seed = band, setup.batch, [setup.seed, leg]
        self.blender = band.blender(setup.shots_per_blend) if setup.shots_per_blend > 1 else None

    def __call__(self, turn: int) -> list[Firing]:
        """Turn 0 covers the survey, since it also measures the illumination."""
        shots = self.band.shots
        if self.batch is None:
            chosen = None
        elif turn:
            chosen = mini_batch(shots, self.batch, self.seed, turn - 1)
        else:
            chosen = spread_evenly(shots, max(self.batch, _LIGHTING))
        if self.blender is None:
            return one_by_one(shots if chosen is None else chosen)
        rng = np.random.default_rng([*self.seed, turn])
        spare = shots if chosen is None or not turn else np.setdiff1d(shots, chosen)
        leaders = rng.permutation(shots if chosen is None else chosen)
        groups = self.blender.groups(leaders, spare, rng)
        if not turn and sum(map(len, groups)) < 1.3 * len(groups) and len(shots) > 1:
            warn(
                "shots_per_blend saves little here: few shots share their receivers, or are too "
                "far apart to be heard at each other's. Use batch instead."
            )
        signs, size = np.array([-1, 1], np.float32), self.blender.size
        return [Firing(group, np.resize(rng.choice(signs, len(group)), size)) for group in groups]
