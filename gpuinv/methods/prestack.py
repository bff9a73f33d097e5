"""Pre-stack inversion and modelling: the public calls."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, check_choice, warn
from gpuinv.backend.device import small_matrices, use_backend
from gpuinv.backend.environment import cpu_count
from gpuinv.methods import arrays, avo
from gpuinv.methods.angles import MAX_ANGLE, live_ranges, stack_ranges
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.elastic import GAS_DROP, ElasticInversion
from gpuinv.methods.elastic_logs import NAMES, broadcast_rocks, check_rocks, checked_angles
from gpuinv.methods.elastic_volumes import ATTRIBUTES
from gpuinv.methods.empirical_bayes import ordinary_residuals, spread_about_line
from gpuinv.methods.gathers import gather_frame, on_frame, with_angles
from gpuinv.methods.impedance import check_samples
from gpuinv.methods.missing import absent_samples, with_gaps
from gpuinv.methods.poststack import as_grid, lateral_lengths
from gpuinv.methods.stack_model import StackModel, linear_weights, log_ratio, midway, one_length
from gpuinv.methods.stack_statistics import fit_to_stacks
from gpuinv.methods.statistics import Prior
from gpuinv.methods.tiles import plan_tiles
from gpuinv.methods.trends import TO_IMPEDANCES, TO_VELOCITIES
from gpuinv.methods.wavelets import tied_noise
from gpuinv.physics.convolution import convolve_interfaces
from gpuinv.physics.wavelets import rotate_phase

MAX_STACKS = 6
_GROUPS = 5
_TILE_SAMPLES = {False: 2**19, True: 2**22}  # by whether traces are coupled
_FIT_TRACES = 256


def _check_order(name: str, own: ArrayLike, angles: np.ndarray) -> None:
    """Refuse an `angle` coordinate that ranks things otherwise than `angles` does."""
    if (own := np.asarray(own)).dtype.kind not in "fiu":
        return
    sizes = np.abs(own.astype(float))
    if (np.subtract.outer(angles, angles) * np.subtract.outer(sizes, sizes) < 0).any():
        raise InputError(
            f"angles are {angles.round(1)}, but the {name} are in the order {own.round(1)}. Put "
            "them in one order."
        )


def _wavelet_list(wavelets: ArrayLike, angles: np.ndarray) -> list[ArrayLike]:
    """One wavelet for each angle."""
    wavelets, count = arrays.time_last("wavelets", wavelets), len(angles)
    if not hasattr(wavelets, "__len__") or not len(wavelets) or not np.ndim(wavelets[0]):
        return [wavelets] * count
    if len(wavelets) not in (1, count):
        raise InputError(
            f"There are {len(wavelets)} wavelets for {count} angles. Give one, or one for each "
            "angle as (angle, time)."
        )
    if isinstance(wavelets, xr.DataArray) and len(wavelets) > 1:
        wavelets = wavelets.fillna(0)  # xarray pads shorter ones with NaN
        if not np.ndim(wavelets.coords.get("relative_noise")) and np.ptp(wavelets.values, 0).any():
            wavelets = wavelets.drop_vars("relative_noise", errors="ignore")  # the first's alone
    given = list(wavelets) * (count // len(wavelets))
    labels = [getattr(wavelet, "coords", {}).get("angle") for wavelet in given]
    if all(label is not None and not label.ndim for label in labels):
        _check_order("wavelets", labels, angles)
    return given


def model_prestack(
    vp: ArrayLike,
    vs: ArrayLike,
    rho: ArrayLike,
    angles: ArrayLike,
    wavelets: ArrayLike,
    method: str = "zoeppritz",
) -> xr.DataArray:
    """Angle gathers (..., angle, time) of an earth of shape (..., time): primaries, with no losses.

    Each step reflects from midway between its two samples, by a `method` of `reflectivity`. Past
    the critical angle the wavelet's phase turns. `wavelets` is one, or one for each angle in
    the same order. The result has their units.

    >>> step = np.arange(8) > 3
    >>> gathers = model_prestack(2000 + 500 * step, 1000 + 500 * step, 2200, [0, 30], [1.0])
    >>> gathers.values[:, 3].round(3)
    array([0.07 , 0.019])
    """
    check_choice("method", method, avo.METHODS)
    rocks, like = broadcast_rocks(vp, vs, rho)
    degrees, dt = checked_angles(angles, 89), arrays.own_interval(like)
    given = _wavelet_list(wavelets, degrees)
    gathers = []
    for angle, wavelet in zip(degrees, (arrays.checked_wavelet(w, dt) for w in given), strict=True):
        found = np.asarray(
            avo.reflectivity(list(rocks[..., :-1]), list(rocks[..., 1:]), angle, method)
        )
        gathers.append(convolve_interfaces(found.real, wavelet))
        if found.imag.any():
            turned = rotate_phase(np.pad(wavelet, len(wavelet)), 90)
            gathers[-1] += convolve_interfaces(found.imag, turned)
    dims, coords = arrays.frame(like, arrays.own_interval(given[0]))
    frame = xr.DataArray(rocks[0], coords, dims)
    return with_angles(np.stack(gathers, axis=-2), frame, degrees, arrays.units_of(given[0]))


def invert_prestack(
    gathers: ArrayLike,
    angles: ArrayLike,
    wavelets: ArrayLike,
    vp: ArrayLike,
    vs: ArrayLike,
    rho: ArrayLike,
    *,
    dt: float | None = None,
    covariance: ArrayLike | None = None,
    noise_std: float | Sequence[float] | None = None,
    correlation_time: float | None = None,
    lateral_length: float | tuple[float, float] = 0,
    background_std: float = 0.0,
    exact: bool = False,
    gas_drop: float = GAS_DROP,
    backend: str = "auto",
) -> xr.Dataset:
    """Invert angle gathers or stacks for P-impedance, S-impedance, density and Vp/Vs, with bounds.

    The data are each angle's wavelet convolved with Fatti's coefficient at the background's Vs/Vp,
    plus noise. ln(vp, vs, rho) is Gaussian about the background, with the covariance
    `covariance` exp(-|t| / correlation_time - |x| / lateral_length).

    Parameters
    ----------
    gathers : (..., angle, time). NaN, dead traces and the zeros of a mute are missing data. More
        than six angles are averaged into five stacks.
    angles : the incidence of each, in degrees.
    wavelets : one, or one for each angle in the same order; of odd length, with time zero at the
        centre, and scaled so that seismic = wavelet * reflectivity.
    vp, vs, rho : the background, in shapes that broadcast against (..., time).
    dt : the sample interval in seconds; optional if the gathers have a time coordinate.
    covariance : 3 x 3, of ln(vp, vs, rho) about the background, as from `fit_trends`. By default
        the spread of Zp and the trend and scatter of Zs are fitted to the gathers, and density is
        given its typical share.
    noise_std : the noise level, one or one for each angle. By default it is the tie's for a wavelet
        from `estimate_wavelet`, and otherwise measured.
    correlation_time : in seconds; estimated if not given. Stating it turns off the fit of
        ``background_cutoff``, the frequency below which the background already matches the data.
    lateral_length : the correlation length in traces, or one for each of two lateral axes.
    background_std : the error in the background's ln(Zp) at frequencies that seismic cannot see.
        It widens all bounds in proportion.
    exact : refine the result with Zoeppritz's equation, and take the bounds from Laplace's
        approximation at each trace. It is far slower, and gains where contrasts are strong.
    gas_drop : the least relative fall in Zp that counts towards ``gas_probability``.
    backend : "auto", "cuda", "cpu" or "reference".

    Returns
    -------
    A Dataset over (..., time) with the medians ``zp``, ``zs``, ``rho`` and ``vpvs``. Each has
    ``_p10``, ``_p90``, and ``_resolution``: the share of its prior variance that the data remove.
    ``gas_probability`` is the chance that Zp is `gas_drop` or more below the background, while Zs
    holds so that Vp/Vs is down by at least a third as much.

    The attributes ``angles``, ``noise_std`` and ``coloured_noise`` (the share of its variance that
    has the wavelet's spectrum) list what was used, in the order given; or, where angles were
    averaged, for each stack from near to far. The prior is in ``covariance`` (row by row),
    ``correlation_time`` and ``background_cutoff`` (Hz, or 0 for none). ``zs_deviation_resolution``
    and ``rho_deviation_resolution`` are the resolution of Zs and density beyond what their trends
    on Zp give, and ``backend`` is the one used.

    Examples
    --------
    >>> import gpuinv
    >>> gas = abs(np.arange(120) - 60) < 3
    >>> wavelet, angles = gpuinv.make_wavelet("ricker", 30, dt=0.004), [7, 22, 37]
    >>> gathers = gpuinv.model_prestack(4000 - 600 * gas, 2100, 2400, angles, wavelet)
    >>> gathers += np.random.default_rng(0).normal(0, 0.002, gathers.shape)
    >>> result = gpuinv.invert_prestack(gathers, angles, wavelet, 4000, 2100, 2400)
    >>> result.gas_probability.values[[20, 60]].round(1)
    array([0., 1.], dtype=float32)
    """
    gathers, frame = gather_frame(gathers, dt)
    data, degrees = arrays.as_real("gathers", gathers), checked_angles(angles, MAX_ANGLE)
    if len(degrees) != data.shape[-2]:
        raise InputError(
            f"There are {len(degrees)} angles, but gathers has shape {data.shape}. It must be "
            "(..., angle, time)."
        )
    if "angle" in getattr(gathers, "indexes", ()):
        _check_order("gathers", gathers["angle"], degrees)
    check_samples(data.shape[-1], np.inf)
    dt = arrays.sample_interval(dt, frame)
    correlation_time = arrays.positive("correlation_time", correlation_time)
    arrays.positive("background_std", background_std, zero=True)
    if gas_drop is None or not 0 <= gas_drop < 1:
        raise InputError("gas_drop is a share of the impedance, from 0 to under 1.")
    lengths, grid = lateral_lengths(lateral_length, data.shape[:-2]), as_grid(data.shape[:-2])
    stated = None if covariance is None else _checked_covariance(covariance)
    rocks = [
        on_frame(n, v, gathers, frame).reshape(*grid, -1)
        for n, v in zip(NAMES, (vp, vs, rho), strict=True)
    ]
    data = data.reshape(*grid, *data.shape[-2:])
    try:
        check_rocks(*rocks)
        blank = _blank(rocks, data)
    except InputError as error:
        raise InputError(f"{error}{arrays.crop_advice(rocks[0] > 0, frame, dt)}") from None
    data, model, noises = _stacks(data, degrees, wavelets, noise_std, dt)

    def earth(cells: tuple) -> np.ndarray:
        filled = (
            np.nan_to_num(r[cells], nan=v) if blank.any() else r[cells]
            for r, v in zip(rocks, typical, strict=True)
        )
        p, s, density = map(np.log, filled)
        return np.stack([p + density, s + density, density], axis=-2)

    live = np.flatnonzero((np.abs(data) > 0).any(axis=(-2, -1)) & ~blank)
    if not len(live) and (blank.all() or np.isnan(data).all()):
        raise InputError("gathers holds no data: every sample is NaN.")
    live = live if len(live) else np.flatnonzero(~blank)
    sampled = np.unravel_index(live[:: len(live) // _FIT_TRACES + 1], grid)
    typical = [rock[sampled].mean(axis=0) for rock in rocks]
    profile = log_ratio(earth(sampled)).mean(axis=0, dtype=float)
    with small_matrices(_FIT_TRACES):
        evidence = _evidence(data[sampled], earth(sampled).astype(float), model)
        model, blind = fit_to_stacks(
            *evidence, model, float(np.exp(profile.mean())), noises, stated, correlation_time
        )

    volumes: dict[str, np.ndarray] = {}
    with use_backend(backend) as used, small_matrices(data[0, 0].size):
        problem = ElasticInversion(replace(model, lengths=lengths), profile, bool(exact), gas_drop)
        traces = _TILE_SAMPLES[any(lengths)] // (4 if exact else 1) // data.shape[-1]
        for tile in plan_tiles(grid, lengths, max(traces, 1)):
            found = problem.invert(
                data[tile.outer], earth(tile.outer), blind + float(background_std) ** 2
            )
            volumes = volumes or {name: np.empty(rocks[0].shape, np.float32) for name in found}
            with ThreadPoolExecutor(cpu_count()) as pool:
                targets = [volumes[name][tile.core] for name in found]
                list(pool.map(np.copyto, targets, [v[tile.inner] for v in found.values()]))

    result = xr.Dataset(coords=frame.coords)
    for name, values in volumes.items():
        values[blank] = np.nan
        result[name] = frame.dims, values.reshape(frame.shape), dict(ATTRIBUTES[name])
    ranks = np.argsort(np.argsort(degrees, kind="stable"))
    order = ranks if len(degrees) <= MAX_STACKS else np.arange(len(model.angles))
    return result.assign_attrs(
        angles=model.angles[order].tolist(),
        noise_std=[float(problem.model.noises[row].std) for row in order],
        coloured_noise=[float(problem.model.noises[row].coloured) for row in order],
        covariance=(TO_VELOCITIES @ model.covariance @ TO_VELOCITIES.T).ravel().tolist(),
        correlation_time=float(model.prior.correlation_time),
        background_cutoff=float(model.prior.cutoff or 0),
        **problem.deviation_resolution(),
        backend=used,
    )


def _checked_covariance(covariance: ArrayLike) -> np.ndarray:
    """The covariance of ln(Zp, Zs, rho), from that of ln(vp, vs, rho)."""
    given = arrays.as_real("covariance", covariance, float)
    given = given.reshape(3, 3) if given.shape == (9,) else given
    if given.shape != (3, 3) or not np.isfinite(given).all():
        raise InputError("covariance must be a finite 3 x 3 matrix, of ln(vp, vs, rho).")
    size = np.trace(given)
    if (
        not size > 0
        or np.abs(given - given.T).max() > 1e-3 * size
        or np.linalg.eigvalsh(given)[0] < -1e-4 * size
    ):
        raise InputError("covariance must be symmetric and positive semi-definite, and not zero.")
    if size > 3:
        raise InputError("covariance is too large. It is of the logarithms of vp, vs and rho.")
    values, vectors = np.linalg.eigh((given + given.T) / 2)
    root = TO_IMPEDANCES @ vectors * np.sqrt(np.maximum(values, 1e-7 * size))
    return root @ root.T


def _blank(rocks: list[np.ndarray], data: np.ndarray) -> np.ndarray:
    """Where there is no background, which is allowed only where there is no seismic either."""
    blank = np.any([np.isnan(rock.sum(axis=-1)) for rock in rocks], axis=0)
    if blank.any() and not absent_samples(data[blank]).all():
        raise InputError("vp, vs and rho must be finite wherever there is seismic.")
    return blank


def _stacks(
    data: np.ndarray,
    angles: np.ndarray,
    wavelets: ArrayLike,
    noise_std: ArrayLike | None,
    dt: float,
) -> tuple[np.ndarray, StackModel, list[float | None]]:
    """At most MAX_STACKS stacks in order of angle, their model so far, and their stated noise."""
    given = _wavelet_list(wavelets, angles)
    shapes = one_length([arrays.checked_wavelet(wavelet, dt) for wavelet in given])
    if noise_std is None:
        levels = np.array([tied_noise(wavelet) for wavelet in given], float)
    else:
        levels = np.atleast_1d(arrays.as_real("noise_std", noise_std, float))
        if (
            levels.shape not in ((1,), angles.shape)
            or not (np.isfinite(levels) & (levels >= 0)).all()
        ):
            raise InputError("noise_std must be zero or more: one number, or one for each angle.")
        levels = np.resize(levels, len(angles))
    groups = list(np.argsort(angles, kind="stable")[:, None])
    if len(angles) > MAX_STACKS:
        distinct = np.unique(angles)
        ranges = np.array(
            [part[[0, -1]] for part in np.array_split(distinct, min(_GROUPS, len(distinct)))]
        )
        flat = data.reshape(-1, *data.shape[-2:])
        sample = flat[:: len(flat) // _FIT_TRACES + 1]
        sample = (
            flat[~absent_samples(flat).all(axis=(1, 2))] if absent_samples(sample).all() else sample
        )
        ranges, centres = live_ranges(sample, angles[:, None], ranges, "gathers")
        live = ~absent_samples(sample).all(axis=(0, 2))
        groups = [np.flatnonzero(live & (angles >= low) & (angles <= high)) for low, high in ranges]
        data = np.array([stack_ranges(row, angles[:, None], ranges, centres) for row in data])
        # A tie's misfit is much the same at neighbouring angles, so stacking does not reduce it.
        levels = np.array(
            [
                np.sqrt(np.mean(levels[g] ** 2) / (1 if noise_std is None else len(g)))
                for g in groups
            ]
        )
        angles = centres
    else:
        order = np.concatenate(groups)
        data = data if (np.diff(order) > 0).all() else data[..., order, :]
        angles, levels = angles[order], levels[order]
    if np.ptp(angles) < 5:
        warn("The angles span under 5 degrees, so Zs and density follow the prior's trends alone.")
    shapes = np.array([shapes[group].mean(axis=0) for group in groups])
    model = StackModel(angles, shapes, dt, np.eye(3), Prior(1.0, dt), [], np.eye(len(angles)))
    return data, model, [None if np.isnan(level) else float(level) for level in levels]


def _evidence(stacks: np.ndarray, earth: np.ndarray, model: StackModel) -> tuple[np.ndarray, float]:
    """The residuals of ordinary gathers, and the spread of the background's ln(Zp) about a line."""
    ratio = np.exp(log_ratio(earth))
    weights = linear_weights(model.angles, midway(ratio).ravel())
    steps = np.einsum(
        "apgt,gpt->agt", weights.reshape(-1, 3, len(earth), ratio.shape[1] - 1), np.diff(earth)
    )
    residuals = with_gaps(stacks).astype(float)
    for row, (wavelet, coefficients) in enumerate(zip(model.wavelets, steps, strict=True)):
        residuals[:, row] = ordinary_residuals(
            residuals[:, row] - convolve_interfaces(coefficients, wavelet)
        )
    return residuals, spread_about_line(earth[:, 0])
