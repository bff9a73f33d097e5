"""The velocity's uncertainty, from the same inversion run again from other start models.

Each start differs from the user's as the truth might, and each run weighs the receivers at random,
as a bootstrap. What the data correct comes back to the result, and what they cannot stays apart.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from gpuinv._errors import InputError, quietly
from gpuinv.backend import pieces
from gpuinv.methods import arrays
from gpuinv.methods.fwi.blending import stations
from gpuinv.methods.fwi.inversion import Inversion
from gpuinv.methods.fwi.options import Setup
from gpuinv.methods.fwi.stages import moves_salt
from gpuinv.methods.fwi.unknowns import Model
from gpuinv.methods.impedance import P90


@dataclass(frozen=True)
class Spread:
    """How many runs to make, and how wrong the start may be; None is measured from the update."""

    realisations: int
    start_std: float | None
    start_correlation_length: tuple[float, ...] | None

    @classmethod
    def checked(
        cls, axes: int, realisations: int, std: float | None, length: arrays.ArrayLike
    ) -> "Spread":
        arrays.check_count("realisations", realisations, 0)
        if realisations in (1, 2):
            raise InputError("realisations must be 3 or more for a spread, or 0 for none.")
        if not realisations and (std is not None or length is not None):
            raise InputError(
                "start_std and start_correlation_length are for bounds: give realisations too."
            )
        if (arrays.positive("start_std", std) or 0) > 0.3:
            raise InputError("start_std is a fraction of the velocity, above 0 and up to 0.3.")
        if length is not None:
            length = arrays.as_real("start_correlation_length", length, np.float64)
            if length.shape not in ((), (axes,)) or not 1 <= length.min() <= length.max() < np.inf:
                raise InputError(f"start_correlation_length is in metres: one number, or {axes}.")
            length = tuple(np.broadcast_to(length, axes).tolist())
        return cls(realisations, std, length)


def random_field(shape: tuple[int, ...], cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of unit variance, with a correlation of exp(-distance) in lengths of these many cells."""
    sizes = [fft.next_fast_len(n + min(int(2 * c), n)) for n, c in zip(shape, cells, strict=True)]
    waves = np.meshgrid(*(np.fft.fftfreq(n) for n in sizes), indexing="ij", sparse=True)
    squares = sum((2 * np.pi * c * k) ** 2 for c, k in zip(cells, waves, strict=True))
    power = np.float32(1 + squares) ** (-(len(shape) + 1) / 2)
    white = fft.fftn(rng.standard_normal(sizes, np.float32))
    return fft.ifftn(white * np.sqrt(power / power.mean())).real[tuple(map(slice, shape))]


def _lengths(update: np.ndarray) -> np.ndarray:
    """The cells along each axis over which the correlation falls to 1 / e."""
    found = []
    for axis, size in enumerate(update.shape):
        power = np.abs(fft.rfft(np.moveaxis(update, axis, -1), 2 * size)) ** 2
        likeness = fft.irfft(power.reshape(-1, size + 1).sum(axis=0))[: size + 1]
        found.append(max(np.argmax(likeness <= likeness[0] / np.e), 1))
    return np.array(found, float)


class Ensemble:
    def __init__(self, setup: Setup, found: Model, spread: Spread) -> None:
        self.setup, self.velocity, start = setup, setup.velocity(found), setup.start
        self.distance = found.distance
        self.spacing = spacing = np.array(setup.records.survey.spacing)
        update, self.shift = np.log(found.sediment / start.sediment), 0.0
        # Where the data see little the update is small, and says nothing of the start's error.
        local = gaussian_filter(update**2, 2 * _lengths(update))[update != 0]
        self.std = spread.start_std or float(np.sqrt(np.percentile(local, 90) if local.size else 0))
        self.cells = (
            spread.start_correlation_length / spacing
            if spread.start_correlation_length
            else _lengths(update)
        )
        if moves_salt(setup.legs):
            moved = (found.distance - start.distance)[np.abs(start.distance) < spacing.max()]
            self.shift = max(float(np.sqrt(np.mean(moved**2))), spacing.max() / 2)

    def deviation(self, number: int) -> np.ndarray:
        """One run's ln(velocity), less the result's."""
        setup, rng = self.setup, np.random.default_rng([self.setup.seed, number, 1])
        sediment, distance = setup.start

        def field(std: float) -> np.ndarray:
            return (std * ~setup.frozen * random_field(sediment.shape, self.cells, rng)).astype(
                "f4"
            )

        sediment = np.clip(sediment * np.exp(field(self.std)), *setup.bounds)
        if self.shift:
            distance = distance + gaussian_filter(field(self.shift), 2)
        places, numbers = stations(setup.records.survey.receivers, self.spacing.min() / 20)
        records = replace(
            setup.records, trust=rng.standard_exponential(len(places), np.float32)[numbers]
        )
        start, seed = Model(sediment, distance), int(rng.integers(2**31))
        inversion = Inversion(replace(setup, records=records, start=start, seed=seed))
        with quietly():
            (last,) = deque(inversion.states(), maxlen=1)
        return np.log(inversion.velocity(last) / self.velocity)

    def bounds(self, count: int) -> dict[str, np.ndarray]:
        """P10 and P90, from the runs' mean squared deviation. Smoothing steadies so few runs."""
        work = partial(Ensemble.deviation, self)
        runs = pieces.each(work, range(count), "Inverting realisations", nested=True)
        squares = np.divide(sum(deviation**2 for deviation in runs), count)
        free, cells = ~self.setup.frozen, np.minimum(self.cells, 6)
        if self.setup.salt:  # the jump at its edge must not be smeared into the rock
            free &= self.distance > 3 * self.shift + self.spacing.max()
        total, share = (gaussian_filter(np.float32(a), cells) for a in (squares * free, free))
        width = P90 * np.sqrt(np.where(free, total / np.maximum(share, 1e-6), squares))
        return {
            name: np.clip(self.velocity * np.exp(sign * width), *self.setup.bounds)
            for name, sign in (("velocity_p10", -1), ("velocity_p90", 1))
        }
