"""What the wells and settings make of a pre-stack job: wavelets, noise, trends and background."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpuinv._errors import InputError
from gpuinv.jobs import wavelet as wavelets
from gpuinv.jobs.background import Background
from gpuinv.jobs.prestack.logs import ElasticWell, complete_logs
from gpuinv.jobs.prestack.settings import Job
from gpuinv.jobs.prestack.stacks import open_stacks
from gpuinv.jobs.site import Site
from gpuinv.methods.elastic import ElasticInversion
from gpuinv.methods.impedance import check_samples
from gpuinv.methods.stack_model import StackModel, log_ratio, one_length
from gpuinv.methods.statistics import Noise, coherent_share, rms
from gpuinv.methods.tie import MIN_TIE_SAMPLES, Tie
from gpuinv.methods.tiles import Window
from gpuinv.methods.trends import Trends, trends_from_logs

_SHRINKAGE = 0.9  # of the correlation between stacks' misfits, which comes from few samples


class Inputs(Site):
    """Every file of a job, read and checked against the others."""

    def __init__(self, job: Job) -> None:
        self.job, self.stacks = job, open_stacks(job)
        super().__init__(job, self.stacks.survey)
        check_samples(len(self.times))
        self.stacks.prepare(self)
        self.dt, labels = self.survey.file.dt, self.stacks.labels
        for key, given in (
            ("wavelet.files", job.wavelet.files),
            ("noise_std", job.inversion.noise_std),
        ):
            if isinstance(given, list) and len(given) != len(labels):
                raise InputError(
                    f"{key} lists {len(given)}, but the stacks are {', '.join(labels)}."
                )
        self.logs = complete_logs(self.wells, job.trends.lithology, self.notes)
        self.truths = {name: self.open_truth(file) for name, file in job.truth or []}
        near = self.stacks.read(
            wavelets.wavelet_traces(self.survey, self.tie_window, self.wells), self.tie_window
        )
        for label, stack in zip(labels, near.swapaxes(0, 1), strict=True):
            if np.isnan(stack).all():
                raise InputError(
                    f"The {label} stack has no data near the wells in the tie's window, so it has "
                    "no wavelet. Check the mute, or leave that stack out."
                )
        self.levels = np.array([rms(stack) for stack in near.swapaxes(0, 1)], np.float32)
        self.bases = [
            wavelets.base_wavelet(job.wavelet.of_stack(row), self.dt, near[:, row])
            for row in range(len(labels))
        ]
        # The full stack has a scale of its own, so a wavelet that is given lends it only its shape.
        self.full_wavelet = job.wavelet.of_stack(len(labels) // 2).model_copy(
            update={"scale": None}
        )
        self.full_base = wavelets.base_wavelet(self.full_wavelet, self.dt, self.full_stack(near))

    def seismic(self, block: Window | tuple[np.ndarray, ...]) -> np.ndarray:
        return self.stacks.read(self.survey.index[block], self.window)

    @cached_property
    def neighbours(self) -> list[np.ndarray]:
        """The stacks in each of the site's patches."""
        return [self.seismic(patch) for patch in self.patches()]

    def full_stack(self, stacks: np.ndarray) -> np.ndarray:
        """The mean of the (..., stack, time) stacks, each at the same RMS."""
        count = np.isfinite(stacks).sum(axis=-2, dtype=np.float32)
        balanced = stacks * (self.levels.mean() / self.levels)[:, None]
        return np.nansum(balanced, axis=-2) / np.where(count > 0, count, np.float32(np.nan))


@dataclass(frozen=True)
class Model:
    """`wells` carry the times of `timing`, the full stack's tie. `ties` has one for each stack.

    `backgrounds` are of Zp, and of the deviations of Zs and density from their trends on it.
    """

    wells: list[ElasticWell]
    timing: Tie
    ties: list[Tie]
    trends: Trends
    stacks: StackModel
    backgrounds: list[Background]

    def background(
        self, block: Window | tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """(..., 3, time) ln(Zp, Zs, rho), and the error variance of the first."""
        (zp, variance), *deviations = (background(block) for background in self.backgrounds)
        earth = self.trends.line(np.log(zp))
        for row, (deviation, _) in enumerate(deviations, 1):
            earth[..., row, :] += np.log(deviation)
        return earth, variance

    def inversion(self, inputs: Inputs, cells: Window | tuple[np.ndarray, ...]) -> ElasticInversion:
        """Solved about the mean Vs/Vp of these cells."""
        ratios, chosen = log_ratio(self.background(cells)[0]), inputs.job.inversion
        profile = ratios.reshape(-1, len(inputs.times)).mean(axis=0, dtype=float)
        return ElasticInversion(self.stacks, profile, chosen.exact, chosen.gas_drop)


def build_model(
    inputs: Inputs, wells: Sequence[ElasticWell], limits: wavelets.TieSettings
) -> Model:
    """Move the wells onto the full stack within the limits, then tie each stack as they lie."""
    job, angles, dt = inputs.job, inputs.stacks.angles, inputs.dt
    times = inputs.survey.file.axis[inputs.tie_window]
    traces = np.array([w.well.trace(inputs.tie_window, inputs.stacks.read) for w in wells])
    middle = float(np.sqrt(np.mean(angles**2)))
    logs = [well.at_angle(middle, dt) for well in wells]
    timing = wavelets.tie(
        logs, list(inputs.full_stack(traces)), times, inputs.full_base, inputs.full_wavelet, limits
    )
    wells = [well.retimed(tied.log.time) for well, tied in zip(wells, timing.wells, strict=True)]
    ties = []
    for row, (angle, label) in enumerate(zip(angles, inputs.stacks.labels, strict=True)):
        # A well in this stack's mute leaves its wavelet to the others.
        counts = [
            np.isfinite(t[row, w.well.log.covers(times)]).sum()
            for t, w in zip(traces, wells, strict=True)
        ]
        live = np.flatnonzero(np.array(counts) >= min(max(counts), MIN_TIE_SAMPLES + 6))
        logs, settings = [wells[n].at_angle(angle, dt) for n in live], job.wavelet.of_stack(row)
        try:
            ties.append(
                wavelets.tie(
                    logs,
                    list(traces[live, row]),
                    times,
                    inputs.bases[row],
                    settings,
                    wavelets.AS_TIED,
                )
            )
        except InputError as error:
            raise InputError(f"In the {label} stack: {error}") from None

    trends = _trends(inputs, wells)
    prior = inputs.prior([well.well.log for well in wells])
    prior = replace(
        prior,
        std=trends.zp_std,
        correlation_time=job.inversion.correlation_time or prior.correlation_time,
    )
    noises = _noises(inputs, ties)
    shapes = one_length([tie.wavelet for tie in ties])
    stacks = StackModel(
        angles,
        shapes,
        dt,
        trends.covariance,
        prior,
        noises,
        _correlation(ties),
        inputs.lengths,
        _coherent(inputs, noises),
    )
    backgrounds = [inputs.background([well.well for well in wells])]
    for row in (1, 2):
        deviations = [
            replace(w.well, log=w.log((w.earth - trends.line(w.earth[0]))[row])) for w in wells
        ]
        backgrounds.append(inputs.background(deviations, with_trend=False))
    return Model(list(wells), timing, ties, trends, stacks, backgrounds)


def without_well(inputs: Inputs, model: Model, well: ElasticWell) -> Model:
    """The model of the other wells, on their tied times. They alone predict any missing shear."""
    others = [other.well for other in model.wells if other is not well]
    return build_model(inputs, complete_logs(others, inputs.job.trends.lithology), wavelets.AS_TIED)


def sampled_earth(
    inputs: Inputs, wells: Sequence[ElasticWell]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All wells' (3, sample) ln(Zp, Zs, rho), their changes, and where they were measured."""

    def joined(series: list[np.ndarray]) -> np.ndarray:
        return np.hstack(
            inputs.sampled_logs([w.log(s) for w, s in zip(wells, series, strict=True)])
        )

    logs, changes = np.array([joined([w.earth[row] for w in wells]) for row in range(3)]).swapaxes(
        0, 1
    )
    measured = [joined([1.0 * w.measured[row] for w in wells])[0] > 0.9 for row in range(3)]
    return logs, changes, np.array(measured)


def _trends(inputs: Inputs, wells: Sequence[ElasticWell]) -> Trends:
    chosen = inputs.job.trends
    fitted = trends_from_logs(*sampled_earth(inputs, wells), (chosen.zs_slope, chosen.rho_slope))
    return replace(
        fitted,
        zp_std=inputs.job.inversion.prior_std or fitted.zp_std,
        zs_scatter=chosen.zs_scatter or fitted.zs_scatter,
        rho_scatter=chosen.rho_scatter or fitted.rho_scatter,
    )


def _noises(inputs: Inputs, ties: Sequence[Tie]) -> list[Noise]:
    levels = np.resize(np.array(inputs.job.inversion.noise_std or 0.0), len(ties)).tolist()
    for level, tie in zip(levels, ties, strict=True):
        wavelets.check_noise(level, tie)
    return [
        replace(t.noise, std=level or t.noise.std) for level, t in zip(levels, ties, strict=True)
    ]


def _correlation(ties: Sequence[Tie]) -> np.ndarray:
    """Of the stacks' misfits at the wells. Samples that a stack lacks count as uncorrelated."""
    names = sorted({well.log.name for tie in ties for well in tie.wells})
    misfits = np.zeros((len(ties), len(names), len(ties[0].wells[0].used)))
    for own, tie in zip(misfits, ties, strict=True):
        for well in tie.wells:
            own[names.index(well.log.name), well.used] = (well.seismic - well.synthetic)[well.used]
    flat = misfits.reshape(len(ties), -1)
    flat /= np.linalg.norm(flat, axis=1, keepdims=True)
    return _SHRINKAGE * flat @ flat.T + (1 - _SHRINKAGE) * np.eye(len(ties))


def _coherent(inputs: Inputs, noises: Sequence[Noise]) -> float:
    if not any(inputs.lengths):
        return 0.0
    patches = inputs.neighbours
    return float(
        np.mean(
            [
                coherent_share((p[:, :, row] for p in patches), noise.std)
                for row, noise in enumerate(noises)
            ]
        )
    )
