"""What the wells and settings make of a post-stack job: wavelet, background, prior and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.io.segy import SegyFile
from gpuinv.jobs import wavelet as wavelets
from gpuinv.jobs.background import Background, load_horizons
from gpuinv.jobs.poststack.settings import Job
from gpuinv.jobs.settings import reading
from gpuinv.jobs.survey import Survey
from gpuinv.jobs.velocity import VelocityTrend
from gpuinv.jobs.wells import Well, load_wells
from gpuinv.methods import statistics
from gpuinv.methods.background import lowpass
from gpuinv.methods.empirical_bayes import check_scale
from gpuinv.methods.impedance import ImpedanceInversion, check_samples
from gpuinv.methods.missing import with_gaps
from gpuinv.methods.poststack import lateral_lengths
from gpuinv.methods.statistics import Noise, Prior
from gpuinv.methods.tie import Tie
from gpuinv.methods.tiles import Window

_MAX_COHERENT = 0.95
_NOISE_WITHOUT_WELLS = 0.5  # of the seismic's RMS, as in a good tie


class Inputs:
    """Every file of a job, read and checked against the others."""

    def __init__(self, job: Job) -> None:
        self.job = job
        with reading("[seismic]"):
            file = SegyFile(job.seismic.path, **job.seismic.options("window"))
            if file.domain == "depth":
                raise InputError(
                    f"{file.path}: it is read as depth ({file.domain_reason}), but inversion "
                    "needs two-way time. Convert it, "
                    "or set domain = 'time' if it is in time after all."
                )
            if file.dt >= 0.1:
                raise InputError(f"{file.path}: dt is in seconds, so {file.dt:g} is too coarse.")
            if abs(file.start) > 60:
                raise InputError(
                    f"{file.path}: start is in seconds, so {file.start:g} is too late."
                )
            axis = file.axis
        self.survey = survey = Survey(file)
        self.notes = {file.path.name: file.notes}
        self.wells = load_wells(job.wells, survey, self.notes)
        self.horizon_names, self.horizons = load_horizons(job.horizons, survey, self.notes)
        velocity, cutoff = job.background.velocity, job.background.cutoff
        self.trend = VelocityTrend(velocity, survey, cutoff, self.notes) if velocity else None
        if job.seismic.window or not self.wells:
            self.window = survey.window(job.seismic.window or (axis[0], axis[-1]), "the window")
        else:
            self.window = survey.window(self.logged_span(), "the wells' logged interval")
            file.notes.append("inverted over the logged interval (override: window)")
        self.times = axis[self.window]
        check_samples(len(self.times))
        self.tie_window = (
            survey.window(job.tie.window, "tie.window") if job.tie.window else self.window
        )
        self.lengths = lateral_lengths(job.inversion.lateral_length, survey.shape)
        self.truth = self._open_truth()
        self.base = wavelets.base_wavelet(job.wavelet, survey, self.tie_window, self.wells)

    def logged_span(self) -> tuple[float, float]:
        """The times that logs reach anywhere, once carried along the horizons."""
        tops, bases = np.array([well.log.time[[0, -1]] for well in self.wells]).T
        if self.horizon_names:
            crossings = np.array([well.horizon_times(self.horizons) for well in self.wells])
            tops = tops + self.horizons[..., 0].min() - crossings[:, 0]
            bases = bases + self.horizons[..., -1].max() - crossings[:, -1]
        return float(tops.min()), float(bases.max())

    def _open_truth(self) -> SegyFile | None:
        if self.job.truth is None:
            return None
        truth, file = SegyFile(self.job.truth.path, **self.job.truth.options()), self.survey.file
        ours, theirs = ([*f.axes.values(), f.axis] for f in (file, truth))
        if len(ours) != len(theirs) or not all(map(np.array_equal, ours, theirs)):
            raise InputError(
                f"{truth.path}: its geometry differs from that of {file.path.name}. Remove the "
                "truth from the job unless the true impedance of this seismic is known."
            )
        return truth

    def seismic(self, block: Window | tuple[np.ndarray, ...]) -> np.ndarray:
        return self.survey.file.read(self.survey.index[block], self.window)


@dataclass(frozen=True)
class Model:
    """`wells` carry their tied times. `tie` is None without wells."""

    wells: list[Well]
    tie: Tie | None
    wavelet: np.ndarray
    background: Background
    prior: Prior
    noise: Noise

    def inversion(self, inputs: Inputs) -> ImpedanceInversion:
        return ImpedanceInversion(
            self.wavelet,
            inputs.survey.file.dt,
            len(inputs.times),
            self.prior,
            self.noise,
            inputs.lengths,
            float(inputs.job.inversion.blocky),
        )


def build_model(inputs: Inputs, wells: Sequence[Well], limits: wavelets.TieSettings) -> Model:
    """Tie these wells within the limits, and estimate whatever the job leaves open."""
    job, tie = inputs.job, None
    if wells:
        tie = wavelets.tie(wells, inputs.tie_window, inputs.base, job.wavelet, limits)
        wells = [replace(well, log=tied.log) for well, tied in zip(wells, tie.wells, strict=True)]
    background = Background(
        job.background, inputs.survey, inputs.times, wells, inputs.horizons, inputs.trend
    )
    if tie:
        wavelet, prior, noise = tie.wavelet, _prior_from_wells(inputs, wells), tie.noise
    else:
        wavelet, prior, noise = _without_wells(inputs)
    chosen = job.inversion
    prior = Prior(
        chosen.prior_std or prior.std,
        chosen.correlation_time or prior.correlation_time,
        prior.cutoff,
    )
    if tie and chosen.noise_std and chosen.noise_std < noise.std / 3:
        warn(
            f"noise_std is {chosen.noise_std:.3g}, but the wells tie with a misfit of "
            f"{noise.std:.3g} "
            "in seismic amplitude. The result will fit noise, and its bounds will be too narrow."
        )
    noise = replace(noise, std=chosen.noise_std or noise.std)
    if any(inputs.lengths):
        noise = replace(noise, coherent=_coherent_share(inputs, noise.std))
    return Model(list(wells), tie, wavelet, background, prior, noise)


def _prior_from_wells(inputs: Inputs, wells: Sequence[Well]) -> Prior:
    dt, cutoff = inputs.survey.file.dt, inputs.job.background.cutoff
    inside, whole = [], []
    for log in (well.log for well in wells):
        times = np.arange(log.time[0], log.time[-1], dt)
        values = log.upscaled(times, dt)
        whole.append(np.where(log.covers(times), values - lowpass(values, dt, cutoff), np.nan))
        inside.append(whole[-1][(times >= inputs.times[0]) & (times <= inputs.times[-1])])
    return statistics.prior_from_logs(
        [s for s in inside if np.isfinite(s).sum() >= 16] or whole, dt, cutoff
    )


def _without_wells(inputs: Inputs) -> tuple[np.ndarray, Prior, Noise]:
    job, cells, dt = inputs.job, inputs.survey.spread(), inputs.survey.file.dt
    seismic, wavelet = inputs.seismic(cells), job.wavelet.untied(inputs.base)
    level = statistics.rms(with_gaps(seismic))
    noise_std = job.inversion.noise_std or _NOISE_WITHOUT_WELLS * level
    prior = Prior(
        job.inversion.prior_std or statistics.TYPICAL_STD,
        job.inversion.correlation_time or statistics.TYPICAL_CORRELATION_TIME,
        job.background.cutoff,
    )
    assumed = (
        []
        if job.inversion.noise_std
        else [f"noise at {_NOISE_WITHOUT_WELLS:.0%} of the seismic's RMS"]
    )
    signal = np.sqrt(max(level**2 - noise_std**2, 0.01 * level**2))
    scale = signal / prior.seismic_std(wavelet, dt)
    if job.wavelet.scale is None:
        assumed.append(f"a wavelet scale that gives ln(impedance) a spread of {prior.std:g}")
    else:
        prior, scale = replace(prior, std=prior.std * scale / job.wavelet.scale), job.wavelet.scale
        check_scale(prior)
    if job.wavelet.phase is None and job.wavelet.file is None:
        assumed.append("zero phase" + " and normal polarity" * (job.wavelet.polarity == "auto"))
    if assumed:
        warn(f"With no well to tie, the result rests on assumptions: {'; '.join(assumed)}.")
    return scale * wavelet, prior, Noise(noise_std, statistics.MAX_COLOURED)


def _coherent_share(inputs: Inputs, noise_std: float) -> float:
    """The share of the noise that neighbours have in common: what their differences do not show."""
    blocks = (
        inputs.survey.around(cell, (8, 8)) for cell in zip(*inputs.survey.spread(9), strict=True)
    )
    levels = [statistics.incoherent_std(with_gaps(inputs.seismic(block))) for block in blocks]
    known = [level for level in levels if level]
    own = float(np.median(known)) if known else 0.0
    return float(np.clip(1 - (own / noise_std) ** 2, 0, _MAX_COHERENT))
