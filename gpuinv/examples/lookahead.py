"""A deviated well with its bit at 2440 m, above a velocity reversal and a fault."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import RBFInterpolator

from gpuinv.examples.overpressure import DEPTHS, WATER, Basin
from gpuinv.examples.tables import save_table, write_las
from gpuinv.examples.tomography import BEDS, ORIGIN, save_cube, save_surface_data
from gpuinv.physics.pressure import GRAVITY, PPG
from gpuinv.physics.wavelets import ricker
from gpuinv.physics.wellpath import minimum_curvature

KB, BIT, AHEAD = 25.0, 2440.0, 450.0
Depth = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Survey:
    """One random basin, with the well and what is known of it."""

    def __init__(self, seed: int, size: float = 8000.0) -> None:
        self.basin = Basin(seed, size)
        self.stations = np.array([[0, 0, 90], [1300, 0, 90], [1900, 18, 90], [4100, 18, 90.0]])
        self.md = np.arange(0, 4100, 0.5)
        md, inclination, azimuth = self.stations.T
        self.path = minimum_curvature(md, inclination, azimuth, self.md) + np.array(
            [size / 2 - 400, size / 2, -KB]
        )
        self.bit = np.interp(BIT, self.path[:, 2], self.md)
        x, y, z = (np.interp(self.bit + AHEAD, self.md, axis) for axis in self.path.T)
        self.targets: dict[str, Depth] = {
            "Fault": lambda east, north: (
                z - 0.65 * (east - x) + 0.15 * (north - y) + 5e-5 * (east - x) ** 2
            ),
            "Reservoir": self.bed(3250),
        }

    def bed(self, bedding: float) -> Depth:
        return lambda east, north: self.basin.bed_depth(east, north, bedding)

    def crossing(self, surface: Depth) -> float:
        return float(np.interp(0, self.path[:, 2] - surface(*self.path[:, :2].T), self.md))

    def imaged(self, surface: Depth, reach: float) -> np.ndarray:
        """Points of a surface about the well, where the predrill image has them."""
        line = self.basin.size / 2 + np.linspace(-reach, reach, 13)
        x, y = (a.ravel() for a in np.meshgrid(line, line))
        at = np.array([x, y, surface(x, y)])
        slope = np.array(
            [surface(x + 0.5, y) - surface(x - 0.5, y), surface(x, y + 0.5) - surface(x, y - 0.5)]
        )
        return self.basin.predrill().imaged(*self.basin.earth.reflect(at, slope, 0 * slope)[0]).T

    def save_well(self, folder: Path) -> None:
        basin, random, md, (x, y, z) = self.basin, self.basin.random, self.md, self.path.T
        save_table(folder / "plan.csv", "MD (m),Inclination (deg),Azimuth (deg)", *self.stations.T)
        drilled = (md <= self.bit) & (z > WATER + 100)
        levels = np.flatnonzero(drilled)[::-60][::-1]
        columns = basin.velocity(x[levels, None], y[levels, None], DEPTHS)
        times = 2e3 * cumulative_trapezoid(1 / columns, DEPTHS, initial=0)
        times = [np.interp(depth, DEPTHS, own) for depth, own in zip(z[levels], times, strict=True)]
        save_table(
            folder / "checkshot.csv", "MD (m),TWT (ms)", md[levels], random.normal(times, 1.5)
        )
        # A sonic log is a little faster than seismic waves.
        vp = basin.velocity(x, y, z)[drilled] * random.normal(1.01, 0.015, drilled.sum())
        rho = random.normal(np.interp(z, DEPTHS, basin.density)[drilled], 20)
        curves = {"DT": (304_800 / vp, "us/ft", "Sonic"), "RHOB": (rho / 1e3, "g/cm3", "Density")}
        write_las(folder, "Lookahead-1", [*(self.path[0] + ORIGIN)[:2], KB], md[drilled], curves)
        tops = {
            f"H{n + 1}": self.crossing(self.bed(BEDS[n])) + random.normal(0, 3) for n in (2, 4, 5)
        }
        _save_names(folder / "tops.csv", {name: at for name, at in tops.items() if at < self.bit})
        overburden = np.interp(z, DEPTHS, basin.overburden)
        pore = overburden - np.interp(
            basin.bedding(x, y, z), DEPTHS, basin.overburden - basin.pore_pressure
        )
        tested = np.searchsorted(z, [1850, 2130, 2380])
        save_table(
            folder / "pressures.csv",
            "MD (m),Pressure (psi)",
            md[tested],
            random.normal(pore[tested], 1e5) / 6894.757,
        )
        weight = 1 / (GRAVITY * PPG * (z + KB).clip(1))
        mud = np.maximum.accumulate(pore * weight)[levels[::5]] + 0.5
        save_table(
            folder / "mud.csv", "MD (m),Mud weight (ppg)", md[levels[::5]], np.ceil(10 * mud) / 10
        )
        shoes = np.searchsorted(z, [1300, 2100])
        leak = (pore + 0.8 * (overburden - pore)) * weight
        save_table(
            folder / "leak_off.csv", "MD (m),LOT (ppg)", md[shoes], random.normal(leak[shoes], 0.1)
        )
        every = np.flatnonzero(z > WATER)[::20]
        save_table(
            folder / "true_pressure.csv", "MD (m),Pressure (MPa)", md[every], pore[every] / 1e6
        )

    def save(self, folder: Path, picks: int = 400) -> None:
        """All but the image."""
        save_surface_data(folder, self.basin, picks)
        self.save_well(folder)
        for name, surface in self.targets.items():
            points = self.imaged(surface, 750) + ORIGIN
            points[:, 2] += self.basin.random.normal(0, 2, len(points))
            save_table(folder / f"{name.lower()}.csv", "X (m),Y (m),Depth (m)", *points.T)
        _save_names(
            folder / "true_targets.csv", {n: self.crossing(s) for n, s in self.targets.items()}
        )

    def save_image(self, path: Path) -> None:
        """A wavelet on each surface, where the predrill model puts it."""
        line, z = self.basin.size / 2 + np.arange(-700, 701, 25.0), np.arange(1800, 3900, 8.0)
        places = np.stack(np.meshgrid(line, line[16:-16], indexing="ij"), -1)
        beds = [self.bed(bed) for bed in BEDS[4:-1]]
        image = 0.04 * self.basin.random.standard_normal((*places.shape[:2], len(z)))
        for number, surface in enumerate([*self.targets.values(), *beds]):
            points = self.imaged(surface, 1100)
            depth = RBFInterpolator(points[:, :2], points[:, 2])(places.reshape(-1, 2))
            image += (1 if number < 2 else 0.5 * (-1) ** number) * ricker(
                z - depth.reshape(*places.shape[:2], 1), 1 / 75
            )
        save_cube(path, image, line, line[16:-16], z)


def _save_names(path: Path, depths: dict[str, float]) -> None:
    path.write_text(
        "".join(["Name,MD (m)\n", *(f"{name},{md:.1f}\n" for name, md in depths.items())])
    )


def write(folder: Path) -> None:
    """Write the job's input files."""
    survey = Survey(0)
    survey.save(folder)
    survey.save_image(folder / "image.sgy")
