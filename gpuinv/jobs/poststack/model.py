"""What the wells and settings make of a post-stack job: wavelet, background, prior and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpuinv._errors import warn
from gpuinv.jobs import wavelet as wavelets
from gpuinv.jobs.background import Background
from gpuinv.jobs.poststack.settings import Job
from gpuinv.jobs.scores import AtWell
from gpuinv.jobs.site import Site, open_in_time
from gpuinv.jobs.survey import Survey
from gpuinv.jobs.wells import Well
from gpuinv.methods import statistics
from gpuinv.methods.empirical_bayes import check_scale
from gpuinv.methods.impedance import ImpedanceInversion, check_samples
from gpuinv.methods.missing import with_gaps
from gpuinv.methods.statistics import Noise, Prior
from gpuinv.methods.tie import Tie
from gpuinv.methods.tiles import Window

_NOISE_WITHOUT_WELLS = 0.5  # of the seismic's RMS, as in a good tie


class Inputs(Site):
    """Every file of a job, read and checked against the others."""

    def __init__(self, job: Job) -> None:
        file = open_in_time("[seismic]", job.seismic)
        super().__init__(job, Survey(file))
        check_samples(len(self.times))
        self.job, self.truth = job, self.open_truth(job.truth) if job.truth else None
        near = wavelets.wavelet_traces(self.survey, self.tie_window, self.wells)
        self.base = wavelets.base_wavelet(job.wavelet, file.dt, file.read(near, self.tie_window))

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
        logs, traces = [w.log for w in wells], [w.trace(inputs.tie_window) for w in wells]
        times = inputs.survey.file.axis[inputs.tie_window]
        tie = wavelets.tie(logs, traces, times, inputs.base, job.wavelet, limits)
        wells = [replace(well, log=tied.log) for well, tied in zip(wells, tie.wells, strict=True)]
    background = inputs.background(wells)
    if tie:
        wavelet, prior, noise = tie.wavelet, inputs.prior([w.log for w in wells]), tie.noise
    else:
        wavelet, prior, noise = _without_wells(inputs)
    chosen = job.inversion
    prior = Prior(
        chosen.prior_std or prior.std,
        chosen.correlation_time or prior.correlation_time,
        prior.cutoff,
    )
    if tie:
        wavelets.check_noise(chosen.noise_std, tie)
    noise = replace(noise, std=chosen.noise_std or noise.std)
    if any(inputs.lengths):
        noise = replace(
            noise,
            coherent=statistics.coherent_share(map(inputs.seismic, inputs.patches()), noise.std),
        )
    return Model(list(wells), tie, wavelet, background, prior, noise)


def leave_out(inputs: Inputs, model: Model, well: Well) -> AtWell:
    """Invert at a well with the wavelet, prior and background of the other wells only.

    The well keeps its tied times, or there would be nothing to compare sample by sample.
    """
    blind = build_model(inputs, [w for w in model.wells if w is not well], wavelets.AS_TIED)
    block, path = inputs.block_around(well)
    background, variance = blind.background(block)
    volumes = blind.inversion(inputs).invert(inputs.seismic(block), background, variance)
    volumes["zp_background"] = background
    return AtWell(inputs.on_samples(well.log), {name: v[path] for name, v in volumes.items()})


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
