"""The tomography job: picks and a start model in, an ensemble of depth models out."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from gpuinv._errors import InputError
from gpuinv.io.picks import read_picks
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.outputs import write_models
from gpuinv.jobs.gridded.settings import VelocityGrid
from gpuinv.jobs.settings import (
    NonNegative,
    Number,
    Positive,
    SeededJob,
    Settings,
    TextFile,
    blaming,
    reading,
)
from gpuinv.jobs.volumes import STORE, segy_names
from gpuinv.methods.drilling.basis import TomographyPrior
from gpuinv.methods.drilling.borehole import Borehole
from gpuinv.methods.drilling.inputs import Start
from gpuinv.methods.drilling.medium import resampled
from gpuinv.methods.drilling.tomography import demigrate_moveout, invert_traveltimes, lateral_step
from gpuinv.report import tomography as figures
from gpuinv.report.html import Section

VOLUMES = ["velocity_p10", "velocity_p50", "velocity_p90"]
Thomsen = Annotated[Number, Field(ge=-0.2, le=0.5)]
Deviation = Annotated[Number, Field(ge=0, le=0.15)]


class PickFile(TextFile):
    columns: dict[str, int | str] | None = None
    length_unit: Literal["m", "ft"] | None = None
    time_unit: Literal["s", "ms"] | None = None
    std: Annotated[Positive, Field(le=0.1)] | None = None


class StartAnisotropy(Settings):
    delta: Thomsen = 0.0
    epsilon: Thomsen = 0.0


class Prior(Settings):
    velocity_std: Annotated[Positive, Field(le=0.5)] | None = None
    horizontal_length: Annotated[Number, Field(ge=50)] = TomographyPrior.horizontal_length
    vertical_length: Annotated[Number, Field(ge=20)] = TomographyPrior.vertical_length
    delta: Thomsen | None = None
    delta_std: Deviation = TomographyPrior.delta[1]
    epsilon: Thomsen | None = None
    epsilon_std: Deviation = TomographyPrior.epsilon[1]
    unknowns: Annotated[int, Field(ge=1, le=10_000)] = TomographyPrior.unknowns


class TomographyJob(SeededJob):
    velocity: VelocityGrid
    anisotropy: StartAnisotropy = StartAnisotropy()
    picks: PickFile
    prior: Prior = Prior()
    water_depth: NonNegative = 0.0
    realisations: Annotated[int, Field(ge=10, le=10_000)] = 500


class Job(TomographyJob):
    kind: Literal["tomography"]
    truth: VelocityGrid | None = None


class Tomography:
    """The model, the picks and the prior: what the lookahead job shares."""

    def __init__(self, job: TomographyJob, context: Context) -> None:
        context.progress.stage("Reading the inputs")
        self.job, self.context, self.earth = job, context, Earth(job.velocity)
        if abs(top := self.earth.grid.origin[2]) > 0.01:
            raise InputError(
                f"{job.velocity.path}: it starts at {top:g} m. It must start at the datum, 0."
            )
        own = job.prior
        self.prior = TomographyPrior(
            *(own.velocity_std, own.horizontal_length, own.vertical_length),
            *((own.delta, own.delta_std), (own.epsilon, own.epsilon_std)),
            water_depth=job.water_depth,
            unknowns=own.unknowns,
        )
        self.model = self.earth.velocity, self.earth.spacing
        self.options: dict[str, Any] = job.anisotropy.model_dump() | {"backend": context.request}
        self.start = Start(*self.model, lateral_step=lateral_step(self.prior), **self.options)
        with reading("picks"):
            table, self.earth.notes[job.picks.path] = read_picks(
                job.picks.path, **job.picks.options("std")
            )
        with blaming(job.picks.path):
            self.picks = self._times(table) if "time" in table else self._moveout(table)

    def _points(self, table: dict[str, np.ndarray], prefix: str) -> np.ndarray:
        grid, x = self.earth.grid, table[f"{prefix}x"]
        if f"{prefix}y" not in table and (
            len(grid.directions) == 2 or abs(grid.directions[0, 1]) > 0.01
        ):
            raise InputError(f"It needs a column {prefix}y, since the model does not lie along x.")
        y, depth = (
            table.get(f"{prefix}y", grid.origin[1] + 0 * x),
            table.get(f"{prefix}depth", 0 * x),
        )
        return grid.to_model(np.column_stack([x, y, depth]))

    def _times(self, table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        ends = {end: self._points(table, f"{end}_") for end in ("source", "receiver")}
        return ends | {name: table[name] for name in ("time", "horizon")}

    def _moveout(self, table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        offset, grid = table["offset"][:, None], self.earth.grid
        if len(grid.directions) == 2:
            if "azimuth" not in table:
                raise InputError("In 3-D it needs a column azimuth, in degrees from north.")
            turn = np.radians(table["azimuth"])
            offset = (
                offset
                * np.column_stack([np.sin(turn), np.cos(turn)])
                @ np.linalg.pinv(grid.directions)
            )
        moveout = {"point": self._points(table, ""), "offset": offset, "horizon": table["horizon"]}
        found = demigrate_moveout(*self.model, moveout, **self.options)
        return {str(name): values.values for name, values in found.items()}

    def needs(self) -> Needs:
        models = 4 * math.prod(self.start.velocity.shape) * (self.job.realisations + 12)
        unknowns = self.job.prior.unknowns + 500
        picks = np.unique(self.picks["horizon"], return_counts=True)[1].max()
        system = 8 * unknowns * (6 * unknowns + 3 * int(picks))  # a horizon at a time
        remedy = "Lower realisations or prior.unknowns, or use fewer picks."
        return Needs(models, 3 * models + system, 0, remedy)

    def solve(self, well: Borehole | None = None) -> xr.Dataset:
        job = self.job
        self.context.progress.stage("Fitting the picks, and drawing the realisations")
        models = invert_traveltimes(
            *self.model,
            self.picks,
            well=well,
            prior=self.prior,
            pick_std=job.picks.std,
            realisations=job.realisations,
            seed=job.seed,
            **self.options,
        )
        ordered = np.sort(models["velocity"].values, axis=0)
        for name, share in zip(VOLUMES, (0.1, 0.5, 0.9), strict=True):
            rank = round(share * (len(ordered) - 1))
            models[name] = models["start_velocity"].copy(data=ordered[rank].copy())
        return models

    def summary(self, models: xr.Dataset) -> dict[str, Any]:
        metrics = {"picks": int(models["residual"].count())}
        names = ("start_misfit", "misfit", "ensemble_misfit", "checkshots_misfit")
        metrics |= {f"{n}_ms": 1e3 * models.attrs[n] for n in names if n in models.attrs}
        settings = self.job.model_dump(mode="json")
        settings["picks"]["std"] = models.attrs["pick_std"]
        settings["prior"]["velocity_std"] = models.attrs["velocity_std"]
        return {"metrics": metrics, "settings": settings, "notes": self.earth.notes}

    def sections(
        self, models: xr.Dataset, through: np.ndarray, path: np.ndarray | None = None
    ) -> list[Section]:
        """The figures are of the x-z section through a point."""
        line = models.sel(y=through[1], method="nearest") if "y" in models.dims else models
        offsets = np.linalg.norm(self.picks["source"] - self.picks["receiver"], axis=1)
        where = f"At y = {float(line['y']):.0f} m. " if "y" in models.dims else ""
        return [
            Section(
                "Velocity",
                f"{where}The velocity is vertical, and lines are the picked horizons. Below the "
                "last, and where no ray goes, the bounds are only the prior's.",
                [figures.velocities(line, path)],
            ),
            Section(
                "Anisotropy and fit",
                "Bands are P10 to P90. Surface times give only the difference of epsilon and "
                "delta; it takes a well to narrow delta, and with it depth.",
                [figures.fit(models, offsets)],
            ),
        ]


class Run(Tomography):
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        super().__init__(job, context)
        self.title = job.title or f"Reflection tomography of {job.picks.path.name}"
        self.truth = self.earth.other_velocity(job.truth, "truth") if job.truth else None

    def outputs(self) -> list[str]:
        return [STORE, *segy_names(VOLUMES)]

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the models into the folder; return the summary's entries and the report's."""
        models = self.solve()
        write_models(folder, models, VOLUMES, self.earth.grid, attrs)
        summary = self.summary(models)
        if self.truth is not None:
            summary["metrics"] |= self._scores(models, self.truth)
        return summary, self.sections(models, self.start.extent / 2)

    def _scores(self, models: xr.Dataset, truth: np.ndarray) -> dict[str, float]:
        """Between the water and the deepest horizon, where that is picked."""
        for axis, dim in enumerate(models["start_velocity"].dims):
            truth = resampled(truth, models[dim].values / self.earth.spacing[axis], axis)
        base = models["depth"][
            int(models["depth"].mean(models["depth"].dims[1:]).argmax("horizon"))
        ]
        lit = (base > models["z"]) & (models["z"] > self.job.water_depth)
        own = lit.transpose(..., "z").values
        low, middle, high, start = (
            models[n].values[own] / truth[own] - 1 for n in (*VOLUMES, "start_velocity")
        )
        return {
            "start_velocity_error": float(np.sqrt(np.mean(start**2))),
            "velocity_error": float(np.sqrt(np.mean(middle**2))),
            "coverage": float(np.mean((low <= 0) & (high >= 0))),
        }
