"""Run a salt job: one image for each representative salt, and how far they differ."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.stats import spearmanr

from gpuinv._errors import InputError, warn
from gpuinv.backend import pieces
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.inputs import TRACE_BYTES, load_engine, load_records
from gpuinv.jobs.gridded.modelling import Modelling
from gpuinv.jobs.gridded.outputs import write_models
from gpuinv.jobs.salt.contents import sections
from gpuinv.jobs.salt.settings import Job
from gpuinv.jobs.settings import blaming
from gpuinv.jobs.volumes import STORE, segy_names
from gpuinv.methods.distances import distance_map
from gpuinv.methods.migration import Migration, vertical_times
from gpuinv.methods.one_way import OneWay
from gpuinv.methods.records import Records, on_grid
from gpuinv.methods.rtm import ReverseTime
from gpuinv.methods.salt import Ensemble, checked_buffer, checked_salt
from gpuinv.methods.salt_shapes import Realisations
from gpuinv.physics.wavelets import mean_frequency
from gpuinv.report.html import Section

VOLUMES = ["image", "euclidean", "procrustes", "salt_probability", "buffer", "illumination"]
# The defaults, in wavelengths of the sediment that the salt displaces.
_BUFFER, _WINDOW, _RTM_SMOOTHING = (0.125, 0.75), 1.5, 0.15
_LEAST_WINDOW = 3  # cells


def _warn_if_unseen(migration: Migration, light: np.ndarray) -> None:
    """`light` is the salt's, over the mean."""
    records, unsafe = (
        migration.records,
        "Both maps are near zero there, which does not make it sure.",
    )
    if (dark := np.sum(light < 0.01) / max(len(light), 1)) > 0.05:
        warn(f"The shots do not light {dark:.0%} of the salt. {unsafe}")
    length = records.dt * records.gathers.shape[-1]
    if length < (needed := np.median(vertical_times(migration.given, records.survey.spacing))):
        warn(f"The records end at {length:.2g} s, and the model's base at {needed:.2g} s. {unsafe}")


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        context.progress.stage("Reading the inputs")
        self.job, self.context, self.earth = job, context, Earth(job.velocity)
        self.title = job.title or f"Salt uncertainty of {job.velocity.path.name}"
        earth, chosen = self.earth, job.salt
        self.engine = load_engine(job, earth, context.backend)
        self.truth = earth.other_velocity(job.truth, "truth") if job.truth else None
        mask = earth.mask(chosen.mask, "salt.mask") if chosen.mask else None
        with blaming(
            (chosen.mask or job.velocity).path, "The keys are velocity and mask in [salt]."
        ):
            self.salt = checked_salt(earth.velocity, earth.spacing, chosen.velocity, mask)
        self.data: Records | Modelling
        if job.shots:
            self.data = load_records(job.shots, earth, job.wavelet)[0]
            wavelet = self.data.wavelets[0]
        else:
            assert job.survey is not None
            self.data = Modelling(job.survey, earth, job.wavelet)
            wavelet = self.data.wavelet
        speed = np.median(self.salt.sediment[self.salt.body > 0])
        wavelength = float(speed / mean_frequency(wavelet, self.data.dt))
        self.buffer = self._buffer(wavelength)
        usual = _RTM_SMOOTHING * wavelength * (job.migration.method == "rtm")
        self.smoothing = usual if job.migration.smoothing is None else job.migration.smoothing
        self.window = np.array(job.maps.window_size or _WINDOW * wavelength)
        if self.window.size not in (1, len(earth.spacing)):
            raise InputError(f"maps.window_size needs one number, or {len(earth.spacing)}.")
        if job.maps.window_size and (self.window < np.multiply(2, earth.spacing)).any():
            raise InputError("maps.window_size is in metres, and must span two cells or more.")
        # Until shots are modelled, it serves only to plan.
        data = self.data
        self.migration = self._migration(data.blank() if isinstance(data, Modelling) else data)

    def _buffer(self, wavelength: float) -> np.ndarray:
        """One width, the narrowest and widest, or a grid of them."""
        chosen, file = self.job.salt, self.job.salt.buffer_file
        widths = np.array(chosen.buffer or np.multiply(_BUFFER, wavelength))
        if file:
            widths = self.earth.lengths(file, "salt.buffer_file")
        with blaming((file or self.job.velocity).path):
            checked_buffer(widths if file else widths.max(), None, self.salt)
        return widths

    def outputs(self) -> list[str]:
        return [STORE, *segy_names(VOLUMES)]

    def needs(self) -> Needs:
        records, migration, migrated = self.data, self.migration, self.job.salt.migrated
        volume, held = (
            4 * math.prod(migration.survey.shape),
            TRACE_BYTES * records.survey.offsets.size,
        )
        data = 4 * math.prod(migration.records.gathers.shape) * isinstance(records, Modelling)
        driver = held + data + volume * (40 + 6 * migrated) + 2e5 * self.job.salt.realisations
        piece = held + data + 30 * volume + migration.piece_bytes()
        remedy = "Lower salt.representatives or the frequency, or cut the model down."
        return Needs(2 * data + volume * (4 * len(VOLUMES) + 5 * migrated), driver, piece, remedy)

    def _smoothed(self, velocity: np.ndarray) -> np.ndarray:
        cells = self.smoothing / np.array(self.earth.spacing)
        return 1 / gaussian_filter(1 / velocity, cells, mode="nearest")

    def _migration(self, records: Records) -> Migration:
        chosen = self.job.migration
        if chosen.method == "rtm":
            return ReverseTime(records, self.earth.velocity, self.engine)
        return OneWay(records, self.earth.velocity, self.engine, chosen.aperture)

    def _representative(
        self, migration: Migration, shapes: Realisations, number: int
    ) -> tuple[np.ndarray, ...]:
        """Its image, the velocity that made it, and its salt."""
        shape = shapes.shape(number)
        model = self._smoothed(shapes.velocity(shape))
        image = migration.through(model)[0].astype(np.float32)
        return image, migration.regrid.velocity(model, *migration.range), shape.share

    def _given(self, migration: Migration) -> xr.Dataset:
        """The given model's image and illumination."""
        label = "Migrating through the given model"
        image, light = migration.through(self._smoothed(self.salt.velocity), label)
        if not (peak := float(np.abs(image).max())) > 0:
            raise InputError("The image is blank. Check the mute and the record's length.")
        grids = {"image": (image / peak, "1"), "illumination": (light / light.mean(), "1")}
        result = on_grid(grids, migration.survey).assign_attrs(scale=peak)
        inside = migration.regrid(1.0 * (self.salt.body > 0)) > 0.5
        _warn_if_unseen(migration, result["illumination"].values[inside])
        return result

    def _compared(
        self, migration: Migration, result: xr.Dataset, shapes: Realisations, window: np.ndarray
    ) -> tuple[xr.Dataset, list[np.ndarray]]:
        """The result with the realisations and their maps, and each representative's salt."""
        regrid, chosen = migration.regrid, self.job.salt
        ensemble = Ensemble.of(shapes, chosen.realisations, chosen.migrated)
        work, clusters = partial(Run._representative, self, migration, shapes), ensemble.clusters
        found = pieces.each(
            work, clusters.chosen.tolist(), "Migrating representatives", nested=True
        )
        images, models, shares = map(list, zip(*found, strict=True))
        scaled = np.array([own / result.scale for own in images], np.float32)
        self.context.progress.stage("Comparing the images")
        spacing = migration.survey.spacing
        maps = self._maps(result["image"].values, scaled, clusters.weight, window, spacing)
        maps["salt_probability"] = regrid(ensemble.probability).clip(0, 1)
        grids = {name: (values, "1") for name, values in maps.items()}
        grids["buffer"] = regrid(shapes.buffer).clip(0), "m"
        result = result.assign(on_grid(grids, migration.survey)).assign(ensemble.variables())
        dims = ("representative", *result["image"].dims)
        result["velocity_representatives"] = dims, models, {"units": "m/s"}
        result["image_representatives"] = dims, scaled, {"units": "1"}
        return result, shares

    def _judged(
        self, migration: Migration, result: xr.Dataset, shapes: Realisations, window: np.ndarray
    ) -> tuple[dict[str, Any], np.ndarray, np.ndarray | None]:
        """The metrics, the sediment that lies clear under the salt, and any true error."""
        salt, regrid = self.salt, migration.regrid
        metrics = {"salt_bodies": salt.body.max(), "fractal_dimension": salt.dimension}
        metrics["dimension_error"] = np.abs(result.fractal_dimension.values - salt.dimension).max()
        # A window that reaches the buffer holds the salt's own bright boundary.
        clear = ~maximum_filter(regrid(1.0 * (shapes.moving | (salt.body > 0))) > 0.5, window)
        below = clear & (regrid(1.0 * salt.below) > 0.5)
        if self.truth is None:
            return metrics, below, None
        true = migration.through(self._smoothed(self.truth), "Migrating through the truth")[0]
        pair = result["image"].values, true / result.scale
        error = distance_map(*pair, tuple(window), backend=self.context.request).values
        centre = np.argwhere(salt.body)[:, -1].mean() * salt.spacing[-1]
        regions = {"": below, "deep_": clear & (result["z"].values > centre)}
        return metrics | self._scores(result, error, regions, window), below, error

    def _settings(self, shapes: Realisations, window_size: np.ndarray) -> dict[str, Any]:
        settings = self.job.model_dump(mode="json")
        settings["salt"] |= {
            "velocity": self.salt.speed,
            "buffer": None if self.job.salt.buffer_file else self.buffer,
            "correlation_length": shapes.length,
            "representatives": self.job.salt.migrated,
        }
        settings["migration"]["smoothing"] = self.smoothing
        settings["maps"]["window_size"] = window_size
        return settings

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the results into the folder; return the summary's entries and the report's."""
        job, salt, migration = self.job, self.salt, self.migration
        del self.migration  # or its blank records would be sent to every worker
        if isinstance(self.data, Modelling):
            migration = self._migration(self.data.records(self.engine))
        result, spacing = self._given(migration), migration.survey.spacing
        light = result["illumination"] if self.buffer.ndim == 1 else None
        widths = checked_buffer(self.buffer, light, salt)
        shapes = Realisations(salt, widths, job.salt.correlation_length, job.seed)
        window = np.maximum(2 * (self.window / spacing // 2) + 1, _LEAST_WINDOW).astype(int)
        result, shares = self._compared(migration, result, shapes, window)
        write_models(folder, result, VOLUMES, self.earth.grid, attrs)
        metrics, below, error = self._judged(migration, result, shapes, window)
        bodies = [
            {"name": str(n), "cells": np.sum(salt.body == n), "fractal_dimension": dimension}
            for n, dimension in enumerate(salt.body_dimensions, 1)
        ]
        summary = {
            "metrics": metrics,
            "bodies": bodies,
            "settings": self._settings(shapes, window * spacing),
            "notes": self.earth.notes,
        }
        return summary, sections(result, shapes, shares, below, error, bodies)

    def _maps(
        self, image: np.ndarray, images: np.ndarray, weights: np.ndarray, window: Any, spacing: Any
    ) -> dict[str, np.ndarray]:
        options: dict[str, Any] = {"weights": weights, "backend": self.context.request}
        euclidean = distance_map(image, images, window, **options)
        # Under salt the image is dim, and would otherwise have no edges.
        power = gaussian_filter(image**2, window, mode="nearest")
        gain = np.float32((power + 0.1 * np.median(power) + 1e-6 * power.max()) ** -0.5)
        options |= {"spacing": spacing, "threshold": self.job.maps.threshold}
        procrustes = distance_map(gain * image, gain * images, window, "procrustes", **options)
        return {"euclidean": euclidean.values, "procrustes": procrustes.values}

    def _scores(
        self, result: xr.Dataset, error: np.ndarray, regions: dict[str, np.ndarray], window: Any
    ) -> dict[str, float]:
        if min(cells.sum() for cells in regions.values()) < 2:
            warn("No sediment lies under the salt and clear of its buffer, so nothing is scored.")
            return {}
        image = result["image"].values
        amplitude = distance_map(image, 0 * image, window, backend=self.context.request)
        maps = {
            "error": result["euclidean"],
            "amplitude": amplitude,
            "procrustes": result["procrustes"],
        }
        return {
            f"{region}{name}_rank_correlation": spearmanr(values.values[cells], error[cells])[0]
            for region, cells in regions.items()
            for name, values in maps.items()
        }
