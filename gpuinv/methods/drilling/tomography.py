"""Bayesian reflection tomography: the public calls."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from gpuinv._errors import InputError, suggest, warn
from gpuinv.backend.device import small_matrices
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike
from gpuinv.methods.drilling.basis import Basis, TomographyPrior
from gpuinv.methods.drilling.borehole import Borehole, positions, series
from gpuinv.methods.drilling.ensemble import bounds
from gpuinv.methods.drilling.inputs import Start, by_horizon, columns_of
from gpuinv.methods.drilling.medium import Medium
from gpuinv.methods.drilling.reflectors import Reflector, Surfaces
from gpuinv.methods.drilling.solver import USUAL_NOISE, Solver

_NODES_IN_LENGTH = 8
_CHECKED = 2  # realisations whose rays are traced again


def lateral_step(prior: TomographyPrior) -> float:
    return prior.horizontal_length / _NODES_IN_LENGTH


def _check_well(well: Borehole, start: Start, horizons: Mapping[Any, Any]) -> None:
    if not isinstance(well, Borehole):
        raise InputError("well must be a gpuinv.Borehole.")
    start.points("The well's path", well.path)
    depths = [
        *series("checkshot", well.checkshot)[0],
        *series("log", well.log)[0],
        *well.tops.values(),
    ]
    points = positions(well, depths)
    if not (inside := start.holds(np.column_stack([points[:, :2], points[:, 2].clip(0)]))).all():
        raise InputError(
            f"The well's data at a measured depth of {depths[inside.argmin()]:g} m are outside the "
            "velocity model. Check its position."
        )
    for name in set(well.tops) - set(horizons):
        raise InputError(
            f"No picks are of the top '{name}'. {suggest(str(name), map(str, horizons))}"
        )


def _warn_of_misfits(solver: Solver, medium: Medium, residual: np.ndarray) -> dict[str, float]:
    """Return the well's RMS residuals."""
    if (lost := np.isnan(residual).mean()) > 0.1:
        warn(f"{lost:.0%} of the picks have no ray, and were not used.")
    if solver.measured_noise > max(1.5 * solver.noise, 0.012 * (not solver.stated_noise)):
        warn(
            f"The picks are fitted only to {1e3 * solver.measured_noise:.1f} ms. They may be "
            "mislabelled, or the earth rougher than the model can be; the bounds are doubtful."
        )
    if not solver.redundant and not solver.stated_noise:
        warn(f"The picks are too few to show their error. State it: {USUAL_NOISE:g} s was assumed.")
    found = {}
    for name, (misfit, _, covariance) in solver.well_equations(medium).items():
        found[name] = float(np.sqrt(np.mean(misfit**2)))
        if (ratio := np.sqrt(misfit @ np.linalg.solve(covariance, misfit) / len(misfit))) > 2.5:
            warn(f"The misfit of the {name} is {ratio:.1f} times its error. Check units and datum.")
    for name in solver.well.tops if solver.well else ():
        if abs(below := solver.top(name, medium)[0].item()) > 3 * solver.well.top_std:  # type: ignore[union-attr]
            warn(f"The well's top '{name}' is still {abs(below):.0f} m from its reflector.")
    for name, part in zip(("delta", "epsilon"), solver.basis.parts[2:], strict=True):
        if np.abs(solver.coefficients[part]).max() > 3.5:
            warn(f"The data need a {name} far outside its prior. Check the well's datum and times.")
    return found


def _ensemble(start: Start, solver: Solver, count: int, seed: int) -> tuple[dict[str, Any], float]:
    """The realisations' variables, and the RMS residual of a few of them."""
    draws, surfaces = solver.draw(count, seed)
    velocity = np.empty((count, *start.velocity.shape), np.float32)
    delta, epsilon = np.empty((2, count, velocity.shape[-1]))
    basis = next(iter(solver.reflectors.values())).surfaces
    depths = basis.on_grid(np.stack(list(surfaces.values()), axis=1))
    misfits: list[float] = []
    for number, draw in enumerate(draws):
        medium = solver.basis.medium(draw)
        velocity[number], delta[number], epsilon[number] = medium.in_true_depth(delta.shape[1])
        depths[number] = medium.true_depth(depths[number])
        if number % 2 == 0 and len(misfits) < _CHECKED:
            moved = [own[number] for own in surfaces.values()]
            misfits.append(_robust_rms(solver.residual_in(medium, moved)))
    nodes = np.stack(np.meshgrid(*basis.nodes, indexing="ij"), axis=-1)
    lit = [
        KDTree(r.bounce[:, :2]).query(nodes)[0] < 2 * start.spacing[:2].max()
        for r in solver.rays.values()
    ]
    lateral, flat = (
        ("x", "y")[: start.axes - 1],
        (slice(None), 0) if start.axes == 2 else (slice(None),) * 2,
    )
    variables: dict[str, Any] = {}
    for name, dims, drawn, first, units in (
        ("velocity", (*lateral, "z"), velocity[:, *flat], start.velocity[flat], "m/s"),
        ("delta", ("z",), delta, start.delta, "1"),
        ("epsilon", ("z",), epsilon, start.epsilon, "1"),
    ):
        variables |= bounds(name, dims, drawn, units)
        variables[f"{name}_realisations"] = (("realisation", *dims), drawn, {"units": units})
        variables[f"start_{name}"] = (dims, first, {"units": units})
    variables |= bounds(
        "depth", ("horizon", *lateral), np.where(lit, depths, np.nan)[:, :, *flat], "m"
    )
    return variables, max(misfits)


def _robust_rms(residual: np.ndarray) -> float:
    return float(1.4826 * np.nanmedian(np.abs(residual)))


def invert_traveltimes(
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    picks: Mapping[str, Any],
    *,
    well: Borehole | None = None,
    prior: TomographyPrior | None = None,
    delta: ArrayLike = 0.0,
    epsilon: ArrayLike = 0.0,
    pick_std: float | None = None,
    realisations: int = 500,
    seed: int = 0,
    backend: str = "auto",
) -> xr.Dataset:
    """An ensemble of anisotropic depth models that fit reflection times, and a well's data.

    The NMO velocity, Thomsen's delta and epsilon and the reflectors' depths are found together by
    Gauss-Newton steps, and the ensemble is drawn from the Gaussian about the best model. Surface
    times say nothing of delta, so without a well the depths are as uncertain as its prior.

    Parameters
    ----------
    velocity, spacing : the start model, (x, z) or (x, y, z): vertical velocity in m/s, and metres.
    picks : a Dataset or dict of ``sources`` and ``receivers`` (pick, axis) in metres from node 0,
        two-way ``time`` in seconds, and the ``horizon``'s name. See also `demigrate_moveout`.
    well : a `Borehole`, whose checkshots, log and tops must be fitted too.
    prior : a `TomographyPrior`.
    delta, epsilon : those of the start model: one number, or one for each of its depths.
    pick_std : the picks' error in seconds; by default from their residuals.

    Returns
    -------
    On a coarser grid of the same extent, the median vertical ``velocity`` over (x[, y], z), and
    ``delta`` and ``epsilon`` over z. Each has ``_p10``, ``_p90`` and ``_realisations``, and its
    start is ``start_velocity`` and so on. Each horizon's ``depth``, with ``_p10`` and ``_p90``,
    where it is picked. Each pick's ``residual`` and ``start_residual``, NaN if it was not used.

    The attributes are ``pick_std`` and the prior's ``velocity_std`` as used, ``iterations`` and
    ``backend``; and the picks' robust RMS residual in seconds: ``residual_std`` in the best model,
    ``start_residual_std`` in the start, and ``ensemble_residual_std`` in the worse of two
    realisations. A well adds the RMS of its own: ``checkshot_residual_std`` in seconds of two-way
    time, and ``log_residual_std`` as a fraction of the velocity.
    """
    prior = prior or TomographyPrior()
    arrays.check_count("realisations", realisations, 2, 10_000)
    arrays.check_count("seed", seed, 0)
    if (arrays.positive("pick_std", pick_std) or 0) > 0.1:
        raise InputError(f"pick_std is {pick_std:g}. It must be in seconds.")
    start = Start(velocity, spacing, delta, epsilon, lateral_step(prior), backend)
    sources, receivers, times, names = columns_of(
        "picks", picks, ("sources", "receivers", "time", "horizon")
    )
    sources, receivers = start.points("sources", sources), start.points("receivers", receivers)
    times, medium = arrays.as_real("time", times, float), start.medium
    groups = by_horizon(names, start.holds(sources) & start.holds(receivers) & (times > 0))
    longest = 2 * np.hypot(*start.extent[1:].clip(start.extent[0])) / start.velocity.min()
    if np.median(times[times > 0]) > 2 * longest:
        raise InputError("The picks' times are too long for this model. They must be in seconds.")
    if well is not None:
        _check_well(well, start, groups)
    sources, receivers = (medium.stretched(a.clip(0, start.extent)) for a in (sources, receivers))
    surfaces = Surfaces(medium)
    reflectors = {
        name: (
            Reflector.under(surfaces, medium, sources[own], receivers[own], times[own]),
            times[own],
        )
        for name, own in groups.items()
    }
    solver = Solver(Basis(medium, prior), reflectors, well, pick_std, prior.velocity_std)
    with small_matrices(solver.basis.size):
        best, residuals = solver.run(), np.full((2, len(times)), np.nan)
        variables, worst = _ensemble(start, solver, realisations, seed)
    for row, found in zip(residuals, (solver.residuals[0], solver.residuals[-1]), strict=True):
        for name, own in groups.items():
            row[own] = found[name]
    used = np.concatenate(list(groups.values()))
    misfits = _warn_of_misfits(solver, best, residuals[1, used])
    offsets = np.linalg.norm(sources - receivers, axis=1)[used]
    if np.quantile(offsets, 0.9) < 0.5 * np.median(times[used]) * np.median(start.velocity) / 2:
        warn(
            "The offsets are too short to measure the velocity, so the bounds are the prior's. "
            "Set velocity_std to what is really known."
        )
    if worst > 1.5 * max(solver.noise, solver.measured_noise):
        warn(
            f"A realisation misfits the picks by {1e3 * worst:.1f} ms: the picks constrain the "
            "model too weakly for Gaussian bounds to be exact."
        )
    for name, values in zip(("start_residual", "residual"), residuals, strict=True):
        variables[name] = ("pick", values, {"units": "s"})
    coords: dict[str, Any] = {
        dim: (dim, step * np.arange(count), {"units": "m"})
        for dim, step, count in zip("xyz", start.spacing, start.velocity.shape, strict=True)
        if count > 1
    }
    attrs = {
        "pick_std": float(solver.noise),
        "residual_std": _robust_rms(residuals[1]),
        "start_residual_std": _robust_rms(residuals[0]),
        "ensemble_residual_std": worst,
        "velocity_std": float(np.hypot(*solver.scales)),
        "iterations": len(solver.residuals) - 1,
        "backend": medium.backend,
    } | {f"{name.removesuffix('s')}_residual_std": value for name, value in misfits.items()}
    coords |= {"realisation": 1 + np.arange(realisations), "horizon": list(groups)}
    return xr.Dataset(variables, coords, attrs)


def demigrate_moveout(
    velocity: ArrayLike,
    spacing: float | tuple[float, ...],
    moveout: Mapping[str, Any],
    *,
    delta: ArrayLike = 0.0,
    epsilon: ArrayLike = 0.0,
    backend: str = "auto",
) -> xr.Dataset:
    """Turn depths picked on offset image gathers into the `picks` of `invert_traveltimes`.

    `moveout` has each pick's ``point`` (pick, axis): the gather's place and the event's depth at
    that offset. It also has the ``horizon``'s name, and the ``offset`` from source to receiver in
    metres: (pick,) in 2-D and (pick, 2) in 3-D. The model is the one that made the gathers, with
    sources and receivers at depth 0.

    Returns
    -------
    ``sources`` and ``receivers`` over (pick, axis), and each pick's ``horizon`` and two-way
    ``time``, which is NaN if its rays leave the model. The attribute is the ``backend``.
    """
    start = Start(
        velocity,
        spacing,
        delta,
        epsilon,
        lateral_step(TomographyPrior()),
        backend,
    )
    points, offsets, names = columns_of("moveout", moveout, ("point", "offset", "horizon"))
    points, medium = start.points("point", points), start.medium
    half = (
        start.points(
            "offset, with a depth of 0 after it,", np.column_stack([offsets, np.zeros(len(points))])
        )
        / 2
    )
    middle, times = points * [1, 1, 0], np.full(len(points), np.nan)
    surfaces, room = Surfaces(medium), np.abs(half).clip(max=start.extent / 2)
    for own in by_horizon(names, start.holds(points) & (points[:, 2] > 0)).values():
        wanted = medium.stretched(points[own])
        surface = surfaces.fit(wanted, 10.0)
        aims = np.full(wanted.shape, np.nan)
        for last in [False] * 4 + [True]:
            middle[own] = middle[own].clip(room[own], start.extent - room[own])
            ends = [(middle[own] + side * half[own]).clip(0, start.extent) for side in (-1, 1)]
            rays, aims = Reflector(surfaces, ends[0], ends[1], surface, aims).trace(medium)
            miss = (wanted[rays.found] - rays.bounce) * [1, 1, 0]
            middle[own[rays.found]] += miss * (not last)
        # By Fermat's principle, the time changes only with the pick's distance from the surface.
        below = wanted[rays.found, 2] - surfaces.design(wanted[rays.found]) @ surface
        near = np.linalg.norm(miss, axis=1) < start.spacing[0] / 2
        times[own[rays.found[near]]] = (rays.time + below * rays.sinking)[near]
    kept = np.s_[:, :: 4 - start.axes]
    return xr.Dataset(
        {
            "sources": (("pick", "axis"), (middle - half)[kept], {"units": "m"}),
            "receivers": (("pick", "axis"), (middle + half)[kept], {"units": "m"}),
            "time": ("pick", times, {"units": "s"}),
            "horizon": ("pick", names),
        },
        {"axis": list("xyz")[kept[1]]},
        {"backend": medium.backend},
    )
