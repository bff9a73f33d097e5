"""Run a pre-stack job tile by tile."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.backend.device import small_matrices
from gpuinv.jobs import scores
from gpuinv.jobs import wavelet as wavelets
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.prestack.contents import Scored, sections
from gpuinv.jobs.prestack.logs import ElasticWell
from gpuinv.jobs.prestack.model import Inputs, Model, build_model, without_well
from gpuinv.jobs.prestack.settings import POSTSTACK, VOLUMES, Job
from gpuinv.jobs.site_run import SiteRun
from gpuinv.jobs.views import Slices
from gpuinv.jobs.volumes import STORE, Volumes, segy_names
from gpuinv.methods.elastic import ElasticInversion
from gpuinv.methods.elastic_volumes import HOLDS, properties_of
from gpuinv.methods.impedance import ImpedanceInversion
from gpuinv.methods.stack_model import PROPERTIES
from gpuinv.methods.statistics import coherent_share
from gpuinv.methods.tie import warn_of_weak_ties
from gpuinv.methods.tiles import Tile, Window
from gpuinv.methods.trends import LINES
from gpuinv.methods.wavelets import WEAK_TIE
from gpuinv.physics.wavelets import constant_phase, mean_frequency
from gpuinv.report.html import Section

METRICS = {
    **scores.METRICS,
    "zs_slope": "Slope of ln Zs on ln Zp",
    "zs_intercept": "Intercept of ln Zs on ln Zp, in SI",
    "rho_slope": "Slope of ln(density) on ln Zp",
    "rho_intercept": "Intercept of ln(density) on ln Zp, in SI",
    "alignment_ms": "RMS delay taken out of the farthest stack",
    **{
        key: text
        for name, label in {"zp": "Zp", "zs": "Zs", "rho": "Density", "vpvs": "Vp/Vs"}.items()
        for key, text in (
            *scores.meanings(name, label).items(),
            (f"{name}_resolution", f"{label}: share of the prior variance that the data remove"),
        )
    },
    "zs_deviation_resolution": "Share of Zs's deviation from its trend that the data determine",
    "rho_deviation_resolution": "Share of density's deviation from its trend that they determine",
    "zp_poststack_error_ratio": "Error of zp_poststack against the truth, over the background's",
    "true_gas_probability": "Mean gas probability where the truth is soft with gas's signature",
    "lookalike_probability": "Mean gas probability where the truth is soft without that signature",
}

# With its working copies, a tile of this many samples takes about half a gigabyte; by `exact`.
_TILE_SAMPLES = {False: 1_200_000, True: 600_000}


class Run(SiteRun):
    """Making one reads and checks every input; `compute` then does the work."""

    job: Job
    inputs: Inputs

    def __init__(self, job: Job, context: Context) -> None:
        context.progress.stage("Reading the inputs")
        self.job, self.progress, self.inputs = job, context.progress, Inputs(job)
        self.title = job.title or f"Pre-stack inversion of {self.inputs.survey.file.path.name}"
        self.volumes = [name for name in VOLUMES if name in (job.volumes or VOLUMES)]
        self.wavelets = [f"wavelet_{n + 1}.csv" for n in range(len(self.inputs.stacks.angles))]
        chosen = job.inversion
        self.tiling = self.inputs.tiles(chosen.tile_traces, _TILE_SAMPLES[chosen.exact])

    def outputs(self) -> list[str]:
        return [STORE, *segy_names(self.volumes), *self.wavelets]

    def needs(self) -> Needs:
        unknowns = max(len(self.wavelets), 3) * min(len(self.inputs.times), 1000)
        samples = _TILE_SAMPLES[self.job.inversion.exact]
        return self.inputs.needs(self.tiling.tiles[0], samples, len(self.volumes), unknowns)

    def compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        """Write the volumes into the folder; return the summary's entries and the report's."""
        with small_matrices(len(self.inputs.times) * len(self.wavelets)):
            return self._compute(folder, attrs)

    def _compute(self, folder: Path, attrs: dict[str, Any]) -> tuple[dict[str, Any], list[Section]]:
        inputs = self.inputs
        self.progress.stage("Tying the wells")
        model = build_model(inputs, inputs.logs, self.job.tie)
        self._warn_of_weak_ties(model)
        inputs.warn_beyond_logs()
        named = {name: VOLUMES[name] for name in self.volumes}
        store = Volumes(folder, inputs.survey, inputs.window, self.tiling.core, attrs, named)
        inversion = model.inversion(inputs, inputs.survey.spread())
        slices = Slices(inputs, [well.well for well in model.wells])
        tools = model, inversion, self._poststack(model), store
        totals = self._invert_tiles(tools, slices, model.stacks.wavelets[0])
        for name, tie in zip(self.wavelets, model.ties, strict=True):
            wavelets.write_wavelet(folder / name, tie.wavelet, inputs.dt)
        beyond_trends = inversion.deviation_resolution()
        del inversion, tools

        at_wells = [
            self._scored(w, path.values) for w, path in zip(model.wells, slices.paths, strict=True)
        ]
        left_out = self.progress.over(model.wells if len(at_wells) > 1 else [], "Leaving out wells")
        blind = [self._leave_out(model, well) for well in left_out]
        wells = [scores.tie_row(tie) for tie in model.timing.wells]
        for results, test in ((at_wells, "well"), (blind, "blind")):
            for row, scored in zip(wells, results, strict=False):
                for result in scored.values():
                    row |= result.score(test)
        metrics = self._metrics(model, wells, totals) | beyond_trends
        scores.warn_of_poor_fit(metrics)
        stacks = self._stack_table(model)
        summary = {
            "metrics": metrics,
            "wells": wells,
            "stacks": stacks,
            "trends": asdict(model.trends),
            "settings": self._resolved(model),
            "notes": inputs.notes,
        }
        return summary, sections(inputs, model, slices, summary, at_wells, blind)

    def _warn_of_weak_ties(self, model: Model) -> None:
        warn_of_weak_ties(model.timing)
        for label, tie in zip(self.inputs.stacks.labels, model.ties, strict=True):
            if not (best := max(well.correlation for well in tie.wells)) >= WEAK_TIE:
                warn(
                    f"The {label} stack ties weakly, with a correlation of {best:.2f} at best. Its "
                    "wavelet's scale is uncertain, and an error in it biases Zs and Vp/Vs."
                )

    def _poststack(self, model: Model) -> ImpedanceInversion:
        """What the post-stack job would make of the full stack, with the wells as they are tied."""
        inputs, timing = self.inputs, model.timing.wells
        logs, times = [w.well.log for w in model.wells], inputs.survey.file.axis[inputs.tie_window]
        tie = wavelets.tie(
            logs,
            [w.seismic for w in timing],
            times,
            inputs.full_base,
            inputs.full_wavelet,
            wavelets.AS_TIED,
        )
        noise = tie.noise
        if any(inputs.lengths):
            patches = map(inputs.full_stack, inputs.neighbours)
            noise = replace(noise, coherent=coherent_share(patches, noise.std))
        return ImpedanceInversion(
            tie.wavelet, inputs.dt, len(inputs.times), model.stacks.prior, noise, inputs.lengths
        )

    def _tile(
        self,
        tools: tuple[Model, ElasticInversion, ImpedanceInversion, Volumes],
        tile: Tile,
        totals: scores.Totals,
    ) -> dict[str, np.ndarray]:
        model, inversion, poststack, store = tools
        volumes = self._invert(tile, model, inversion, poststack)
        store.write(tile.core, {name: volumes[name] for name in self.volumes})
        volumes |= self._truth(tile.core)
        self._add(totals, volumes)
        return volumes

    def _invert(
        self, tile: Tile, model: Model, inversion: ElasticInversion, poststack: ImpedanceInversion
    ) -> dict[str, np.ndarray]:
        inputs = self.inputs
        stacks, delay = inputs.stacks.with_delays(inputs.survey.index[tile.outer], inputs.window)
        background, variance = model.background(tile.outer)
        volumes = inversion.invert(stacks, background, variance) | _backgrounds(background)
        residual = inversion.residual(stacks, volumes, background)
        volumes[POSTSTACK] = poststack.invert(inputs.full_stack(stacks), volumes["zp_background"])[
            "zp"
        ]
        for row in range(stacks.shape[-2]):
            volumes |= {f"stack_{row}": stacks[:, :, row], f"residual_{row}": residual[:, :, row]}
        return {name: values[tile.inner] for name, values in (volumes | {"delay": delay}).items()}

    def _truth(self, core: Window) -> dict[str, np.ndarray]:
        found = {name: read(core) for name, read in self.inputs.truths.items()}
        found = {f"true_{name}": np.where(v > 0, v, np.nan) for name, v in found.items()}
        return found | {"true_vpvs": found["true_zp"] / found["true_zs"]} if found else {}

    def _add(self, totals: scores.Totals, volumes: dict[str, np.ndarray]) -> None:
        for row, level in enumerate(self.inputs.levels):
            totals.add_fit(volumes[f"stack_{row}"] / level, volumes[f"residual_{row}"] / level)
        seen = np.any([np.isfinite(volumes[f"stack_{r}"]) for r in range(len(self.wavelets))], 0)
        totals.add("delay", volumes["delay"] ** 2, np.isfinite(volumes["delay"]))
        for name in PROPERTIES:
            totals.add(f"{name}_resolution", volumes[f"{name}_resolution"], seen)
            if self.job.truth:
                totals.add_truth(name, volumes[f"true_{name}"], volumes)
        if self.job.truth:
            zp, zs = (
                np.log(volumes[f"true_{n}"] / volumes[f"{n}_background"]) for n in ("zp", "zs")
            )
            totals.add(
                POSTSTACK, np.log(volumes[POSTSTACK] / volumes["true_zp"]) ** 2, np.isfinite(zp)
            )
            soft = zp < np.log1p(-self.job.inversion.gas_drop)
            totals.add("true_gas", volumes["gas_probability"], soft & (zs > HOLDS * zp))
            totals.add("lookalike", volumes["gas_probability"], soft & (zs <= HOLDS * zp))

    def _scored(self, well: ElasticWell, curves: dict[str, np.ndarray]) -> Scored:
        """Each property along a well, against its log where that was measured."""
        rows = {"zp": 0, "zs": 1, "rho": 2, "vpvs": 1}
        scored = {}
        for name, values in properties_of(well.earth).items():
            real = well.log(1.0 * well.measured[rows[name]]).averaged(
                self.inputs.times, self.inputs.dt
            )
            log = np.where(real > 0.9, self.inputs.on_samples(well.log(values)), np.nan)
            scored[name] = scores.AtWell(log, curves, name)
        return scored

    def _leave_out(self, model: Model, well: ElasticWell) -> Scored:
        """Invert at a well, on its tied times, with only what the other wells give."""
        inputs = self.inputs
        try:
            blind = without_well(inputs, model, well)
        except InputError as error:  # such as that the others lie in the mute of some stack
            warn(
                f"Well {well.well.log.name} has no blind test, and the blind metrics leave it out: "
                f"the other wells alone give no model. {error}"
            )
            return {}
        block, path = inputs.block_around(well.well, whole=not self.job.inversion.exact)
        background, variance = blind.background(block)
        inversion = blind.inversion(inputs, inputs.survey.spread())
        volumes = inversion.invert(inputs.seismic(block), background, variance) | _backgrounds(
            background
        )
        return self._scored(well, {name: values[path] for name, values in volumes.items()})

    def _metrics(
        self, model: Model, wells: list[dict[str, Any]], totals: scores.Totals
    ) -> dict[str, float]:
        metrics = {name: getattr(model.trends, name) for name in LINES}
        metrics["residual_ratio"] = totals.residual_ratio()
        metrics["alignment_ms"] = 1e3 * totals.mean("delay") ** 0.5
        for name in PROPERTIES:
            metrics |= scores.means_over_wells(wells, name)
            metrics[f"{name}_resolution"] = totals.mean(f"{name}_resolution")
        if self.job.truth:
            for name in PROPERTIES:
                metrics |= totals.against_truth(name)
            before = metrics["zp_background_error"] or np.nan
            metrics["zp_poststack_error_ratio"] = totals.mean(POSTSTACK) ** 0.5 / before
            found = {f"{name}_probability": totals.mean(name) for name in ("true_gas", "lookalike")}
            metrics |= {name: value for name, value in found.items() if np.isfinite(value)}
        return metrics

    def _stack_table(self, model: Model) -> list[dict[str, Any]]:
        stacks = self.inputs.stacks
        return [
            {
                "name": label,
                "angle_degrees": angle,
                "tie_correlation": float(np.mean([well.correlation for well in tie.wells])),
                "wavelet_phase_degrees": constant_phase(tie.wavelet),
                "wavelet_frequency_hz": mean_frequency(tie.wavelet, self.inputs.dt),
                "wavelet_peak": float(np.abs(tie.wavelet).max()),
                "misfit_ratio": tie.misfit / level,
                "noise_std": noise.std,
                "noise_ratio": noise.std / level,
            }
            for label, angle, tie, noise, level in zip(
                stacks.labels,
                stacks.angles,
                model.ties,
                model.stacks.noises,
                self.inputs.levels,
                strict=True,
            )
        ]

    def _resolved(self, model: Model) -> dict[str, Any]:
        stacks, kind = model.stacks, self.job.wavelet.of_stack(0).resolved_kind(tied=True)
        levels = [noise.std for noise in stacks.noises]
        settings = self._settings(
            model.backgrounds[0], stacks.prior, levels, kind, stacks.wavelets[0]
        )
        settings["alignment"]["max_shift"] = self.job.max_shift
        settings["trends"] |= {
            k: v for k, v in asdict(model.trends).items() if k in settings["trends"]
        }
        return settings | {"volumes": self.volumes}


def _backgrounds(earth: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}_background": np.exp(logs) for name, logs in properties_of(earth).items()}
