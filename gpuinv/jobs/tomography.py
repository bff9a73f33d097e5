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
from gpuinv.jobs.gridded.horizons import wants_feet
from gpuinv.jobs.gridded.outputs import write_models
from gpuinv.jobs.gridded.settings import VelocityGrid
from gpuinv.jobs.settings import (
    NonNegative,
    Number,
    Positive,
    SeededJob,
    Settings,
    TextFile,
    Whole,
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

VOLUMES = ["velocity_p10", "velocity", "velocity_p90"]
FIT_METRICS = {
    "picks": "Picks that were used",
    "start_residual_std_ms": "Robust RMS of the picks' residuals in the start model",
    "residual_std_ms": "The same in the best model",
    "ensemble_residual_std_ms": "The same in the worse of two realisations",
}
METRICS = FIT_METRICS | {
    "start_velocity_error": "RMS error of the start model over the truth's RMS, from the sea bed "
    "to the deepest horizon",
    "velocity_error": "The same for the median model",
    "velocity_coverage": "Share of the true velocity within P10–P90, down to the deepest horizon",
}
Thomsen = Annotated[Number, Field(ge=-0.2, le=0.5)]
Deviation = Annotated[Number, Field(ge=0, le=0.15)]


class PickFile(TextFile):
    columns: dict[str, int | str] | None = None
    """The column of each role, such as `horizon` or `source_x`, by name or by number from 1. By
    default the header says."""
    length_unit: Literal["m", "ft"] | None = None
    """Of positions, offsets and depths; by default the header's, or else the velocity model's."""
    time_unit: Literal["s", "ms"] | None = None
    """By default the header's, or else from the times' size."""
    std: Annotated[Positive, Field(le=0.1)] | None = None
    """The picks' error in seconds. By default it comes from their residuals."""


class StartAnisotropy(Settings):
    delta: Thomsen = 0.0
    """Thomsen's delta."""
    epsilon: Thomsen = 0.0
    """Thomsen's epsilon."""


class Prior(Settings):
    velocity_std: Annotated[Positive, Field(le=0.5)] | None = None
    """Standard deviation of the NMO velocity at middle depths, as a fraction. By default the picks
    give it."""
    horizontal_length: Annotated[Number, Field(ge=50)] = TomographyPrior.horizontal_length
    """Metres sideways over which the start model's error stays alike."""
    vertical_length: Annotated[Number, Field(ge=20)] = TomographyPrior.vertical_length
    """Metres in depth over which the start model's error stays alike."""
    delta: Thomsen | None = None
    """The mean of Thomsen's delta; by default the start model's."""
    delta_std: Deviation = TomographyPrior.delta[1]
    """Its standard deviation; 0 fixes it."""
    epsilon: Thomsen | None = None
    """The mean of Thomsen's epsilon; by default the start model's."""
    epsilon_std: Deviation = TomographyPrior.epsilon[1]
    """Its standard deviation; 0 fixes it."""
    unknowns: Annotated[Whole, Field(ge=1, le=10_000)] = TomographyPrior.unknowns
    """The most coefficients for the part of the velocity that varies sideways."""


class TomographyJob(SeededJob):
    velocity: VelocityGrid
    """The start model's vertical velocity, in depth from the datum."""
    anisotropy: StartAnisotropy = StartAnisotropy()
    """That of the start model, with which any gathers, targets and image were migrated."""
    picks: PickFile
    """A table of reflection times, or of depths picked on offset gathers, by horizon."""
    prior: Prior = Prior()
    """How far the earth may differ from the start model."""
    water_depth: NonNegative = 0.0
    """Of a level sea bed, in metres; 0 on land. The start model is kept above it."""
    realisations: Annotated[Whole, Field(ge=10, le=10_000)] = 500
    """How many models to draw."""


class Job(TomographyJob):
    kind: Literal["tomography"]
    truth: VelocityGrid | None = None
    """A synthetic survey's true vertical velocity, on the same grid, for the metrics alone."""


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
            path, options = job.picks.path, job.picks.options("std")
            table, notes = read_picks(path, **options)
            if wants_feet(notes, self.earth):
                table, notes = read_picks(path, **options, length_unit="ft")
                notes.append("lengths taken in feet, as the model is (override: length_unit)")
        self.earth.notes[path] = notes
        with blaming(path):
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
        ends = {f"{end}s": self._points(table, f"{end}_") for end in ("source", "receiver")}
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
        horizon = 8 * unknowns * (3 * unknowns + 3 * int(picks))
        remedy = "Lower realisations or prior.unknowns, or use fewer picks."
        return Needs(models + 16 * unknowns**2, 3 * models + 32 * unknowns**2, horizon, remedy)

    def solve(self, well: Borehole | None = None) -> xr.Dataset:
        job = self.job
        self.context.progress.stage("Fitting the picks, and drawing the realisations")
        return invert_traveltimes(
            *self.model,
            self.picks,
            well=well,
            prior=self.prior,
            pick_std=job.picks.std,
            realisations=job.realisations,
            seed=job.seed,
            **self.options,
        )

    def summary(self, models: xr.Dataset) -> dict[str, Any]:
        metrics = {"picks": int(models["residual"].count())}
        names = [f"{n}residual_std" for n in ("start_", "", "ensemble_", "checkshot_")]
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
        offsets = np.linalg.norm(self.picks["sources"] - self.picks["receivers"], axis=1)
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
        low, middle, high, start = (models[n].values[own] for n in (*VOLUMES, "start_velocity"))
        truth = truth[own].astype(float)
        return {
            "start_velocity_error": float(np.linalg.norm(start - truth) / np.linalg.norm(truth)),
            "velocity_error": float(np.linalg.norm(middle - truth) / np.linalg.norm(truth)),
            "velocity_coverage": float(np.mean((low <= truth) & (high >= truth))),
        }
