"""Errors of crossline reconstruction: on exact waves, on the wave engine's, and after migration."""

import warnings
from pathlib import Path

import numpy as np

import gpuinv
from gpuinv.examples.arrivals import from_all_sides
from gpuinv.report import style

DT, DX, DEPTH = 0.004, 6.25, 22.5
WAYS = ("bandlimited", "mimap", "gmp")


def decibels(found: np.ndarray, truth: np.ndarray) -> float:
    return float(20 * np.log10(np.linalg.norm(found - truth) / np.linalg.norm(truth)))


def points(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(x, y.reshape(len(y), -1), DEPTH), axis=-1)


def noisy(data: list[np.ndarray], gradient_noise: float = 0.03, seed: int = 0) -> list[np.ndarray]:
    random, shares = np.random.default_rng(seed), (0.03, gradient_noise, gradient_noise)
    return [
        a + s * a.std() * random.standard_normal(a.shape) for a, s in zip(data, shares, strict=True)
    ]


def each_way(data: list[np.ndarray], y: np.ndarray, y_out: np.ndarray, dx: float = DX) -> dict:
    found = {
        way: gpuinv.reconstruct_wavefield(*data, y, y_out, dx=dx, dt=DT, depth=DEPTH, method=way)
        for way in WAYS
    }
    return {way: own["total"].values for way, own in found.items()} | {
        "upgoing": found["gmp"]["upgoing"].values
    }


def exact(kind: str, streamers: int, spacing: float, noise: float, events: int = 10) -> None:
    times, x, rows = DT * np.arange(400), DX * (np.arange(128) - 64), []
    y = spacing * (np.arange(streamers) - (streamers - 1) / 2)
    y_out = np.arange(y[0], y[-1] + 1, 12.5)
    for seed in range(10, 15):
        distances = (1e6, 2e6) if kind == "plane" else (800, 2500)
        waves = from_all_sides(seed, events, distances, (0.35, 1.25))
        sparse, dense = (waves.record(points(x, at), times) for at in (y, y_out))
        found = each_way(noisy([sparse["p"], *sparse["gradient"][1:]], noise, seed), y, y_out)
        rows.append([decibels(a, dense.get(way, dense["p"])) for way, a in found.items()])
    cells = " | ".join(f"{v:.1f}" for v in np.mean(rows, axis=0))
    worst = np.max(rows, axis=0)[-1]
    print(f"| {events} {kind} | {streamers} at {spacing:g} | {noise:.0%} | {cells} ({worst:.1f}) |")


def slanted() -> None:
    times, x = DT * np.arange(400), 12.5 * (np.arange(160) - 80)
    waves = from_all_sides(10, 10, (2000, 5000), (0.4, 1.2))
    for name, depth in {
        "10 to 40 m": np.linspace(10, 40, 160),
        "level": np.full(160, DEPTH),
    }.items():
        for side in (0, 1):
            origins = waves.origins * [1, side, 1]
            nearer = np.linalg.norm(waves.origins, axis=1) - np.linalg.norm(origins, axis=1)
            own = waves._replace(origins=origins, times=waves.times + nearer / 1500)
            truth = own.record(np.column_stack([x, 0 * x, depth]), times)
            p = truth["p"] + 0.03 * truth["p"].std() * np.random.default_rng(0).standard_normal(
                truth["p"].shape
            )
            found = gpuinv.deghost_streamers(p, depth, dx=12.5, dt=DT).values
            way, error = ("in line", "from all sides")[side], decibels(found, truth["upgoing"])
            print(f"Pressure alone, {name}, {way}: {error:.1f} dB")


class Earth:
    """Deep water over a dipping sea bed, a ridge along the cables and three small bodies.

    The first sea-surface multiple comes after the record's end. So the upgoing wave is that of a
    second run without the surface, with a mirror source for the source's ghost.
    """

    step, lift = 7.5, 45.0
    time = DT * np.arange(280)
    wavelet = (1 - 2 * (np.pi * 22 * (time - 0.06)) ** 2) * np.exp(
        -((np.pi * 22 * (time - 0.06)) ** 2)
    )

    def __init__(self) -> None:
        x, y, z = np.meshgrid(*(self.step * np.arange(n) for n in (121, 121, 104)), indexing="ij")
        self.velocity = np.full(x.shape, 1500.0)
        for depth, change in (
            (440 + 0.08 * (y - 450), 250),
            (680 - 130 * np.exp(-(((y - 560) / 130) ** 2)), 450),
        ):
            self.velocity += change * np.clip((z - depth) / self.step + 0.5, 0, 1)
        for centre in ((300, 120, 500), (620, 800, 520), (480, 330, 560)):
            self.velocity[
                np.linalg.norm([x - centre[0], y - centre[1], z - centre[2]], axis=0) < 30
            ] = 2800

    def record(
        self, source: np.ndarray, receivers: np.ndarray, upgoing: bool = False
    ) -> np.ndarray:
        """Without the direct wave."""
        sources, models = np.array([source]), [self.velocity, np.full_like(self.velocity, 1500)]
        if upgoing:
            sources, receivers = (
                np.array([source, source * [1, 1, -1]]) + np.array([0, 0, self.lift]),
                receivers + np.array([0, 0, self.lift]),
            )
            models = [np.pad(m, ((0, 0), (0, 0), (6, 0)), "edge") for m in models]
        survey = self.step, sources, receivers.reshape(-1, 3), self.wavelet, DT
        both = [
            np.array(gpuinv.model_shots(m, *survey, free_surface=not upgoing, max_velocity=2800))
            for m in models
        ]
        found = both[0] - both[1]
        return (found[0] - found[1] if upgoing else found[0]).reshape(*receivers.shape[:-1], -1)


def engine() -> None:
    earth, x = Earth(), 50 + 12.5 * np.arange(65)
    y, y_out = 450 + 75 * (np.arange(8) - 3.5), 450 + 12.5 * np.arange(-21, 22)
    feathered = [
        y[:, None] + shift + np.tan(np.radians(a)) * (x - 450) for shift, a in ((-10, 3), (15, -4))
    ]
    sources = np.array([[150.0, 450, 9], [450, 450, 9], [750, 450, 9]])
    moves = np.array([[0, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]]) / 2
    cables = np.array([points(x, own)[None] + moves[:, None, None] for own in (y, *feathered)])
    shots = []
    for number, source in enumerate(sources):
        found = earth.record(
            source, np.concatenate([cables.reshape(-1, len(x), 3), points(x, y_out)])
        )
        spreads = [
            noisy([a[0], a[1] - a[2], a[3] - a[4]], seed=3 * number + n)
            for n, a in enumerate(found[: -len(y_out)].reshape(*cables.shape[:-1], -1))
        ]
        shots.append(
            each_way(spreads[0], y, y_out, 12.5)
            | {"sparse": spreads[0][0], "dense": found[-len(y_out) :]}
        )
        shots[-1]["true upgoing"] = earth.record(source, points(x, y_out), upgoing=True)
        if number == 0:
            repeat(spreads[1:], feathered, y_out[6:-6])
    data = {name: np.array([shot[name] for shot in shots]) for name in shots[0]}
    against = dict.fromkeys(WAYS, "dense") | {"upgoing": "true upgoing"}
    print(
        "Wave engine:",
        {way: round(decibels(data[way], data[truth]), 1) for way, truth in against.items()},
    )
    images = {}
    for name, gathers in data.items():
        receivers = points(x, y if name == "sparse" else y_out).reshape(-1, 3)
        survey = earth.velocity[::2, ::2], (15, 15, 7.5), sources, receivers, earth.wavelet, DT
        result = gpuinv.migrate_one_way(
            gathers.reshape(3, len(receivers), -1), *survey, mute=[[0, 0], [2000, 0]], aperture=100
        )
        inner = result["image"].sel(x=slice(45, 855), y=slice(45, 855), z=slice(375, None))
        images[name] = inner.values
    for name, truth in (against | {"sparse": "dense"}).items():
        images[name] *= np.vdot(images[name], images[truth]) / np.vdot(images[name], images[name])
        print(
            f"Image from {name}, at its best scale: {decibels(images[name], images[truth]):.1f} dB"
        )
    draw(images, inner["y"].values, inner["z"].values)


def repeat(spreads: list, places: list[np.ndarray], y_out: np.ndarray) -> None:
    """Two surveys of one earth, binned to the nearest trace or reconstructed on one grid."""
    surveys = []
    for data, y in zip(spreads, places, strict=True):
        nearest = np.abs(y_out[:, None, None] - y).argmin(axis=1)
        binned = data[0][nearest, np.arange(y.shape[1])]
        surveys.append({"binned": binned} | each_way(data, y, y_out, 12.5))
    for name in surveys[0]:
        scores = gpuinv.repeatability(surveys[0][name], surveys[1][name], dt=DT, window=(0.55, 1.1))
        print(f"Repeated, {name}:", {n: round(float(v.median()), 1) for n, v in scores.items()})


def draw(images: dict[str, np.ndarray], y: np.ndarray, z: np.ndarray) -> None:
    titles = {"dense": "Dense", "sparse": "Sparse", "bandlimited": "Band-limited", "gmp": "GMP"}
    figure, dense = style.new_figure(13, 5.5, gap=0.08, side=1.1), images["dense"]
    middle, peak = len(dense) // 2, np.abs(dense[len(dense) // 2]).max()
    rows = figure.subplots(2, 4, sharex=True, sharey=True)
    for (top, bottom), (name, title) in zip(rows.T, titles.items(), strict=True):
        for axes, values, text in (
            (top, images[name], title),
            (bottom, images[name] - dense, "Its error"),
        ):
            label = "Relative amplitude" * (name == "gmp")
            style.draw_image(
                axes, y, z, values[middle].T / peak, label, cmap="gray_r", vmin=-0.5, vmax=0.5
            )
            axes.set(title=text, ylim=(z[-1], z[0]), ylabel="Depth (m)" * (name == "dense"))
        bottom.set_xlabel("Crossline (m)")
    rows[1, 0].set_visible(False)
    rows[1, 1].tick_params(labelleft=True)
    rows[0, 0].tick_params(labelbottom=True)
    figure.savefig(Path(__file__).parents[1] / "docs/images/streamers.png", dpi=80)


if __name__ == "__main__":
    warnings.simplefilter("once", gpuinv.GpuinvWarning)
    print(
        "| Events | Streamers (m) | Gradient noise | Band-limited | MIMAP | GMP | Upgoing (worst) |"
    )
    for spacing in (25, 50, 75, 100, 150):
        exact("plane", 8, spacing, 0.03)
    exact("plane", 6, 75, 0.03)
    for noise in (0.1, 0.3, 1.0):
        exact("plane", 8, 75, noise)
    for spacing, events in ((50, 10), (75, 10), (75, 50)):
        exact("curved", 8, spacing, 0.03, events)
    slanted()
    engine()
