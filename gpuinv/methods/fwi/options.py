"""An inversion's checked inputs and options."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv._errors import InputError, check_choice
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.engine import Engine
from gpuinv.methods.fwi.band import Band
from gpuinv.methods.fwi.stages import Leg, WaveformStage, moves_salt, schedule
from gpuinv.methods.fwi.unknowns import Body, Model
from gpuinv.methods.records import Records, checked_mask
from gpuinv.methods.salt_bodies import Salt

OPTIMISERS = ("lbfgs", "steepest", "adam")
NONE = np.empty(0, np.float32)


@dataclass(frozen=True)
class Setup:
    """The arguments of `invert_waveforms`."""

    records: Records
    engine: Engine
    start: Model
    salt: Body | None
    legs: tuple[Leg, ...]
    bounds: tuple[float, float]
    frozen: np.ndarray
    optimiser: str
    estimate_source: bool
    amplitude_correction: bool
    shots_per_blend: int
    batch: int | None
    seed: int

    @classmethod
    def checked(
        cls,
        records: Records,
        velocity: np.ndarray,
        engine: Engine,
        usual: WaveformStage,
        *,
        stages: Sequence[WaveformStage] | None,
        velocity_range: tuple[float, float] | None,
        frozen: ArrayLike | None,
        salt_mask: ArrayLike | None,
        optimiser: str | None,
        estimate_source: bool,
        amplitude_correction: bool,
        shots_per_blend: int,
        batch: int | None,
        seed: int,
    ) -> "Setup":
        optimiser = _optimiser(optimiser, records, engine, shots_per_blend, batch)
        if usual.iterations is None:
            usual = replace(usual, iterations=30 if optimiser == "adam" else 10)
        legs = schedule(stages, usual, records)
        arrays.check_count("seed", seed, 0)
        slowest, fastest = float(velocity.min()), float(velocity.max())
        limits = (0.8 * slowest, 1.25 * fastest) if velocity_range is None else velocity_range
        if (ends := arrays.as_real("velocity_range", limits, np.float64)).shape != (2,):
            raise InputError("velocity_range must be two velocities: the lowest and the highest.")
        low, high = ends
        if not 0 < low <= slowest <= fastest <= high < np.inf:
            raise InputError(
                f"The start model runs from {slowest:g} to {fastest:g} m/s, which a "
                f"velocity_range of {low:g} to {high:g} must contain."
            )
        spacing = records.survey.spacing
        fixed = np.zeros(velocity.shape, bool)
        if frozen is not None:
            fixed = checked_mask("frozen", frozen, velocity.shape, spacing)
        if fixed.all():
            raise InputError("Every cell is frozen. Leave some free.")
        start, body = _parted(velocity, spacing, salt_mask, fixed, legs)
        return cls(
            records,
            engine,
            start._replace(sediment=start.sediment.clip(low, high)),
            body,
            legs,
            (float(low), float(high)),
            fixed,
            optimiser,
            estimate_source,
            amplitude_correction,
            shots_per_blend,
            batch,
            seed,
        )

    @property
    def random(self) -> bool:
        """Whether each iteration draws its own gathers."""
        return self.shots_per_blend > 1 or self.batch is not None

    def velocity(self, model: Model) -> np.ndarray:
        """With any salt in it."""
        return model.velocity(self.salt, max(self.records.survey.spacing))

    @property
    def given(self) -> np.ndarray:
        """The start model as the user gave it."""
        return self.salt.given if self.salt else self.start.sediment

    def band(self, leg: Leg, model: Model) -> Band:
        # A few slow cells should not set the whole grid.
        slowest = max(float(np.percentile(model.sediment, 1)), self.bounds[0])
        records = replace(self.records, live=self.records.within(leg.offset_range))
        return Band(records, leg.corner, slowest, self.bounds, self.engine)


def _parted(
    velocity: np.ndarray,
    spacing: tuple[float, ...],
    mask: ArrayLike | None,
    frozen: np.ndarray,
    legs: Sequence[Leg],
) -> tuple[Model, Body | None]:
    """The start model as sediment and salt, which stays as given unless a stage moves its edge."""
    if not any(leg.salt for leg in legs):
        if mask is not None:
            raise InputError(
                "No stage uses the salt's mask. Give a stage salt = 'out' or 'edge'; or, to hold "
                "the salt as it is, give the mask as frozen."
            )
        return Model(velocity, NONE), None
    if mask is not None:
        mask = checked_mask("salt_mask", mask, velocity.shape, spacing)
    try:
        salt = Salt.find(velocity, np.array(spacing), None, mask)
    except InputError as error:
        cause = str(error).partition(" Give ")[0]
        raise InputError(
            f"{cause} The start model must hold the salt; give it as salt_mask."
        ) from None
    start = Model(salt.sediment, salt.distance.astype(np.float32))
    if not moves_salt(legs):
        frozen = frozen | (start.share(max(spacing)) > 0) | (salt.sediment != velocity)
    return start, Body(salt.inner, velocity, frozen)


def _optimiser(
    name: str | None, records: Records, engine: Engine, shots_per_blend: int, batch: int | None
) -> str:
    arrays.check_count("shots_per_blend", shots_per_blend)
    if batch is not None:
        arrays.check_count("batch", batch)
    if shots_per_blend > 1 and (records.wavelets != records.wavelets[0]).any():
        raise InputError("shots_per_blend needs one wavelet for all shots. Use batch instead.")
    if shots_per_blend > 1 and (tilt := engine.tilt):
        cells = tuple(np.rint(records.survey.sources / records.survey.spacing).astype(int).T)
        if (tilt.epsilon[cells] - tilt.delta[cells]).max() > 0.01:
            raise InputError(
                "shots_per_blend needs the sources in water, or where delta equals epsilon: the "
                "rock is made elliptical around each, in the others' way. Use batch instead."
            )
    random = shots_per_blend > 1 or batch is not None
    name = name or ("adam" if random else "lbfgs")
    check_choice("optimiser", name, OPTIMISERS)
    if random and name != "adam":
        raise InputError(
            f"optimiser '{name}' needs the same shots in every iteration. With shots_per_blend "
            "or batch, leave it out or choose 'adam'."
        )
    return name
