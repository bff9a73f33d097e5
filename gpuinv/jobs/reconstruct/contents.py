"""What the report shows of one shot."""

import numpy as np
from scipy.spatial import KDTree

from gpuinv.jobs.reconstruct.gridding import Gridding, Result, Witness
from gpuinv.jobs.reconstruct.shots import Shot
from gpuinv.methods.traces import is_live
from gpuinv.physics.ghost import notches
from gpuinv.report import streamers as figures
from gpuinv.report.html import Section

_TITLES = {"total": "Reconstructed", "upgoing": "Upgoing"}


def _on_grid(gridding: Gridding, shot: Shot, pressure: np.ndarray) -> np.ndarray:
    """The recorded traces on their nearest nodes of the output's grid, and NaN between."""
    grid = gridding.grid(shot)
    sparse = np.full((len(grid.y), len(grid.x), pressure.shape[-1]), np.nan, np.float32)
    wanted = grid.spacing[0] * grid.x
    for traces, x, y in zip(pressure, *grid.local(shot.layout.points), strict=True):
        own = np.flatnonzero((wanted > x[0] - 1) & (wanted < x[-1] + 1))
        channel = np.rint(np.interp(wanted[own], x, np.arange(len(x)))).astype(int)
        line = np.rint(y[channel] / grid.spacing[1] - grid.y[0]).astype(int)
        sparse[line.clip(0, len(grid.y) - 1), own] = traces[channel]
    return sparse


def _nearest(shot: Shot, pressure: np.ndarray, result: Result) -> dict[str, np.ndarray]:
    """A few live traces by the source, and the result's at the same places."""
    live = is_live(pressure)
    places = shot.layout.points[live][:, :2]
    own = np.argsort(np.linalg.norm(places - shot.source[:2], axis=1))[:8]
    nodes = KDTree(result.points[..., :2].reshape(-1, 2)).query(places[own])[1]
    found = {_TITLES[n]: a.reshape(-1, a.shape[-1])[nodes] for n, a in result.fields.items()}
    return {"Recorded": pressure[live][own]} | found


def sections(
    gridding: Gridding, shot: Shot, data: np.ndarray, result: Result, witness: Witness | None
) -> list[Section]:
    times, dt, water = gridding.shots.times, gridding.shots.dt, gridding.job.water
    fields = {
        _TITLES[name]: np.where(result.inside[..., None], values, np.float32(np.nan))
        for name, values in result.fields.items()
    }
    if not np.isfinite(next(iter(fields.values()))).any():
        return []
    depth = shot.layout.points[shot.layout.real][:, 2]
    level = np.ptp(depth) < 0.2 * depth.mean() and depth.min() > 0.5
    marks = notches(depth.mean(), water.velocity, 0.5 / dt) if level else np.zeros(0)
    groups = {
        "At the channels nearest the source": _nearest(shot, data[0], result),
        "Over the whole shot": {"Recorded": data[0]} | fields,
    }
    spectra = Section(
        "Spectra",
        "Dotted lines, for level cables, are the ghost's notches for a wave that comes straight "
        "up. Those of oblique waves are higher, so a whole shot blurs them.",
        [figures.spectra(groups, dt, marks)],
    )
    if gridding.shots.method == "slanted":
        middle, x = len(data[0]) // 2, shot.layout.interval * np.arange(data.shape[2])
        panels = {n: a[middle] for n, a in ({"Recorded": data[0]} | fields).items()}
        views = [figures.gathers(panels, x, times, figures.INLINE)]
        return [
            Section(f"Shot {shot.number}, streamer {middle + 1}", figures.SCALE, views),
            spectra,
        ]
    grid = gridding.grid(shot)
    x, y = grid.spacing[0] * (grid.x - grid.x[0]), grid.spacing[1] * (grid.y - grid.y[0])
    cubes = {"Recorded": _on_grid(gridding, shot, data[0])} | fields
    live = np.isfinite(cubes["Recorded"][..., 0]).sum(axis=0)
    at = int(np.argmax(live - np.abs(np.linspace(-0.5, 0.5, len(live)))))
    across = {name: cube[:, at] for name, cube in cubes.items()}
    loudness = np.nan_to_num(across["Reconstructed"] ** 2).sum(axis=0)
    moments = [part[loudness[part].argmax()] for part in np.array_split(np.arange(len(times)), 2)]
    found = [
        Section(
            f"Shot {shot.number}: across the spread",
            f"At {x[at]:.0f} m along the cables. {figures.SCALE}",
            [figures.gathers(across, y, times, figures.CROSSLINE)],
        ),
        Section(
            "Time slices",
            "At the strongest arrival in each half of the record.",
            [figures.slices(cubes, x, y, {times[n]: n for n in moments})],
        ),
        Section(
            "Frequency and crossline wavenumber",
            "Sparse streamers repeat every event along the wavenumber axis. A good reconstruction "
            "keeps one copy, between the dashed lines, where waves in water lie.",
            [figures.wavenumbers(cubes, grid.spacing[1], dt, water.velocity)],
        ),
        spectra,
    ]
    if witness:
        panels = witness.traces | {
            "Recorded less reconstructed": witness.traces["Recorded"]
            - witness.traces["Reconstructed"]
        }
        x = gridding.interval * np.arange(len(panels["Recorded"]))
        text = (
            "This streamer was left out, and predicted from the others. That doubles the gap, so "
            f"the result proper is more accurate than this. {figures.SCALE}"
        )
        views = [figures.gathers(panels, x, times, figures.INLINE)]
        found.append(Section(f"Witness: streamer {witness.streamer}", text, views))
    return found
