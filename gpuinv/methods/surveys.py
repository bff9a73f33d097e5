"""Towed-streamer survey layouts.

Each is an endless pattern of sail lines or circles. The shots kept are those whose spread's mean
midpoint is in the area, so that layouts with as many shots have as many traces there.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, check_choice
from gpuinv.methods import arrays
from gpuinv.methods.arrays import ArrayLike

LAYOUTS = ("narrow", "wide", "multi", "coil", "dual_coil")
_SOURCE_VESSELS = 4  # in a wide-azimuth or dual-coil fleet
_MOST_TRACES = 5e7

# Positions and headings on the map are complex numbers, east + i north.


def _lines(
    azimuths: Sequence[float], reach: float, spacing: float, interval: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    along, count = np.arange(-reach, reach, interval), int(reach / spacing) + 1
    for azimuth in azimuths:
        heading = 1j * np.exp(-1j * np.radians(azimuth))
        for line in range(-count, count):
            way = heading * (-1) ** (line % 2)
            yield way * along + 1j * heading * spacing * (line + 0.5), np.full(len(along), way)


def _circles(
    radius: float, reach: float, spacing: float, interval: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    count = int((reach + radius) / spacing) + 1
    outward = np.exp(1j * np.arange(0, 2 * np.pi, interval / radius))
    for east in range(-count, count):
        for north in range(-count, count):
            yield spacing * complex(east + 0.5, north + 0.5) + radius * outward, 1j * outward


def make_survey(
    layout: str,
    centre: ArrayLike,
    size: ArrayLike,
    *,
    shots: int | None = None,
    shot_interval: float = 50.0,
    azimuth: float = 90.0,
    streamers: int = 8,
    streamer_length: float = 6000.0,
    streamer_separation: float = 100.0,
    group_interval: float = 100.0,
    near_offset: float = 150.0,
    line_spacing: float | None = None,
    radius: float | None = None,
    depth: float = 10.0,
) -> xr.Dataset:
    """Source and receiver positions of a marine survey over a rectangle of (x, y) `size` in metres.

    Parameters
    ----------
    layout : "narrow" sails parallel lines, and "multi" three such sets, 60 degrees apart. "wide"
        fires in turn from the streamer vessel and from three more, each a spread's width farther
        abeam. "coil" sails overlapping circles. "dual_coil" has four source vessels around each
        circle, of which two opposite ones tow streamers.
    shots : how many to spread evenly along the track, in place of `shot_interval`.
    azimuth : of the sail lines, in degrees clockwise from y.
    line_spacing : between sail lines, by default half the spread's width; or between the circles'
        centres, by default a quarter of their radius.
    radius : of the circles; by default the streamers' length. The streamers follow the circle.
    depth : of the sources and receivers.

    Returns
    -------
    A Dataset with ``sources`` (shot, axis) and ``receivers`` (shot, receiver, axis), both numbered
    from 1, and the attribute ``layout``.

    Examples
    --------
    >>> make_survey("coil", (0, 0), (4000, 4000), shots=200).receivers.shape
    (200, 488, 3)
    """
    check_choice("layout", str(layout), LAYOUTS)
    middle, sides = (arrays.as_real(n, v, float) for n, v in (("centre", centre), ("size", size)))
    if (
        {middle.shape, sides.shape} != {(2,)}
        or not np.isfinite([*middle, *sides, azimuth]).all()
        or sides.min() <= 0
    ):
        raise InputError("centre and size must each be (x, y) in metres, and size positive.")
    arrays.check_count("streamers", streamers)
    if shots is not None:
        arrays.check_count("shots", shots)
    lengths = {
        "shot_interval": shot_interval,
        "streamer_length": streamer_length,
        "streamer_separation": streamer_separation,
        "group_interval": group_interval,
        "line_spacing": line_spacing,
        "radius": radius,
    }
    for name, value in lengths.items():
        if (arrays.positive(name, value) or 1) < 1:
            raise InputError(f"{name} is in metres, and must be 1 or more.")
    for name, value in (("near_offset", near_offset), ("depth", depth)):
        arrays.positive(name, value, zero=True)
    behind = near_offset + np.arange(0, streamer_length + 1e-6, group_interval)
    abeam = streamer_separation * (np.arange(streamers)[:, None] - (streamers - 1) / 2)
    width, coiled, radius = (
        streamers * streamer_separation,
        "coil" in layout,
        radius or streamer_length,
    )
    # The spread and the other sources, as seen from a vessel at 0 that heads along 1.
    spread, others = (1j * abeam - behind).ravel(), np.zeros(1, complex)
    if coiled:
        spread = (1j * radius - 1j * (radius - abeam) * np.exp(-1j * behind / radius)).ravel()
    if layout == "wide":
        others = 1j * width * np.arange(_SOURCE_VESSELS)
    if layout == "dual_coil":
        others = 1j * radius * (1 - 1j ** np.arange(_SOURCE_VESSELS))
    lag = (spread.mean() + (others.mean() if layout == "wide" else 0)) / 2
    reach = float(np.hypot(*sides) / 2 + abs(lag))

    def track(interval: float) -> np.ndarray:
        azimuths = azimuth + 60 * np.arange(3 if layout == "multi" else 1)
        legs = (
            _circles(radius, reach, line_spacing or radius / 4, interval)
            if coiled
            else _lines(azimuths.tolist(), reach, line_spacing or width / 2, interval)
        )
        kept = []
        for vessel, heading in legs:
            midpoint = vessel + heading * lag
            inside = (np.abs(midpoint.real) <= sides[0] / 2) & (
                np.abs(midpoint.imag) <= sides[1] / 2
            )
            kept.append(np.array([vessel[inside], heading[inside]]))
        return np.hstack(kept)

    sailed = track(shot_interval)
    if not sailed.size:
        raise InputError("No shot falls in the area. Enlarge it, or lower line_spacing.")
    if dual := layout == "dual_coil":
        spread = np.r_[spread, 2j * radius - spread]
    if (traces := (shots or sailed.shape[1]) * len(spread)) > _MOST_TRACES / (1 + dual):
        raise InputError(
            f"That is {traces:.2g} traces, too many to hold. Raise group_interval, or lower shots."
        )
    if shots:
        sailed = track(shot_interval * sailed.shape[1] / (10 * shots))
        sailed = sailed[:, ((np.arange(shots) + 0.5) * sailed.shape[1] / shots).astype(int)]
    vessel, heading = sailed[0] + complex(*middle), sailed[1]
    places = {
        "sources": (("shot", "axis"), vessel + heading * np.resize(others, len(vessel))),
        "receivers": (("shot", "receiver", "axis"), vessel[:, None] + heading[:, None] * spread),
    }
    variables = {
        name: (
            dims,
            np.stack([at.real, at.imag, np.full(at.shape, float(depth))], -1),
            {"units": "m"},
        )
        for name, (dims, at) in places.items()
    }
    numbers = {"shot": 1 + np.arange(len(vessel)), "receiver": 1 + np.arange(len(spread))}
    return xr.Dataset(variables, {**numbers, "axis": ["x", "y", "z"]}, {"layout": layout})
