"""Pore pressure, its calibration and its tables."""

import json

import numpy as np
import pytest

from gpuinv import GpuinvWarning, InputError, predict_pore_pressure
from gpuinv.io.picks import read_picks
from gpuinv.io.readings import read_readings

G, DEPTH = 9.80665, np.arange(520, 3501, 20.0)
OVERBURDEN = G * (1030 * 500 + 2200 * (DEPTH - 500))
HYDROSTATIC = G * 1030 * DEPTH
PORE = HYDROSTATIC + 9e3 * (DEPTH - 2000).clip(0)
SITE = {"mudline": 500, "kb": 30, "density": (DEPTH - 20, 2200 + 0 * DEPTH)}


def loading(stress, a=110, b=0.8):
    return 1524 + a * (stress / 1e6) ** b


def test_bowers_is_calibrated_by_a_normal_interval_and_the_window_by_a_leak_off():
    leak = (PORE + 0.6 * (OVERBURDEN - PORE)) / (G * (DEPTH + 30))
    found = predict_pore_pressure(
        DEPTH,
        loading(OVERBURDEN - PORE),
        normal_depth_range=(700, 2000),
        leak_offs=(DEPTH[50:80:10], leak[50:80:10]),
        **SITE,
    )
    np.testing.assert_allclose(found["overburden"], OVERBURDEN, 2e-3)
    np.testing.assert_allclose(found["pore_pressure"], PORE, atol=3e5)
    assert found.attrs["fracture_ratio"] == pytest.approx(0.6, abs=0.02)
    np.testing.assert_allclose(
        found["min_mud_weight"] * G * (DEPTH + 30), found["pore_pressure_p90"]
    )
    assert (found["max_mud_weight"] < leak)[50:].all()


def test_eaton_has_its_closed_form():
    trend = 1700 * np.exp(2e-4 * (DEPTH - 500))
    speed = trend * ((OVERBURDEN - PORE) / (OVERBURDEN - HYDROSTATIC)) ** (1 / 3)
    found = predict_pore_pressure(
        DEPTH,
        speed,
        method="eaton",
        parameters={"exponent": 3},
        normal_depth_range=(700, 2000),
        **SITE,
    )
    np.testing.assert_allclose(found["pore_pressure"], PORE, atol=4e5)


def test_unloading_is_learnt_from_a_pressure_point():
    peak = (OVERBURDEN - HYDROSTATIC)[DEPTH == 2500]
    stress = np.where(DEPTH <= 2500, OVERBURDEN - HYDROSTATIC, peak * (1 - (DEPTH - 2500) / 1500))
    speed = loading(np.where(DEPTH <= 2500, stress, peak * (stress / peak) ** (1 / 4)))
    point = [3000.0], (OVERBURDEN - stress)[DEPTH == 3000]
    options = SITE | {"normal_depth_range": (700, 2400)}
    found = predict_pore_pressure(DEPTH, speed, unloading_depth=2500, pressures=point, **options)
    assert found.attrs["parameters"]["u"] == pytest.approx(4, abs=0.4)
    again = predict_pore_pressure(
        DEPTH, speed, unloading_depth=2500, parameters=found.attrs["parameters"], **SITE
    )
    np.testing.assert_allclose(again["pore_pressure"], found["pore_pressure"], atol=5e5)
    assert abs(found["pore_pressure"] - OVERBURDEN + stress).max() < 1e6
    assert (
        predict_pore_pressure(DEPTH, speed, **options)["pore_pressure"][-1]
        < found["pore_pressure"][-1] - 8e6
    )


def test_a_mud_weight_bounds_the_pressure():
    options = SITE | {"parameters": {"a": (130, 40), "b": 0.8}}
    speed, at = loading(OVERBURDEN - PORE), DEPTH == 2400
    free, held = (
        predict_pore_pressure(DEPTH, speed, mud_weights=mud, **options)["min_mud_weight"].values[at]
        for mud in (None, ([2400], [1200]))
    )
    assert held < 1230 < free - 100


def test_the_bounds_cover_truths_from_the_prior():
    random, inside = np.random.default_rng(0), []
    for _ in range(60):
        a, b = np.exp(random.normal(np.log([110, 0.8]), [0.2, 0.08]))
        stress = (OVERBURDEN - PORE) * np.exp(
            0.05 * random.standard_normal(len(DEPTH) // 10).repeat(10)
        )
        found = predict_pore_pressure(
            DEPTH,
            loading(stress, a, b),
            parameters={"a": (110, 22), "b": (0.8, 0.064)},
            pressures=(DEPTH[25:100:20], PORE[25:100:20]),
            **SITE,
        )
        inside += [
            *((found["pore_pressure_p10"] < PORE) & (found["pore_pressure_p90"] > PORE))[
                105::10
            ].values
        ]
    assert 0.7 < np.mean(inside) < 0.9


def test_fw1_with_its_authors_parameters(data):
    folder = data / "porepressure/pygeopressure"
    fit = json.loads((folder / "FW1.json").read_text())["bowers"]
    md, vp, _, load = np.loadtxt(folder / "FW1_logs_converted.csv", delimiter=",", skiprows=1)[
        :45000:5
    ].T
    found = predict_pore_pressure(
        md - 41,
        vp,
        mudline=86,
        kb=41,
        overburden=(md - 41, 1e6 * load),
        unloading_depth=3609,
        peak_velocity=5000,
        parameters={name: fit[name.upper()] for name in "abu"},
    ).sel(depth=4118.5, method="nearest")
    assert found["pore_pressure_p10"] < 60.6e6 < found["pore_pressure_p90"]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"pressures": ([2000], [25])}, "must be in Pa"),
        ({"mud_weights": ([2000], [10.5])}, "must be in kg/m3"),
        ({"pressures": ([2000], [9e7])}, "above the overburden"),
        ({"parameters": {"A": 10}}, "Did you mean 'a'"),
        ({"parameters": {"a": 10}}, "for m/s, metres and MPa"),
        ({"method": "eaton", "unloading_depth": 2000}, "Bowers' method alone"),
        ({"leak_offs": ([3900], [2000])}, "leak_offs must be between"),
        ({"density": (DEPTH, 2200 * (DEPTH > 900))}, "NaN for nulls"),
        ({"log": (DEPTH, 2500 * (DEPTH > 900))}, "NaN for nulls"),
        ({"overburden": (DEPTH, OVERBURDEN * (DEPTH > 900))}, "Nulls must be NaN"),
        ({"peak_velocity": 4000}, "Give unloading_depth"),
        ({"peak_velocity": 4, "unloading_depth": 2000}, "9000 m/s"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_input(more, message):
    with pytest.raises(InputError, match=message):
        predict_pore_pressure(DEPTH, loading(OVERBURDEN - PORE), **SITE | more)


@pytest.mark.parametrize("more", [{"leak_offs": ([700], [1300])}, {"pressures": ([700], [7e6])}])
def test_data_above_the_velocity_are_left_out(more):
    deep = DEPTH[50:], loading(OVERBURDEN - PORE)[50:]
    options = SITE | {"normal_depth_range": (1600, 2000)}
    with pytest.warns(GpuinvWarning, match="above the first velocity"):
        found = predict_pore_pressure(*deep, **options | more)
    assert found.identical(predict_pore_pressure(*deep, **options))
    assert found["depth"].attrs["units"] == "m"


def test_no_calibration_is_warned_of():
    with pytest.warns(GpuinvWarning, match="Nothing calibrates"):
        predict_pore_pressure(DEPTH, loading(OVERBURDEN - PORE), **SITE)


def test_tables_state_their_units(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("TVDSS (ft);Pressure (psia)\n-10000;5014,696\n")
    found = read_readings(path, "pressures")
    assert (found.reference, found.quantity) == ("tvdss", "pressure")
    np.testing.assert_allclose([found.depth[0], found.values[0]], [3048, 34.4738e6], 1e-5)
    path.write_text("MD (m),MW\n1000,10\n")
    assert read_readings(path, "mud weights", unit="ppg").values[0] == pytest.approx(
        1198.26, abs=0.01
    )
    with pytest.raises(InputError, match="no unit"):
        read_readings(path, "mud weights")
    path.write_text("Depth (m),MW (ppg)\n1000,10\n")
    with pytest.raises(InputError, match="called md, tvd"):
        read_readings(path, "mud weights")
    path.write_text("TVD (m SS),MW (ppg),LOT (sg),RFT (bar)\n1200,11.5,1.8,130\n")
    for kind, value in {"mud weights": 1378, "leak-offs": 1800, "pressures": 13e6}.items():
        found = read_readings(path, kind)
        assert (found.reference, found.values[0]) == ("tvdss", pytest.approx(value, 1e-4))
    path.write_text("Event\tSX (ft)\tGX (ft)\tTWT\nTop salt\t1000\t2000\t1500\n")
    picks, _ = read_picks(path)
    assert {n: v[0] for n, v in picks.items()} == {
        "source_x": 304.8,
        "receiver_x": 609.6,
        "time": 1.5,
        "horizon": "Top salt",
    }
