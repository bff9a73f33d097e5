"""Survey layouts, and their illumination against mirror images and two-point rays."""

import numpy as np
import pytest

from gpuinv import (
    GpuinvWarning,
    Horizon,
    InputError,
    make_survey,
    map_illumination,
    trace_reflections,
)
from gpuinv.io.positions import read_positions

UNIFORM = np.full((31, 31, 11), 2000.0)  # 6 by 6 by 2 km
NODES = 200.0 * np.indices((31, 31))
SMALL = {"streamers": 4, "streamer_length": 1500, "streamer_separation": 150}


def binned(points, weights=None):
    return np.histogram2d(
        *points[..., :2].reshape(-1, 2).T, [np.arange(0, 6001, 250)] * 2, weights=weights
    )[0]


@pytest.mark.parametrize(
    ("layout", "sectors"), [("narrow", 1), ("multi", 3), ("wide", 4), ("coil", 6), ("dual_coil", 6)]
)
def test_layouts(layout, sectors):
    survey = make_survey(layout, (5e5, 6e6), (5000, 3000), shots=300, azimuth=30, **SMALL)
    sources, receivers = survey.sources.values, survey.receivers.values
    assert receivers.shape == (300, 64 * (1 + (layout == "dual_coil")), 3)
    np.testing.assert_allclose(
        np.linalg.norm(np.diff(receivers[:, :16], axis=1), axis=-1), 100, rtol=0.16
    )
    np.testing.assert_allclose(np.linalg.norm(receivers[:, 16] - receivers[:, 0], axis=-1), 150)
    middle = ((sources[:, None] + receivers) / 2).mean(axis=(0, 1))
    np.testing.assert_allclose(middle, (5e5, 6e6, 10), atol=120, rtol=0)
    azimuths = np.degrees(np.arctan2(*(receivers - sources[:, None])[..., :2].reshape(-1, 2).T))
    shares = np.bincount(((azimuths + 15) % 180 // 30).astype(int), minlength=6) / azimuths.size
    assert np.sum(shares > (0.2 if sectors < 4 else 0.1)) == sectors
    assert shares[1] > 0.1  # the sail lines' sector


def test_a_dipping_plane_is_lit_as_its_mirror_image_says():
    survey = make_survey("coil", (3000, 3000), (2000, 2000), shots=60, **SMALL)
    sources, receivers = survey.sources.values, survey.receivers.values.copy()
    receivers[:, -5:] = np.nan
    plane = Horizon(1200 + 0.12 * NODES[0] - 0.05 * NODES[1])
    found = map_illumination(UNIFORM, 200, [plane], sources, receivers, bin_size=250, frequency=1e4)
    normal, receivers = np.array([-0.12, 0.05, 1]), receivers[:, :-5]
    images = (sources + 2 * (1200 - sources @ normal)[:, None] * normal / (normal @ normal))[
        :, None
    ]
    rays = receivers - images
    points = images + ((1200 - images @ normal) / (rays @ normal))[..., None] * rays
    assert found.hits.sum() == found.rose.sum() == 60 * 59
    assert np.abs(found.hits - binned(points)).sum() < 0.02 * 60 * 59
    np.testing.assert_array_equal(found.fold, binned((sources[:, None] + receivers) / 2))
    energy = np.sum((4 * np.pi * np.linalg.norm(rays, axis=-1)) ** -2.0)
    assert found.energy.sum() * 250**2 == pytest.approx(energy, rel=0.01)


def test_every_branch_under_a_lens_counts_as_for_two_point_rays():
    lens = 250 * np.exp(-((NODES - 3000) ** 2).sum(axis=0) / 900**2)
    bowl = 1300 + 500 * np.exp(-(((NODES[0] - 3000) / 700) ** 2))
    horizons = [Horizon(700 - lens, 2400), Horizon(700), Horizon(bowl, 2600)]
    survey = make_survey("narrow", (3000, 3000), (1200, 1200), shots=6, **SMALL)
    found = map_illumination(UNIFORM, 200, horizons, survey.sources, survey.receivers, bin_size=250)
    rays = trace_reflections(
        UNIFORM,
        200,
        horizons,
        survey.sources.values.repeat(64, 0),
        survey.receivers.values.reshape(-1, 3),
    )
    exact = binned(rays.reflection_point.values[rays.incidence.values <= 45])
    assert rays.arrivals.max() >= 3
    assert np.abs(found.hits - exact).sum() < 0.15 * exact.sum()


def test_surveys_off_the_model():
    def light(east):
        return map_illumination(UNIFORM, 200, [Horizon(1500)], (east, 3000, 0), (3000, 3000, 0))

    with pytest.warns(GpuinvWarning, match="extended"):
        assert (
            light(3000).hits.sum()
            + map_illumination(
                UNIFORM, 200, [Horizon(1500)], (-500, 3000, 0), (1500, 3000, 0)
            ).hits.sum()
            == 2
        )
    with pytest.raises(InputError, match="same coordinates"):
        light(450_000)


def test_a_table_of_positions(save):
    text = "Shot;Source X (ft);Source Y (ft);Rec X (ft);Rec Y (ft)\n"
    text += "2;100,0;0;200;0\n1;0;0;50;10\n2;100,0;0;300;0\n"
    sources, receivers, _ = read_positions(save(text), depth=7)
    np.testing.assert_allclose(sources, [(0, 0, 7), (30.48, 0, 7)])
    np.testing.assert_allclose(receivers[..., 0], [(15.24, np.nan), (60.96, 91.44)])
    with pytest.raises(InputError, match="columns ="):
        read_positions(save("a,b,c,d\n1,2,3,4\n"))
