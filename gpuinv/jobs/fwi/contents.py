"""The metrics and report of an fwi job."""

import numpy as np
import xarray as xr

from gpuinv._errors import quietly
from gpuinv.methods.fwi.band import one_by_one
from gpuinv.methods.fwi.blending import spread_evenly
from gpuinv.methods.fwi.inversion import Inversion, State
from gpuinv.methods.fwi.skipping import Skipping
from gpuinv.report import fwi as figures
from gpuinv.report import waves
from gpuinv.report.html import Section

METRICS = {
    "start_misfit": "The start's misfit in the last band, of unblended shots, with no penalty",
    "misfit": "The same for the result",
    "isotropic_misfit": "The last band's misfit for an inversion that ignores the anisotropy",
    "iterations": "Iterations in all bands of the main inversion",
    "wave_solves": "Forward and adjoint runs of one gather, in the main inversion",
    "start_velocity_error": "Relative RMS error of the start model, where it is not frozen",
    "velocity_error": "The same for the result",
    "isotropic_velocity_error": "Relative RMS error of an inversion that ignores the anisotropy",
    "start_edge_error_m": "Mean distance of the start model's salt edge from the truth's",
    "edge_error_m": "The same for the result",
    "velocity_coverage": "Share of the free cells whose true velocity is within P10–P90",
    "start_skipped_fraction": "Share of first arrivals that the start misses by over half a cycle",
    "skipped_fraction": "The same for the result",
    "start_moveout_error": "Mean relative error of the start model, by its image gathers' moveout",
    "moveout_error": "The same for the result",
}
_SCORED = 16  # shots, where the iterations did not use them all


class Contents:
    """Each method adds to `metrics` and `sections`."""

    def __init__(
        self,
        inversion: Inversion,
        state: State,
        found: xr.Dataset,
        truth: np.ndarray | None,
        lead: float,
    ) -> None:
        self.inversion, self.state, self.found, self.setup = (
            inversion,
            state,
            found,
            inversion.setup,
        )
        self.truth, self.lead, self.survey = truth, lead, self.setup.records.survey
        self.start, self.velocity = self.setup.given, found["velocity"].values
        self.metrics: dict[str, float] = {
            "start_misfit": self._misfit(inversion, state, self.start),
            "misfit": self._misfit(inversion, state, self.velocity),
            "iterations": len(state.history) - len(self.setup.legs),
            "wave_solves": int(state.history[-1, 2]),
        }
        self.sections: list[Section] = []

    def _misfit(self, inversion: Inversion, state: State, velocity: np.ndarray) -> float:
        """In the last band, of unblended shots and with no penalty."""
        band, name = inversion.band(state), self.setup.legs[-1].misfit
        shots = one_by_one(spread_evenly(band.shots, _SCORED) if self.setup.random else band.shots)
        return band.evaluate(velocity, state.calibration.wavelets, name, shots, False).misfit

    def add_models(self, isotropic: tuple[Inversion, State] | None = None) -> None:
        models, free = {"Start": self.start, "Inverted": self.velocity}, ~self.setup.frozen
        if isotropic:
            models["Inverted as if isotropic"] = other = isotropic[0].velocity(isotropic[1])
            self.metrics["isotropic_misfit"] = self._misfit(*isotropic, other)
        if self.truth is not None:
            for prefix, model in zip(("start_", "", "isotropic_"), models.values(), strict=False):
                error = np.linalg.norm((model - self.truth)[free]) / np.linalg.norm(
                    self.truth[free]
                )
                self.metrics[f"{prefix}velocity_error"] = float(error)
            models["Truth"] = self.truth
            if self.setup.salt is not None:
                self._score_salt(self.truth, self.setup.salt.inner)
        note = "Stars are sources, and dots the middle shot's receivers."
        if self.setup.engine.tilt:
            note += " The velocity is along the axis of symmetry."
        change, spacing = self.velocity - self.start, self.survey.spacing
        shown = [waves.models(models, spacing, self.survey, change)]
        if change.ndim == 3:
            changes = {name: model - self.start for name, model in list(models.items())[1:]}
            shown.append(figures.depth_slices(changes, self.survey))
        self.sections.append(Section("Velocity", note, shown))

    def _score_salt(self, truth: np.ndarray, salt: np.ndarray) -> None:
        """The volume that is wrongly salt or wrongly not, over the area of the edge."""
        start, cell = self.setup.start, max(self.survey.spacing)
        true = truth > (salt + start.sediment) / 2
        slopes = np.gradient(start.share(cell), *self.survey.spacing)
        area = np.linalg.norm(slopes, axis=0).sum()
        for name, share in (
            ("start_", start.share(cell)),
            ("", self.found["salt_fraction"].values),
        ):
            self.metrics[f"{name}edge_error_m"] = float(np.sum((share > 0.5) != true) / area)

    def add_bounds(self) -> None:
        low, high = (self.found[f"velocity_p{n}"].values for n in (10, 90))
        errors = None
        if self.truth is not None:
            inside = (low <= self.truth) & (self.truth <= high)
            self.metrics["velocity_coverage"] = float(inside[~self.setup.frozen].mean())
            errors = 100 * np.abs(self.velocity - self.truth) / self.velocity
        note = (
            "From inversions that began at other start models. It leaves out errors in the "
            "physics, density and anisotropy, and a cycle skip that all of them share."
        )
        figure = figures.spread(50 * (high - low) / self.velocity, errors, self.survey.spacing)
        self.sections.append(Section("Uncertainty", note, [figure]))

    def add_skipping(self, before: Skipping) -> None:
        after = self.inversion.skipping(self.inversion.model(self.state))
        self.metrics |= {"start_skipped_fraction": before.share, "skipped_fraction": after.share}
        note = (
            "How late the model's first arrivals are in the first band, for a few shots. Least "
            "squares pulls a trace outside the dashed lines towards the wrong cycle."
        )
        figure = figures.lags({"Start": before, "Inverted": after})
        self.sections.append(Section("Cycle skipping", note, [figure]))

    def add_image_gathers(self) -> None:
        models = {"Start": self.setup.start, "Inverted": self.inversion.model(self.state)}
        with quietly():
            images = {name: self.inversion.migrated(model).image for name, model in models.items()}
        for prefix, image in zip(("start_", ""), images.values(), strict=True):
            self.metrics[f"{prefix}moveout_error"] = image.attrs["moveout_error"]
        self.sections.append(
            Section("Image gathers", waves.GATHERS_NOTE, [waves.image_gathers(images)])
        )

    def add_fit(self) -> None:
        band, wavelets = self.inversion.band(self.state), self.state.calibration.wavelets
        shot, dt = spread_evenly(band.shots, 1), band.records.dt
        (before, seen), (after, _) = (
            next(band.modelled(model, wavelets, shot))[1] for model in (self.start, self.velocity)
        )
        shown = {
            "Observed": seen,
            "Modelled": after,
            "Residual at the start": seen - before,
            "Residual at the end": seen - after,
        }
        history = figures.history(
            self.state.history, self.setup.legs, wavelets[shot[0]], dt, -self.lead
        )
        note = "It jumps where a band adds frequencies, or a stage takes another misfit."
        if self.setup.random:
            note += " Each iteration draws its own gathers, so it does not fall smoothly."
        self.sections += [
            Section("Misfit", note, [history]),
            Section(
                f"Shot {shot[0] + 1}, up to {band.corner:g} Hz",
                f"{waves.GAIN_NOTE} The band's filter delays everything by "
                f"{1e3 * band.records.delay:.0f} ms.",
                [waves.gathers(shown, dt, -self.lead)],
            ),
        ]
