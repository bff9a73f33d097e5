"""The public call of full-waveform inversion, and its result."""

from collections import deque
from collections.abc import Sequence

import numpy as np
import xarray as xr

from gpuinv.methods.anisotropy import Anisotropy
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.engine import Engine
from gpuinv.methods.fwi.ensemble import Ensemble, Spread
from gpuinv.methods.fwi.inversion import Inversion, State
from gpuinv.methods.fwi.options import Setup
from gpuinv.methods.fwi.stages import WaveformStage
from gpuinv.methods.records import Records, checked_model, on_grid
from gpuinv.methods.shots import MEMORY_GB, Acquisition


def result(
    inversion: Inversion, state: State, others: dict[str, np.ndarray], like: ArrayLike
) -> xr.Dataset:
    """Its model, `others` and the history, on the coordinates of `like` if it has any."""
    setup, model = inversion.setup, inversion.model(state)
    models = {n: (v, "m/s") for n, v in ({"velocity": setup.velocity(model)} | others).items()}
    if setup.salt is not None:
        models["salt_fraction"] = (model.share(max(setup.records.survey.spacing)), "1")
    found = on_grid(models, setup.records.survey, like).assign_attrs(backend=setup.engine.backend)
    legs = [setup.legs[int(number)] for number in state.history[:, 0]]
    found["misfit"] = ("iteration", state.history[:, 1], {"units": "1"})
    return found.assign_coords(
        band=("iteration", [leg.corner for leg in legs], {"units": "Hz"}),
        stage=("iteration", [leg.stage + 1 for leg in legs], {"units": "1"}),
        wave_solves=("iteration", state.history[:, 2].astype(int), {"units": "1"}),
    )


def invert_waveforms(
    gathers: ArrayLike,
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    sources: ArrayLike,
    receivers: ArrayLike,
    wavelet: ArrayLike,
    dt: float | None = None,
    *,
    bands: Sequence[float] | None = None,
    iterations: int | None = None,
    misfit: str = "least_squares",
    smoothing: float | Sequence[float] = 0.0,
    total_variation: float = 0.0,
    stages: Sequence[WaveformStage] | None = None,
    velocity_range: tuple[float, float] | None = None,
    frozen: ArrayLike | None = None,
    salt_mask: ArrayLike | None = None,
    offset_range: tuple[float, float] | None = None,
    mute: ArrayLike | None = None,
    estimate_source: bool = False,
    amplitude_correction: bool = False,
    shots_per_blend: int = 1,
    batch: int | None = None,
    optimiser: str | None = None,
    realisations: int = 0,
    start_std: float | None = None,
    start_correlation_length: float | Sequence[float] | None = None,
    seed: int = 0,
    density: ArrayLike | None = None,
    anisotropy: Anisotropy | None = None,
    order: int = 8,
    free_surface: bool = False,
    memory_gb: float = MEMORY_GB,
    backend: str = "auto",
) -> xr.Dataset:
    """Acoustic full-waveform inversion: the velocity whose shots best fit these.

    `gathers` is (shot, receiver, time) from t = 0, with NaN or zeros for a missing trace, and
    `velocity` is the start model. The other positional arguments, and the last six keywords, are
    those of `model_shots`; the density and the anisotropy stay fixed.

    Parameters
    ----------
    bands : the highest frequency of each band in Hz, increasing. Each runs on the coarsest grid
        that is accurate for it. By default 0.5, 0.8 and 1.3 times the data's mean frequency.
    iterations : how many in each band: by default 10, or 30 with Adam.
    misfit : "least_squares"; "correlation", which ignores each trace's amplitude; "envelope"; or
        "adaptive", which resists cycle skipping but resolves less.
    smoothing : metres of Gaussian smoothing of the update: one number, or one for each axis.
    total_variation : the strength of a pull towards a blocky update, as a share of the data's pull
        at each band's start. 0.3 is mild.
    stages : to run in turn, each with its own choice of the five above and more.
    velocity_range : the lowest and highest; by default 0.8 and 1.25 times the start model's.
    frozen : True, or over 0.5, where the velocity must not change, such as in water.
    salt_mask : the same in the start model's salt, for stages that treat it. By default it is
        found.
    offset_range : the nearest and farthest offset to use, in metres.
    mute : rows of (offset, start) or (offset, start, end); data between those times are kept.
    estimate_source : fit the wavelet to the data in each band. `wavelet` is then a first guess,
        which must have energy wherever the data do.
    amplitude_correction : scale the data, by offset, to the strength of the acoustic traces.
    shots_per_blend : the most shots to fire together, with random signs.
    batch : how many gathers each iteration draws; by default enough for every shot.
    optimiser : "lbfgs", the default; "steepest", with a parabolic line search; or "adam", which
        `shots_per_blend` and `batch` take.
    realisations : how many more inversions to run, from other start models, for P10 and P90.
    start_std, start_correlation_length : how wrong the start model may be, as a fraction, and over
        how many metres (for each axis, if they differ). By default both come from the update.

    Returns
    -------
    A Dataset with ``velocity``, and ``misfit`` at each band's start and after each iteration, along
    with its ``stage``, ``band`` and the ``wave_solves`` so far. It leaves out the total variation,
    and for least squares is the residual's energy over the data's. Realisations add
    ``velocity_p10`` and ``velocity_p90``, and stages that treat salt each cell's ``salt_fraction``.
    The attribute ``start_skipped_fraction`` is the share of first arrivals that the start model
    misses by over half a cycle, and ``backend`` is the one used.
    """
    start, density = checked_model(velocity, density, spacing)
    survey = Acquisition.checked(start.shape, spacing, sources, receivers)
    spread = Spread.checked(start.ndim, realisations, start_std, start_correlation_length)
    setup = Setup.checked(
        Records.checked(gathers, survey, wavelet, dt, offset_range, mute),
        start,
        Engine.checked(survey, density, anisotropy, order, free_surface, memory_gb, backend),
        WaveformStage(bands, iterations, misfit, smoothing, total_variation),
        stages=stages,
        velocity_range=velocity_range,
        frozen=frozen,
        salt_mask=salt_mask,
        optimiser=optimiser,
        estimate_source=estimate_source,
        amplitude_correction=amplitude_correction,
        shots_per_blend=shots_per_blend,
        batch=batch,
        seed=seed,
    )
    inversion, limits = Inversion(setup), {}
    skipping = inversion.check_start()
    (last,) = deque(inversion.states(), maxlen=1)
    if realisations:
        limits = Ensemble(setup, inversion.model(last), spread).bounds(realisations)
    found = result(inversion, last, limits, velocity)
    return found.assign_attrs(start_skipped_fraction=skipping.share)
