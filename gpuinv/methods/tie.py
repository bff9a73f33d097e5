"""Tie wells to seismic: a bulk shift and a bounded stretch for each, and one wavelet for all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from gpuinv._errors import InputError, warn
from gpuinv.methods import wavelets
from gpuinv.methods.statistics import Noise, noise_from_residuals, rms
from gpuinv.methods.timedepth import TimeLog
from gpuinv.physics.convolution import synthetic
from gpuinv.physics.wavelets import envelope_delay, mean_frequency, rotate_phase

MIN_TIE_SAMPLES = 24
_KNOT_SPACING = 0.12  # s
_PHASE_SPREAD = 45.0  # degrees by which processed data may miss zero phase
# The gain in log-likelihood that shift, phase and scale find in 1 of 10 unrelated traces.
# A least-squares wavelet finds more: the second, over all the wells' independent samples.
_BY_CHANCE, _BY_SHAPE = 5.0, 75.0


@dataclass(frozen=True)
class WellTie:
    """A log on its tied times. `used` marks the samples of the traces that the tie is made on.

    `chance` is the correlation that a log with no bearing on the trace may reach.
    """

    log: TimeLog
    used: np.ndarray
    seismic: np.ndarray
    synthetic: np.ndarray
    shift: float
    stretch: float
    chance: float

    @property
    def correlation(self) -> float:
        return float(np.corrcoef(self.seismic[self.used], self.synthetic[self.used])[0, 1])

    @property
    def real(self) -> bool:
        return self.correlation > self.chance

    @property
    def good(self) -> bool:
        return self.real and self.correlation >= wavelets.WEAK_TIE


@dataclass(frozen=True)
class Tie:
    """`misfit` is the RMS of seismic less synthetic. The noise is that, raised for the fit."""

    wavelet: np.ndarray
    noise: Noise
    wells: list[WellTie]
    misfit: float
    polarity_stated: bool


class _Well:
    """One log against its trace, under trial time corrections."""

    def __init__(self, log: TimeLog, trace: np.ndarray, times: np.ndarray, margin: int) -> None:
        self.log, self.trace, self.margin = log, trace, margin
        self.dt = float(times[1] - times[0])
        self.times = times
        self.padded = times[0] + self.dt * np.arange(-margin, len(times) + margin)
        self.fine = log.antialiased(self.dt)
        self.knots, self.moves = times[[0, -1]], np.zeros(2)
        self.shift = self.stretch = 0.0
        self.select()

    def select(self) -> None:
        """Use the samples that have both seismic and log, keeping clear of the log's ends."""
        log_time = self.times - np.interp(self.times, self.knots, self.moves)
        inset = self.log.covers(log_time - 2 * self.dt) & self.log.covers(log_time + 2 * self.dt)
        self.used = inset & self.log.covers(log_time) & np.isfinite(self.trace)
        self.observed = self.trace[self.used]
        if self.used.sum() < MIN_TIE_SAMPLES or not np.ptp(self.observed):
            raise InputError(
                f"Well {self.log.name}: its logs span {self.log.time[0]:.3f}-"
                f"{self.log.time[-1]:.3f} s and share {self.used.sum()} live samples with the "
                f"seismic at {self.times[0]:.3f}-{self.times[-1]:.3f} s; a tie needs "
                f"{MIN_TIE_SAMPLES}. Check the window, md_range, the checkshot and the well's "
                "position, and that a deviated well has its deviation."
            )
        if np.ptp(self.series()) < 1e-6:
            raise InputError(f"Well {self.log.name}: its logs are constant, so it cannot be tied.")

    def series(self, moves: np.ndarray | float | None = None) -> np.ndarray:
        """ln(impedance) on the padded axis, with the log moved later by so much at each knot."""
        moves = self.moves if moves is None else np.broadcast_to(moves, self.knots.shape)
        return np.interp(self.padded - np.interp(self.padded, self.knots, moves), *self.fine)

    def response(self, wavelet: np.ndarray, moves: np.ndarray | float | None = None) -> np.ndarray:
        return synthetic(self.series(moves), wavelet)[self.margin : -self.margin]

    def lagged(self, samples: int) -> np.ndarray:
        matrix = wavelets.lagged_reflectivity(self.series(), samples)
        return matrix[self.margin : -self.margin][self.used]

    def chance(self, gain: float, share: float) -> float:
        """The correlation that gains so much, where this share of the samples is independent."""
        return float(np.sqrt(-np.expm1(-2 * gain / (share * self.used.sum()))))

    def tied_log(self) -> TimeLog:
        return self.log.retimed(
            self.log.time + np.interp(self.log.time, self.knots - self.moves, self.moves)
        )


def _evidence(correlation: np.ndarray | float, independent: float) -> np.ndarray:
    """The gain in log-likelihood that a positive correlation is worth."""
    return -independent / 2 * np.log1p(-(np.clip(correlation, 0, 0.999) ** 2))


def _align(wells: list[_Well], base: np.ndarray, phases: np.ndarray, max_shift: float) -> float:
    """Set each well's bulk shift, and return the phase that they share.

    Shift and phase trade against each other, so both have a prior: small shifts, and a phase
    near 0 or 180 degrees.
    """
    angle = np.radians(phases)[:, None]
    total = -0.5 * (((phases + 90) % 180 - 90) / _PHASE_SPREAD) ** 2
    quadrature, best = rotate_phase(base, 90), []
    for well in wells:
        half = int(np.ceil(max_shift / (well.dt / 8)))
        shifts = np.linspace(-max_shift, max_shift, 2 * half + 1)
        pair = np.array(
            [[well.response(w, s)[well.used] for s in shifts] for w in (base, quadrature)]
        )
        mix = np.hstack([np.cos(angle), np.sin(angle)])
        energy = np.einsum("pa,abs,pb->ps", mix, np.einsum("ast,bst->abs", pair, pair), mix)
        correlation = (
            mix
            @ (pair @ well.observed)
            / np.sqrt(energy * (well.observed @ well.observed) + 1e-300)
        )
        score = _evidence(correlation, well.used.sum() * wavelets.independent_share(base))
        score = score - 2 * (shifts / (max_shift or 1)) ** 2 + 1e-6 * correlation
        total = total + score.max(axis=1)
        best.append(shifts[score.argmax(axis=1)])
    choice = int(total.argmax())
    for well, shifts in zip(wells, best, strict=True):
        well.shift = float(shifts[choice])
        well.moves = np.full(2, well.shift)
        well.select()
        if max_shift and abs(well.shift) >= max_shift * 0.99:
            warn(
                f"Well {well.log.name}: the bulk shift stopped at its limit of "
                f"{1e3 * max_shift:g} ms. Check the checkshot's datum, or raise max_shift."
            )
    return float(phases[choice])


def _stretch(well: _Well, wavelet: np.ndarray, max_stretch: float, max_shift: float) -> int:
    """Stretch the log if the data ask for it by the BIC; returns the parameters spent."""
    first, last = well.times[well.used][[0, -1]]
    legs = max(round((last - first) / _KNOT_SPACING), 1)
    independent = well.used.sum() * wavelets.independent_share(wavelet)
    before = well.knots, well.moves
    well.knots = np.linspace(first, last, legs + 1)
    reach = max_stretch * (last - first) / legs

    def moves(x: np.ndarray) -> np.ndarray:
        walk = np.r_[0, np.cumsum(x[1:])]
        return np.clip(
            well.shift + reach * (x[0] + walk - walk.mean()), -max_shift - reach, max_shift + reach
        )

    def cost(x: np.ndarray) -> float:
        response = well.response(wavelet, moves(x))[well.used]
        return 2 * x @ x - float(_evidence(np.corrcoef(response, well.observed)[0, 1], independent))

    start = np.zeros(legs + 1)
    bounds = [(-1, 1) if max_shift else (0, 0), *[(-1, 1)] * legs]
    fit = scipy.optimize.minimize(
        cost, start, method="L-BFGS-B", bounds=bounds, options={"eps": 1e-3, "ftol": 1e-5}
    )
    if cost(start) - (fit.fun - 2 * fit.x @ fit.x) <= legs / 2 * np.log(independent):
        well.knots, well.moves = before
        return 0
    well.moves = moves(fit.x)
    well.shift = float(well.moves.mean())
    well.stretch = float(np.abs(np.diff(well.moves) / np.diff(well.knots)).max())
    well.select()
    return legs


def tie_wells(
    logs: Sequence[TimeLog],
    traces: Sequence[np.ndarray],
    times: np.ndarray,
    base: np.ndarray,
    *,
    least_squares: bool = True,
    phases: np.ndarray | None = None,
    scale: float | None = None,
    max_shift: float = 0.024,
    max_stretch: float = 0.05,
    check_delay: bool = True,
) -> Tie:
    """Tie each log to its trace (NaN where absent), sampled at `times`.

    The wavelet is `base` rotated to the best of `phases` and scaled to the seismic, unless `scale`
    is given. With `least_squares` its whole shape is then fitted.
    """
    wells = [_Well(log, trace, times, len(base)) for log, trace in zip(logs, traces, strict=True)]
    phases = np.arange(-178.0, 181, 2) if phases is None else phases
    phase = _align(wells, base, phases, max_shift)

    def fit_wavelet() -> wavelets.WaveletFit:
        observed = [well.observed for well in wells]
        responses = [well.lagged(len(base)) for well in wells]
        if least_squares:
            return wavelets.least_squares_wavelet(observed, responses, base)
        shape = rotate_phase(base, phase)
        seen, response = np.concatenate(observed), np.vstack(responses) @ shape
        gain = scale or seen @ response / (response @ response)
        if scale and not 0.5 < (best := seen @ response / (response @ response)) / scale < 2:
            warn(f"The wavelet's scale is set to {scale:.3g}, but the wells call for {best:.3g}.")
        if gain <= 0:
            raise InputError(
                "The wells' synthetics do not correlate with the seismic at this phase and "
                "polarity. Leave both out, so that they are estimated."
            )
        fitted = 2 / (len(seen) * wavelets.independent_share(base))
        return wavelets.WaveletFit(
            gain * shape, wavelets.unbiased_noise(seen, seen - gain * response, fitted)
        )

    fit = fit_wavelet()
    spent = (
        sum(_stretch(w, fit.wavelet, max_stretch, max_shift) for w in wells) if max_stretch else 0
    )
    fit = fit_wavelet() if spent else fit
    distinct = wavelets.independent_share(base)
    independent = distinct * sum(len(well.observed) for well in wells)
    luck = _BY_CHANCE + least_squares * _BY_SHAPE / independent
    ties = [
        WellTie(
            w.tied_log(),
            w.used,
            w.trace,
            w.response(fit.wavelet),
            w.shift,
            w.stretch,
            w.chance(luck, distinct),
        )
        for w in wells
    ]
    delay = envelope_delay(fit.wavelet) * wells[0].dt
    late = abs(delay) > max(0.003, 0.1 / mean_frequency(fit.wavelet, wells[0].dt))
    if least_squares and check_delay and late:
        held = any(abs(well.shift) >= max_shift - well.dt for well in wells)
        warn(
            f"The wavelet peaks {1e3 * delay:+.0f} ms from time zero. The impedance follows the "
            "logs' times, and is offset by that much from the seismic's events. "
            + (
                "A shift is at or near its limit: check the checkshot's datum, or raise "
                "tie.max_shift."
                if held
                else "Unless the seismic's wavelet is like that, centre it with wavelet.kind = "
                "'statistical'."
            )
        )
    residuals = [(tie.seismic - tie.synthetic)[tie.used] for tie in ties]
    spent += len(wells) if max_shift else 0
    share = spent / independent
    level = fit.noise_std * np.sqrt(1 + 2 * min(share, 0.5))
    noise = noise_from_residuals(residuals, fit.wavelet, float(level))
    stated = not least_squares and bool(np.ptp(phases) < 179)
    return Tie(fit.wavelet, noise, ties, rms(np.concatenate(residuals)), stated)


def warn_of_weak_ties(tie: Tie) -> None:
    """Say plainly which wells tie too poorly to lean on, and which not at all."""
    check = "Check the logs, the checkshot, the deviation survey and the well's position."
    for well in (well for well in tie.wells if not well.good):
        found = f"tie at well {well.log.name}: correlation {well.correlation:.2f}"
        if not well.real:
            found += f", where chance alone gives up to {well.chance:.2f}"
        if any(other.real for other in tie.wells):
            settled = tie.polarity_stated or any(other.good for other in tie.wells)
            warn(
                f"{'Weak' if well.real else 'No'} {found}. The misfit counts as noise, so the "
                "result stays nearer the background and its bounds are wider. "
                + "Phase and polarity are uncertain too. " * (not settled)
                + check
            )
        elif tie.polarity_stated:
            warn(
                f"No {found}. Nothing confirms the wavelet that the job states. The misfit counts "
                f"as noise, unless inversion.noise_std is given. {check}"
            )
        else:
            warn(
                f"No {found}. Phase and polarity are undetermined, so do not trust what the result "
                f"adds to the background: it may be worse than nothing. {check} Or, if you know "
                "them, state the wavelet's phase, polarity and scale in [wavelet], with "
                "inversion.noise_std."
            )
