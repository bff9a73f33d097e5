"""One trace's posterior of layers: from unit variables to rocks, reflections and misfit.

The variable of a thickness is its layer's time, since times are what the data fix: the posterior is
then far nearer a Gaussian. Limits are approached smoothly, with the Jacobian that keeps each prior
exactly a truncated normal.

Arrays are described with the trace first, as the host holds them. The model takes it last.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuinv.backend.lanes import apart, times, total
from gpuinv.methods.layer_prior import FIELDS, Field, PriorTable
from gpuinv.physics.layers import coefficients, layer_delays, phasors, spike_slopes, spike_spectrum
from gpuinv.physics.rock import laminated, substituted
from gpuinv.solvers.modes import Terms

_SOFTNESS = 0.5  # of a std: the distance from a limit over which a variable bends


class Paths(NamedTuple):
    """How each channel, such as an offset, sees the layers: over (trace[, interface], channel).

    `time` is that of the top at its prior mean. `cosine`, over traces, makes vertical thickness
    true thickness, and `stretch` lengthens the wavelet. `slowness` is along the layers. `delay` and
    `gain` are what rays add to the plane layers' times and multiply their amplitudes by. `phase` is
    in radians, and `static` is the std of each channel's own shift in time.
    """

    time: Any
    cosine: Any
    stretch: Any
    slowness: Any
    delay: Any
    gain: Any
    phase: Any
    static: Any

    @classmethod
    def vertical(cls, time: np.ndarray, layers: int) -> "Paths":
        zero = np.zeros((len(time), layers + 1, 1))
        one, level = np.ones(len(time)), zero[:, 0]
        return cls(time[:, None], one, one, zero, zero, zero + 1, level, level)


class Spectra(NamedTuple):
    """A window's data and wavelet over (trace, 2 x frequency, channel), in units of the noise.

    `lead` is the time from the window's start to the top. With missing samples, the symmetric
    `mixing` takes what would be fitted to what can be. If it has fewer rows K than columns, it
    stands for 1 - K'K, which is cheaper where few are missing.
    """

    data: Any
    weight: Any
    lead: Any
    period: Any
    mixing: Any

    def mixed(self, values: jax.Array) -> jax.Array:
        if self.mixing is None:
            return values
        if len(self.mixing) == len(values):
            return times(self.mixing, apart(values))
        lost = apart(times(self.mixing.swapaxes(0, 1), apart(values)))
        return values - times(self.mixing, lost)


class Own(NamedTuple):
    prior: PriorTable
    paths: Paths
    spectra: Spectra


def _bounded(centre: Any, std: Any, z: Any, upper: float) -> tuple[jax.Array, jax.Array]:
    """A value between zero and `upper` that follows centre + std z, and its slope's logarithm."""
    scale = jnp.minimum(_SOFTNESS * jnp.where(std > 0, std, 1), upper / 8)
    low = (centre + std * z) / scale
    value = jax.nn.softplus(low)
    slope = low - value
    if np.isfinite(upper):
        beyond = jax.nn.softplus(low - upper / scale)
        value, slope = value - beyond, slope - beyond
    return scale * value, slope


def elastic_layers(values: dict[str, Any], materials: Any) -> tuple[Any, Any, Any]:
    """Each layer's vp, vs and rho."""
    shale = values["vp"], values["vs"], values["rho"]
    if "sand_fraction" not in values:
        return shale
    given = (values[name] for name in ("sand_vp", "sand_vs", "porosity", "saturation"))
    return laminated(substituted(*given, *materials), shale, values["sand_fraction"])


def _misfit(sizes: jax.Array, unit: tuple[jax.Array, jax.Array], seen: Spectra) -> jax.Array:
    fitted = seen.weight * apart(jnp.concatenate(apart(spike_spectrum(sizes, unit))))
    return apart(seen.mixed(fitted) - seen.data)


@dataclass(frozen=True)
class LayerModel:
    """What is fixed when a program is compiled. `free` lists the unknown entries of each field."""

    free: tuple[tuple[str, tuple[int, ...]], ...]
    layers: int
    sandy: bool
    oblique: bool
    losses: bool

    @classmethod
    def of(cls, prior: PriorTable, paths: Paths, losses: bool) -> "LayerModel":
        spreads = {name: prior.fields[name].std for name in FIELDS if name in prior.fields}
        spreads |= {"top_time": prior.top.std[:, None], "static": paths.static}
        free = {name: np.flatnonzero(std.any(axis=0)).tolist() for name, std in spreads.items()}
        return cls(
            tuple((name, tuple(entries)) for name, entries in free.items() if entries),
            spreads["vp"].shape[1],
            "sand_fraction" in spreads,
            bool(paths.slowness.any()),
            losses,
        )

    @property
    def size(self) -> int:
        return sum(len(entries) for _, entries in self.free)

    def _units(self, x: jax.Array, own: Own) -> dict[str, jax.Array]:
        """The variables of each field, with zeros for its fixed entries."""
        units, rows = {}, iter(x)
        for name, entries in self.free:
            size = {"top_time": 1, "static": len(own.paths.static)}.get(name, self.layers)
            units[name] = jnp.stack([next(rows) if n in entries else 0 * x[0] for n in range(size)])
        return units

    def unpacked(self, x: jax.Array, own: Own) -> tuple[dict[str, jax.Array], list, list]:
        """Every quantity, the prior's residuals, and the logarithms of the Jacobian's factors."""
        prior, units = own.prior, apart(self._units(x, own))
        values: dict[str, Any] = {}
        residuals, volumes = [units[n] for n in ("top_time", "static") if n in units], []

        def draw(name: str, field: Field, scale: Any = 1.0) -> jax.Array:
            parent, upper = FIELDS[name]
            centre, free = field.mean, field.std > 0
            if parent:
                centre = centre + field.slope * (values[parent] - prior.fields[parent].mean)
            if name not in units:
                return centre
            value, slope = apart(_bounded(centre, field.std, units[name], upper))
            value, unit = value * scale, jnp.where(free, field.std, 1)
            residuals.append(jnp.where(free, (value - centre) / unit, units[name]))
            volumes.append(jnp.where(free, slope + jnp.log(scale), 0))
            return jnp.where(free, value, centre)

        for name in FIELDS:
            if name in prior.fields and name != "thickness":
                values[name] = draw(name, prior.fields[name])
        rocks = elastic_layers(values, prior.materials)
        usual = elastic_layers({n: f.mean for n, f in prior.fields.items()}, prior.materials)[0]
        values["thickness"] = draw("thickness", prior.fields["thickness"], rocks[0] / usual)
        if self.sandy:
            values["shale_vp"] = values["vp"]
        values |= dict(zip(("vp", "vs", "rho"), rocks, strict=True))
        values["shift"] = prior.top.std[None] * units.get("top_time", 0)
        values["static"] = own.paths.static * units.get("static", 0)
        return values, residuals, volumes

    def reflections(self, values: dict[str, Any], own: Own) -> tuple[jax.Array, jax.Array]:
        """The (interface, channel) amplitudes, and times after the top's prior mean."""
        paths, sides = own.paths, own.prior.sides
        vp, vs, rho = apart(
            [
                jnp.concatenate([sides[row, :1], values[name], sides[row, 1:]])[:, None]
                for row, name in enumerate(("vp", "vs", "rho"))
            ]
        )
        slowness, across = (paths.slowness, paths.slowness[1:]) if self.oblique else (None, None)
        sizes = paths.gain * coefficients((vp, vs, rho), slowness, self.losses)
        delays = layer_delays(paths.cosine * values["thickness"][:, None], vp[1:-1], across)
        return sizes, apart(delays) + paths.delay + (values["shift"] + values["static"])

    def _spikes(self, x: jax.Array, own: Own) -> tuple[jax.Array, jax.Array, list, list]:
        values, residuals, volumes = self.unpacked(x, own)
        sizes, delays = self.reflections(values, own)
        return apart((sizes, (delays + own.spectra.lead) / own.spectra.period, residuals, volumes))

    def terms(self, x: jax.Array, own: Own) -> Terms:
        sizes, shares, residuals, volumes = self._spikes(x, own)
        misfit = _misfit(sizes, phasors(shares, len(own.spectra.data) // 2), own.spectra)
        volume = total([0 * x[0], *map(total, volumes)])
        return Terms(misfit.reshape(-1, x.shape[-1]), jnp.concatenate(residuals), volume)

    def density(self, x: jax.Array, own: Own) -> tuple[jax.Array, jax.Array]:
        (sizes, shares, residuals, volumes), back = jax.vjp(lambda x: self._spikes(x, own), x)
        seen, count = own.spectra, len(own.spectra.data) // 2
        unit = phasors(shares, count)
        misfit = _misfit(sizes, unit, seen)
        pull = apart(-seen.mixed(misfit) * seen.weight)
        slopes = apart(spike_slopes(sizes, unit, (pull[:count], pull[count:])))
        (gradient,) = back((*slopes, [-r for r in residuals], [jnp.ones_like(v) for v in volumes]))
        squares = [apart(times(misfit, misfit)), *(r * r for r in residuals)]
        return total([*map(total, volumes), -total(map(total, squares)) / 2]), apart(gradient)

    @property
    def names(self) -> list[str]:
        """The quantities of each layer that a result holds."""
        sand = ["sand_fraction", "porosity", "saturation", "sand_vp", "shale_vp"] * self.sandy
        shear = self.sandy or self.oblique or "vs" in dict(self.free)
        return ["thickness", "vp", "rho", *["vs"] * shear, *sand]

    @property
    def watched(self) -> np.ndarray:
        """The entries of a `report` that may vary."""
        free = dict(self.free)
        varying = [0] * ("top_time" in free)
        for row, name in enumerate(self.names):
            entries = range(self.layers) if self.sandy else free.get(name, ())
            varying += [1 + row * self.layers + entry for entry in entries]
        return np.array(varying or [0])

    def report(self, x: jax.Array, own: Own) -> jax.Array:
        """A draw as one vector: the top's shift in time, then each of the `names`."""
        values = self.unpacked(x, own)[0]
        return jnp.concatenate(apart([values["shift"], *(values[name] for name in self.names)]))
