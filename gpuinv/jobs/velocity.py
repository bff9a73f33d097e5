"""A velocity volume as an impedance trend on the seismic's own grid and times."""

import re
from typing import Literal

import numpy as np
from scipy.ndimage import distance_transform_edt

from gpuinv._errors import InputError, warn
from gpuinv.io import units
from gpuinv.io.segy import SegyFile
from gpuinv.jobs.notes import Notes
from gpuinv.jobs.settings import SegyOptions, reading
from gpuinv.jobs.survey import Survey
from gpuinv.methods.background import impedance_trend
from gpuinv.physics.rock import gardner_velocity


class VelocityFile(SegyOptions):
    kind: Literal["interval", "rms"] | None = None
    """By default interval, unless the textual header says RMS or stacking velocity."""
    unit: Literal["m/s", "km/s", "ft/s"] | None = None
    """By default inferred from the values."""


class VelocityTrend:
    """Reads only the velocity traces that a set of cells needs, and interpolates between them."""

    def __init__(
        self,
        settings: VelocityFile,
        seismic: Survey,
        cutoff: float,
        notes: Notes,
        key: str = "background.velocity",
    ) -> None:
        with reading(key):
            self.file = SegyFile(settings.path, **settings.options("kind", "unit"))
            self.axis = self.file.axis
        text = self.file.layout.text
        stacking = (
            re.search(r"(?i)\b(?:v?rms|stacking|nmo)\W+vel", text)
            and "interval vel" not in text.lower()
        )
        self.rms = settings.kind == "rms" if settings.kind else bool(stacking)
        self.cutoff, self.dt = cutoff, seismic.file.dt
        if settings.domain is None and self.file.domain == "time" and not self.rms:
            warn(
                f"{settings.path}: read as interval velocity in time, but depth volumes often have "
                "the same headers. Set domain to 'time' or 'depth' to settle it."
            )
        if self.rms and self.file.domain == "depth":
            raise InputError(
                f"{settings.path}: RMS velocity must be in time. Check kind and domain."
            )
        own = Survey(self.file)
        live = np.zeros(own.shape, bool)
        for row in range(own.shape[0]):
            live[row] = (self.file.read(own.index[row]) > 0).sum(axis=-1) > 1
        if not live.any():
            raise InputError(f"{settings.path}: it holds no positive velocities. Check the file.")
        nearest = distance_transform_edt(~live, return_distances=False, return_indices=True)
        self.index = own.index[tuple(nearest)]
        self.scale = self._unit(settings)
        self.cells = _place(seismic, own)
        notes[settings.path] = self.file.notes
        self._warned = False

    def _unit(self, settings: VelocityFile) -> float:
        values = self.file.read(self.index.ravel()[:: self.index.size // 100 + 1])
        typical, unit = np.median(values[values > 0]), settings.unit or units.velocity_unit(values)
        scale = units.required_factor(unit, "velocity", settings.path)
        if (
            not 1000 <= typical * scale <= 7500
            or (self.file.read(self.index[0, :1]) < 0).mean() > 0.2
        ):
            raise InputError(
                f"{settings.path}: its median of {typical:.4g} {unit} is not a rock velocity. "
                "Check that this is the velocity volume, and set unit."
            )
        self.file.notes.append(
            f"{'RMS' if self.rms else 'interval'} velocity in {unit} (override: kind, unit)"
        )
        return scale

    def velocity(self, cells: tuple[np.ndarray, ...], times: np.ndarray) -> np.ndarray:
        """The smooth interval velocity as (cell, time)."""
        return gardner_velocity(np.exp(self(cells, times)))

    def __call__(self, cells: tuple[np.ndarray, ...], times: np.ndarray) -> np.ndarray:
        """ln(impedance) as (cell, time)."""
        position = self.cells[cells]
        low = position.astype(int)
        high, fraction = np.minimum(low + 1, np.array(self.index.shape) - 1), position - low
        sides = ((low, 1 - fraction), (high, fraction))
        corners = [
            (self.index[r[:, 0], c[:, 1]], a[:, 0] * b[:, 1]) for r, a in sides for c, b in sides
        ]
        numbers = np.unique([number for number, _ in corners])
        velocity = self.file.read(numbers) * self.scale
        trends, reach = impedance_trend(
            velocity, self.axis, self.file.domain, self.rms, times, self.dt, self.cutoff
        )
        if times[-1] > reach + 0.1 and not self._warned:
            self._warned = True
            warn(f"{self.file.path}: it ends at {reach:.2f} s; below that its last value is held.")
        return sum(
            (
                trends[np.searchsorted(numbers, n)] * w[:, None].astype(np.float32)
                for n, w in corners
            ),
            start=np.zeros(1, np.float32),
        )


def _place(seismic: Survey, own: Survey) -> np.ndarray:
    """Each seismic cell's fractional (row, column) on the velocity grid."""
    if own.index.size == 1:
        return np.zeros((*seismic.shape, 2))
    if own.is_cube and own.has_map and seismic.has_map:
        origin = own.places[0, 0]
        steps = np.linalg.lstsq(own.cells.reshape(-1, 2), (own.places - origin).reshape(-1, 2))[0]
        cells = (seismic.places - origin) @ np.linalg.pinv(steps)
    elif own.has_map and seismic.has_map:
        cells = _along_line(seismic.places, own)
    elif own.gridded == seismic.gridded:
        cells = own.cells_at_lines(seismic.lines[0][:, None], seismic.lines[1])
    else:
        cells = np.full((*seismic.shape, 2), np.inf)
    inside = np.clip(cells, 0, np.array(own.shape) - 1)
    outside = (np.abs(cells - inside) > 1).any(axis=-1)[seismic.index >= 0]
    if outside.all():
        raise InputError(
            f"{own.file.path}: it covers {own.extent()}, which does not meet the seismic's "
            f"{seismic.extent()}. Both need coordinates or line numbers: see 'gpuinv info'."
        )
    if outside.mean() > 0.05:
        warn(
            f"{own.file.path}: {outside.mean():.0%} of the seismic lies beyond it; its edge is "
            "held."
        )
    return inside


def _along_line(points: np.ndarray, line: Survey) -> np.ndarray:
    """Project map points onto a line of traces. Distance from the line goes in the other index."""
    axis = int(line.shape[1] > 1)
    nearest = line.nearest(points)[0][axis]
    places = line.places.reshape(-1, 2)
    tangent, offset = np.gradient(places, axis=0)[nearest], points - places[nearest]
    size = np.maximum(np.sum(tangent**2, axis=-1), 1e-9)
    along = nearest + np.sum(offset * tangent, axis=-1) / size
    aside = (offset[..., 0] * tangent[..., 1] - offset[..., 1] * tangent[..., 0]) / size
    return np.stack([aside, along] if axis else [along, aside], axis=-1)
