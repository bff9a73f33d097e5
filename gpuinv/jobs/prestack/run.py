"""Run a pre-stack job tile by tile."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpuinv._errors import InputError, warn
from gpuinv.backend import pieces
from gpuinv.backend.device import small_matrices
from gpuinv.jobs import scores
from gpuinv.jobs import wavelet as wavelets
from gpuinv.jobs.context import Context
from gpuinv.jobs.execution.resources import Needs
from gpuinv.jobs.prestack.contents import Scored, sections
from gpuinv.jobs.prestack.logs import ElasticWell
from gpuinv.jobs.prestack.model import Inputs, Model, build_model
from gpuinv.jobs.prestack.settings import POSTSTACK, VOLUMES, Job
from gpuinv.jobs.views import Slices
from gpuinv.jobs.volumes import STORE, Volumes, segy_names
from gpuinv.methods.elastic import ElasticInversion
from gpuinv.methods.elastic_volumes import HOLDS, properties_of
from gpuinv.methods.impedance import ImpedanceInversion
from gpuinv.methods.impedance import check_samples as check_poststack_samples
from gpuinv.methods.stack_model import PROPERTIES
from gpuinv.methods.statistics import coherent_share
from gpuinv.methods.tie import warn_of_weak_ties
from gpuinv.methods.tiles import Tile, Window
from gpuinv.methods.wavelets import WEAK_TIE
from gpuinv.physics.wavelets import constant_phase, mean_frequency
from gpuinv.report.html import Section

# With its working copies, a tile of this many samples takes about half a gigabyte; by `exact`.
_TILE_SAMPLES = {False: 1_200_000, True: 600_000}


class Run:
    """Making one reads and checks every input; `compute` then does the work."""

    def __init__(self, job: Job, context: Context) -> None:
        context.progress.stage("Reading the inputs")
        self.job, self.progress, self.inputs = job, context.progress, Inputs(job)
        check_poststack_samples(len(self.inputs.times))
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
        inversion, poststack = (
            model.inversion(inputs, inputs.survey.spread()),
            self._poststack(model),
        )
        slices = Slices(inputs, [well.well for well in model.wells])
        totals, work = self._totals(model), partial(Run._piece, self, model, (inversion, poststack))
        found = pieces.each(partial(work, store, slices), self.tiling.tiles, "Inverting tiles")
        for tile, (sums, picks) in zip(self.tiling.tiles, found, strict=True):
            totals.merge(sums)
            slices.add(tile.core, picks)
        for name, tie in zip(self.wavelets, model.ties, strict=True):
            wavelets.write_wavelet(folder / name, tie.wavelet, inputs.dt)
        beyond_trends = inversion.deviation_resolution()
        del inversion, poststack, work, found

        at_wells = [
            self._scored(w, path.values) for w, path in zip(model.wells, slices.paths, strict=True)
        ]
        left_out = self.progress.over(model.wells if len(at_wells) > 1 else [], "Leaving out wells")
        blind = [self._leave_out(model, well) for well in left_out]
        wells = [scores.tie_row(tie) for tie in model.timing.wells]
        for results, infix in ((at_wells, ""), (blind, "blind_")):
            for row, scored in zip(wells, results, strict=False):
                for name, result in scored.items():
                    row |= result.score(f"{name}_{infix}")
        metrics = self._metrics(model, wells, totals) | beyond_trends
        scores.warn_of_poor_fit(metrics, "zp_")
        stacks = self._stack_table(model)
        summary = {
            "metrics": metrics,
            "wells": wells,
            "stacks": stacks,
            "trends": asdict(model.trends),
            "settings": self._resolved(model, self.tiling.traces),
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

    def _totals(self, model: Model) -> scores.Totals:
        return scores.Totals(min(model.stacks.wavelets.shape[1] // 2, len(self.inputs.times) // 4))

    def _piece(
        self, model: Model, inversions: tuple, store: Volumes, slices: Slices, tile: Tile
    ) -> tuple[dict, list]:
        """Read, invert and write a tile; return what the metrics and the report need of it."""
        volumes, totals = self._invert(tile, model, *inversions), self._totals(model)
        store.write(tile.core, {name: volumes[name] for name in self.volumes})
        volumes |= self._truth(tile.core)
        self._add(totals, volumes)
        return totals.sums, slices.pick(tile.core, volumes)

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
            totals.add("gas", volumes["gas_probability"], soft & (zs > HOLDS * zp))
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
            blind = build_model(inputs, [w for w in model.wells if w is not well], wavelets.AS_TIED)
        except InputError:  # the others lie in the mute of some stack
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
        metrics = {name: getattr(model.trends, name) for name in ("k", "kc", "m", "mc")}
        metrics["residual_ratio"] = totals.residual_ratio()
        metrics["alignment_seconds"] = totals.mean("delay") ** 0.5
        for name in PROPERTIES:
            metrics |= scores.means_over_wells(wells, f"{name}_")
            metrics[f"{name}_resolution"] = totals.mean(f"{name}_resolution")
        for name in PROPERTIES if self.job.truth else ():
            _, _, metrics[f"{name}_error_ratio"], metrics[f"{name}_coverage"] = (
                totals.against_truth(name)
            )
        if self.job.truth:
            metrics["poststack_error_ratio"] = totals.mean(POSTSTACK) ** 0.5 / (
                totals.against_truth("zp")[1] or np.nan
            )
            found = {f"{name}_probability": totals.mean(name) for name in ("gas", "lookalike")}
            metrics |= {name: value for name, value in found.items() if np.isfinite(value)}
        return metrics

    def _stack_table(self, model: Model) -> list[dict[str, Any]]:
        stacks = self.inputs.stacks
        return [
            {
                "name": label,
                "angle": angle,
                "tie_correlation": float(np.mean([well.correlation for well in tie.wells])),
                "wavelet_phase_degrees": constant_phase(tie.wavelet),
                "wavelet_frequency_hz": mean_frequency(tie.wavelet, self.inputs.dt),
                "wavelet_peak": float(np.abs(tie.wavelet).max()),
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

    def _resolved(self, model: Model, tile_traces: int) -> dict[str, Any]:
        """The job's settings, with what was estimated in place of what was left open."""
        inputs, settings = self.inputs, self.job.model_dump(mode="json")
        settings |= {"window": inputs.times[[0, -1]], "volumes": self.volumes}
        settings["alignment"]["max_shift"] = self.job.max_shift
        settings["tie"]["window"] = inputs.survey.file.axis[inputs.tie_window][[0, -1]]
        settings["background"]["std"] = model.backgrounds[0].std
        settings["trends"] |= {
            k: v for k, v in asdict(model.trends).items() if k in settings["trends"]
        }
        settings["inversion"] |= {
            "noise_std": [noise.std for noise in model.stacks.noises],
            "prior_std": model.trends.zp_std,
            "correlation_time": model.stacks.prior.correlation_time,
            "tile_traces": tile_traces,
        }
        settings["wavelet"]["kind"] = self.job.wavelet.of_stack(0).resolved_kind(tied=True)
        for entry, well in zip(settings["wells"], model.wells, strict=True):
            entry["name"] = well.well.log.name
        return settings


def _backgrounds(earth: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}_background": np.exp(logs) for name, logs in properties_of(earth).items()}
