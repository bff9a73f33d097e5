"""Run a lookahead job."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import map_coordinates

from gpuinv import _errors
from gpuinv._errors import InputError, suggest, warn
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.gridded.horizons import read_surface
from gpuinv.jobs.gridded.outputs import write_models
from gpuinv.jobs.lookahead import contents
from gpuinv.jobs.lookahead.image import Image
from gpuinv.jobs.lookahead.settings import Job, Target
from gpuinv.jobs.lookahead.well import Hole
from gpuinv.jobs.settings import blaming
from gpuinv.jobs.tomography import FIT_METRICS, VOLUMES, Tomography
from gpuinv.jobs.volumes import STORE, segy_names
from gpuinv.methods.drilling.borehole import positions, series
from gpuinv.methods.drilling.crossings import crossings, patch
from gpuinv.methods.drilling.ensemble import bounds
from gpuinv.methods.drilling.mapping import Models
from gpuinv.methods.drilling.pressure import mud_weight, predict_pore_pressure
from gpuinv.physics.pressure import PPG
from gpuinv.report.html import Section

METRICS = FIT_METRICS | {
    "checkshot_residual_std_ms": "RMS residual of the checkshots, in two-way time",
    "bit_md_m": "The bit's measured depth",
    "predrill_pressure_error_ppg": "Mean absolute error of the predrill pore pressure, ahead of "
    "the bit",
    "pressure_error_ppg": "The same after the update",
    "pressure_coverage": "Share of the true pressure ahead of the bit that is within P10–P90",
    "predrill_target_error_m": "Predrill error in the measured depth of the first target",
    "target_error_m": "The same after the update",
    "target_coverage": "Share of the true targets that are within P10–P90",
}


class Run(Tomography):
    """Making one reads and checks every input; `compute` then does the work."""

    job: Job

    def __init__(self, job: Job, context: Context) -> None:
        super().__init__(job, context)
        self.hole = hole = Hole(job, self.earth)
        self.title = job.title or f"Ahead of the bit in {hole.name or 'the well'}"
        own = job.pressure
        # Pressure is a function of depth, so a level or rising part of the well has no stations.
        deepest = np.maximum.accumulate(hole.tvdss)
        self.stations = np.flatnonzero(
            (np.diff(deepest, prepend=-np.inf) > 0.01) & (hole.tvdss > job.water_depth)
        )
        if len(self.stations) < 2:
            raise InputError("The well does not get below water_depth.")
        if hole.md[self.stations[-1]] < min(hole.bit + job.ahead, hole.md[-1]) - 20:
            warn("The well levels off or rises, and the pressure is given only while it descends.")
        if own.normal_depth_range and own.normal_depth_range[1] > hole.depth(hole.bit) + 1:
            warn("normal_depth_range reaches below the bit, where the pressure is then assumed.")
        self.predrill_velocity = self._along(self.start.velocity[None])[0]
        self.predrill = self._pressure(self.predrill_velocity, {})
        self._pressure(
            self.predrill_velocity, self._calibration(self.predrill_velocity), quietly=True
        )
        self.targets = {target.name: self._target(target) for target in job.targets}
        self.image = Image(job.image, self.earth, hole) if job.image else None
        self.true_pressure = hole.pressures(job.truth.pressure, "truth.pressure", "pressures")
        md, names, _ = hole.readings(job.truth.targets, "truth.targets", "tops")
        self.true_targets = dict(zip(names.tolist(), md.tolist(), strict=True))
        horizons = set(self.picks["horizon"].tolist())
        if unknown := sorted(set(hole.borehole.tops) - horizons):
            warn(
                f"No picks are of the tops {', '.join(unknown[:6])}, so those are not used. "
                f"{suggest(unknown[0], sorted(horizons))}"
            )
        tops = {name: md for name, md in hole.borehole.tops.items() if name in horizons}
        self.borehole = replace(hole.borehole, tops=tops)

    def _target(self, target: Target) -> np.ndarray:
        file = target.file
        on_map = read_surface(file, self.earth, "targets.file")
        points = self.earth.grid.to_model(on_map)
        beside = np.linalg.norm(self.earth.grid.to_map(points) - on_map, axis=1) <= max(
            self.earth.spacing[0], 50
        )
        if not beside.any():
            raise InputError(f"{file.path}: none of its points is on the velocity model's line.")
        points = self.start.points(str(file.path), points[beside])
        with blaming(file.path):
            patch(
                points,
                positions(self.hole.borehole, self.hole.md),
                self.start.extent,
                self.start.axes,
            )
        return points

    def _along(self, velocity: np.ndarray) -> np.ndarray:
        """The (realisation, station) velocity of (realisation, x[, y], z) models."""
        nodes = positions(self.hole.borehole, self.hole.md[self.stations]) / self.start.spacing
        shape = self.start.velocity.shape
        return np.array(
            [
                map_coordinates(own.reshape(shape), nodes.T, order=1, mode="nearest")
                for own in velocity
            ]
        )

    def _calibration(self, velocity: np.ndarray) -> dict[str, Any]:
        """The well's data by depth. Its log is scaled to the seismic velocity that will be used."""
        hole, (md, speeds) = self.hole, self.hole.vp
        if len(md):
            speeds = (
                speeds
                * np.mean(1 / speeds)
                / np.mean(1 / np.interp(md, hole.md[self.stations], velocity))
            )
        found = hole.tests | {"log": (md, speeds), "density": hole.rho}
        below = {n: hole.depth(md) > self.job.water_depth for n, (md, _) in found.items()}
        return {
            n: (hole.depth(md)[below[n]], values[below[n]]) for n, (md, values) in found.items()
        } | {"normal_depth_range": self.job.pressure.normal_depth_range}

    def _pressure(
        self, velocity: np.ndarray, data: dict[str, Any], quietly: bool = False
    ) -> xr.Dataset:
        job, hole = self.job, self.hole
        options = job.pressure.model_dump(
            exclude={"pressures", "mud_weights", "leak_offs", "normal_depth_range"}
        )
        with _errors.quietly() if quietly or not data else nullcontext():
            found = predict_pore_pressure(
                hole.tvdss[self.stations],
                velocity,
                mudline=job.water_depth,
                kb=hole.kb,
                seed=job.seed,
                **options,
                **data,
            )
        return (
            found.rename(depth="tvdss")
            .assign_coords(md=("tvdss", hole.md[self.stations], {"units": "m"}))
            .swap_dims(tvdss="md")
        )

    def outputs(self) -> list[str]:
        return [STORE, *segy_names(VOLUMES + ["image"] * bool(self.image)), contents.TABLE]

    def needs(self) -> Needs:
        needs, image = super().needs(), 4 * self.image.values.size if self.image else 0
        return needs._replace(disk=needs.disk + 3 * image, driver=needs.driver + 16 * image)

    def predict(self) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset | None]:
        """The models, the profiles along the well, and the crossings of any targets."""
        job, found = self.job, None
        models = self.solve(self.borehole)
        velocity = self._along(models["velocity_realisations"].values)
        profile = self._pressure(velocity, self._calibration(np.median(velocity, axis=0)))
        profile.update(bounds("velocity", "md", velocity, "m/s"))
        profile["predrill_velocity"] = ("md", self.predrill_velocity, {"units": "m/s"})
        profile["predrill_pore_pressure"] = self.predrill["pore_pressure"]
        at = min(int(self.hole.md.searchsorted(self.hole.bit + job.ahead)), len(self.hole.md) - 1)
        picked = models["depth"].sel(
            dict(zip("xy", self.hole.path[at, :-1], strict=False)), method="nearest"
        )
        if not (deepest := float(picked.fillna(0).max())) >= self.hole.tvdss[at]:
            warn(
                f"The deepest horizon picked at the well is at {deepest:.0f} m. "
                "No data bear on the velocity below it."
            )
        if self.targets:
            media, stds = Models(models, self.context.request), [t.std for t in job.targets]
            found = crossings(media, self.borehole, self.targets, stds, job.seed)
        return models, profile, found

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the results into the folder; return the summary's entries and the report's."""
        (models, profile, found), hole = self.predict(), self.hole
        write_models(folder, models, VOLUMES, self.earth.grid, attrs)
        for group, values in {"well": profile, "targets": found}.items():
            if values is not None:
                values.to_zarr(folder / STORE, group=group, mode="a", zarr_format=2)
        contents.write_profile(folder, profile, hole.kb)
        summary = self.summary(models)
        summary["metrics"] |= {"bit_md_m": hole.bit} | self.scores(profile, found)
        summary["calibration"] = profile.attrs
        if found is not None:
            rows = found.drop_dims("realisation").to_pandas().to_dict("index")
            summary["targets"] = [{"name": name} | row for name, row in rows.items()]
        sections = contents.sections(self.job, hole, profile, found, self.true_pressure)
        if self.image:
            self.context.progress.stage("Remigrating the image")
            sections.append(self.image.remigrate(models, folder, self.context.request))
        bit = positions(self.borehole, [hole.bit])[0]
        return summary, sections + self.sections(models, bit, hole.path[:, [0, -1]])

    def scores(self, profile: xr.Dataset, found: xr.Dataset | None) -> dict[str, float]:
        """Against the truth, over the stretch ahead of the bit."""
        (md, truth), hole, scores = self.true_pressure, self.hole, {}
        ahead = profile.sel(md=slice(hole.bit, hole.bit + self.job.ahead))
        if len(md) and ahead.sizes["md"]:
            truth = np.interp(ahead["md"], *series("truth.pressure", (md, truth)))
            for name, key in {
                "predrill_pressure": "predrill_pore_pressure",
                "pressure": "pore_pressure",
            }.items():
                error = mud_weight(
                    np.abs(ahead[key].values - truth), ahead["tvdss"].values, hole.kb
                )
                scores[f"{name}_error_ppg"] = float(error.mean() / PPG)
            inside = (ahead["pore_pressure_p10"] <= truth) & (ahead["pore_pressure_p90"] >= truth)
            scores["pressure_coverage"] = float(inside.mean())
        if found is not None and (names := [n for n in self.targets if n in self.true_targets]):
            own, true = found.sel(target=names), np.array([self.true_targets[n] for n in names])
            scores["predrill_target_error_m"] = float(abs(own["predrill_md"][0] - true[0]))
            scores["target_error_m"] = float(abs(own["md"][0] - true[0]))
            scores["target_coverage"] = float(
                ((own["md_p10"] <= true) & (own["md_p90"] >= true)).mean()
            )
        return scores
