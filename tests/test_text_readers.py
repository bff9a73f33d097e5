"""Logs, checkshots, deviation surveys, horizons and wavelets, as people save them."""

import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuinv
from gpuinv import GpuinvWarning, InputError
from gpuinv.io.picks import read_picks
from gpuinv.io.positions import read_positions
from gpuinv.io.readings import read_readings
from gpuinv.io.wavelet import read_wavelet
from gpuinv.physics.wavelets import ricker

LOGS = "MD (m),DT (us/ft),RHOB (g/cm3)\n1000.5,100.0,2.25\n1001.5,80.0,2.5\n1002.5,-999.25,2.4\n"
LAS = """~Version
VERS. 2.0 :
WRAP. NO :
~Well
STRT.FT 3002 :
STOP.FT 3000 :
NULL. -1234 :
WELL. Å-1 : WELL
EKB.FT 100 :
~Curve
DEPT.FT :
DTCO.US/M :
DTSM. :
ZDEN.KG/M3 :
~A
3002 400 800 2200
3001 -1234 -9999 2300
3000 250 500 0
"""


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "clean": LOGS.encode(),
    "byte-order mark": LOGS.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": LOGS.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": LOGS.encode("utf-16-le"),
    "code page": LOGS.replace("us/", "µs/").replace("cm3", "cm³").encode("cp1252"),
    "old Mac": LOGS.replace("\n", "\r").encode(),
    "decimal commas": semicolons(LOGS).encode(),
    "thousands": semicolons(LOGS).replace("\n100", "\n1.00").encode(),
    "title and empty rows": ("sep=,\nWell 7, run 2,\n,,\n" + LOGS + ",,\n\n").encode(),
    "quoted": "\n".join('"' + r.replace(",", '","') + '"' for r in LOGS.splitlines()).encode(),
    "spaces": LOGS.replace(",", " ").encode(),
    "empty columns": LOGS.replace("\n", ",,\n").encode(),
    "row of units": ("MD,DT,RHOB\nm,us/ft,g/cm3\n" + LOGS.partition("\n")[2]).encode(),
    "line breaks in labels": LOGS.replace("DT (us/ft)", '"DT\n(us/ft)"').encode(),
    "full-width": LOGS.replace("(m)", "（m）").replace("1000.5", "１０００．５").encode(),
    "remark under the header": LOGS.replace("\n", "\n# edited, by JB, 2019\n", 1).encode(),
    "datum in the unit": LOGS.replace("MD (m)", "Depth [mKB MD]").encode(),
    "spreadsheet null": LOGS.replace("-999.25", "#N/A").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_of_a_log_table(save, form):
    well = gpuinv.read_well(save(SAVED[form]))
    np.testing.assert_allclose(well.md, [1000.5, 1001.5, 1002.5])
    np.testing.assert_allclose(well.vp, [3048, 3810, np.nan])
    np.testing.assert_allclose(well.rho, [2250, 2500, 2400])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_las_aliases_units_nulls_and_reversed_depth(save, encoding):
    well = gpuinv.read_well(save(LAS.replace("\n", "\r\n"), "a.las", encoding))
    np.testing.assert_allclose(well.md, 0.3048 * np.arange(3000, 3003))
    np.testing.assert_allclose(well.vp, [4000, np.nan, 2500])
    np.testing.assert_allclose(well.vs, [2000, np.nan, 1250])
    np.testing.assert_allclose(well.rho, [np.nan, 2300, 2200])
    assert (well.attrs["name"], well.kb) == ("Å-1", pytest.approx(30.48))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LAS[:-7], "line 18: 2 values for 4 curves"),
        (LAS.partition("~A")[0], "no data section"),
        (LOGS.replace("80.0", "8O.0"), "line 3: '8O.0'"),
        (LOGS.replace("g/cm3", "kg/m3"), "which no rock has"),
        ("MD (m),DT\n1,170\n2,180\n", "fit us/ft and us/m"),
        ("MD (m)\tVP\n1\t2,500\n2\t2,600\n", "decimals or thousands"),
        ("A,B\n1,2\n3,4\n", "no measured-depth curve"),
        ("Well,MD,VP\nA,1,2000\nB,1,2100\n", "several wells"),
    ],
)
def test_unclear_logs_name_the_cause(save, text, cause):
    with pytest.raises(InputError, match=cause):
        gpuinv.read_well(save(text))


def test_a_las_file_cut_between_rows_is_noticed(save):
    with pytest.warns(GpuinvWarning, match="Is it whole"):
        gpuinv.read_well(save(LAS.replace("STOP.FT 3000", "STOP.FT 2000")))


def test_log_overrides_and_assumptions(save):
    path = save("DEPTH,MINE\n10,170\n20,200\n")
    well = gpuinv.read_well(path, curves={"vp": "MINE"}, units={"vp": "us/m", "md": "ft"})
    assert (well.vp[1], well.md[0]) == (pytest.approx(5000), pytest.approx(3.048))
    with pytest.warns(GpuinvWarning, match="metres were assumed"):
        gpuinv.read_well(path)
    with pytest.raises(InputError, match="Did you mean 'MINE'"):
        gpuinv.read_well(path, curves={"md": "MIEN"})


@pytest.mark.parametrize(
    ("text", "depth"),
    [
        ("MD TWT\n1000 900\n2000 1600\n", "md"),
        ("OWT (s);TVDSS (ft)\n0,8;-6561,68\n0,45;-3280,84\n", "tvdss"),
        ("0 0\n1000 900\n2000 1600\n", "tvdss"),
        ("30\t0\n2000\t1.6\n1000 0.9\n1000\t0.9\n", "md"),
    ],
)
def test_checkshots(save, text, depth):
    levels = gpuinv.read_checkshot(save(text))
    np.testing.assert_allclose(levels[depth][-2:], [1000, 2000], rtol=1e-6)
    np.testing.assert_allclose(levels.twt[-2:], [0.9, 1.6])


def test_doubtful_checkshots(save):
    with pytest.warns(GpuinvWarning, match="measured depth was assumed"):
        gpuinv.read_checkshot(save("1000 900\n2000 1600\n"))
    levels = gpuinv.read_checkshot(save("450 1000\n800 2000\n"), columns={"owt": 1, "tvd": 2})
    np.testing.assert_allclose(levels.twt, [0.9, 1.6])
    with pytest.raises(InputError, match="line 4"):
        gpuinv.read_checkshot(save("MD TWT\n1000 900\n2000 1600\n3000 1200\n"))


def test_deviation_follows_a_circle(save):
    angle = np.arange(0, 91, 15)
    rows = "".join(f"{500 * np.radians(a)} {a} 90\n" for a in angle)
    path = gpuinv.read_deviation(save(rows))
    np.testing.assert_allclose(path.tvd, 500 * np.sin(np.radians(angle)), atol=1e-6)
    np.testing.assert_allclose(path.east, 500 * (1 - np.cos(np.radians(angle))), atol=1e-6)
    with pytest.raises(InputError, match="inclination must"):
        gpuinv.read_deviation(save("0 0 0\n100 270 5\n"))


@pytest.mark.parametrize(
    "text",
    [
        "10 20 1500\n10 21 1504\n10 22 1e30\n",
        "Inline;Crossline;TWT (s)\n10;20;1,5\n10;21;1,504\n",
        "INLINE : 10 XLINE : 20 4e5 6e6 -1500\nINLINE : 10 XLINE : 21 4e5 6e6 -1504\n",
        "400000.5 6000000.5 10 20 1500\n400025.5 6000000.5 10 21 1504\n",
    ],
)
def test_horizons(save, text):
    horizon = gpuinv.read_horizon(save(text))
    np.testing.assert_allclose([horizon.iline, horizon.xline], [[10, 10], [20, 21]])
    np.testing.assert_allclose(horizon.time, [1.5, 1.504])


def test_wavelet_files_are_centred_and_resampled(save):
    fine = np.arange(-40, 61) / 1e3
    rows = "".join(f"{1e3 * t:g} {a}\n" for t, a in zip(fine, ricker(fine, 30), strict=True))
    wavelet = read_wavelet(save("WAVELET-NAME w\nEOH\n" + rows + "EOD\n"), 0.004)
    np.testing.assert_allclose(wavelet, ricker(0.004 * np.arange(-15, 16), 30), atol=2e-3)
    np.testing.assert_allclose(read_wavelet(save("-0.5\n1\n-0.4\n"), 0.004), [-0.5, 1, -0.4])
    with pytest.raises(InputError, match="'-4 ms' in column time"):
        read_wavelet(save("time,amplitude\n-4 ms,-0.5\n0 ms,1\n4 ms,-0.4\n"), 0.004)


def test_columns_override_only_what_they_give(save):
    levels = gpuinv.read_checkshot(save("1000 450\n2000 800\n"), columns={"tvdss": 1})
    np.testing.assert_allclose(levels.tvdss, [1000, 2000])
    path = save("A,TVDSS,TWT (s),TWT (ms)\n1000,950,1,900\n2000,1900,2,1600\n")
    levels = gpuinv.read_checkshot(path, columns={"md": "A", "twt": "TWT (ms)"})
    np.testing.assert_allclose([levels.tvdss, levels.twt], [[950, 1900], [0.9, 1.6]])
    with pytest.raises(InputError, match="no key 'twtt'. Choose from: md, tvd"):
        gpuinv.read_checkshot(path, columns={"twtt": 3})
    with pytest.raises(InputError, match="twice"):
        gpuinv.read_checkshot(path, columns={"md": 1, "twt": 1})
    assert gpuinv.read_deviation(save("0 0 0\n99 20 10\n"), columns={"azimuth": 2}).azimuth[1] == 20
    picks = gpuinv.read_horizon(save("07 1 2 900\n07 1 3 904\n"), columns={"name": 1, "x": 2})
    assert (picks.attrs["name"], picks.y[1]) == ("07", 3)
    sources, _, _ = read_positions(save("1 2 3 4\n"), columns={"source_x": 3, "source_y": 4})
    assert sources[0, 0] == 3


@pytest.mark.parametrize(
    ("header", "depth", "metres", "ways"),
    [
        ("MD (ftKB),Time (OWT)", "md", 0.3048, 2),
        ("TVD (SS),Time (ms OWT)", "tvdss", 1, 2),
        ("Z (m TVDSS),TWT (ms.)", "tvdss", 1, 1),
        ("Depth [ft MD],Two-way time", "md", 0.3048, 1),
        ("TVD,Time\nftRT,ms OWT", "tvd", 0.3048, 2),
        ("TVD_ftSS,TWT_ms\n# checked, JB", "tvdss", 0.3048, 1),
    ],
)
def test_labels_with_a_datum(save, header, depth, metres, ways):
    levels = gpuinv.read_checkshot(save(header + "\n1000,450\n2000,800\n"))
    np.testing.assert_allclose([levels[depth][0], levels.twt[0]], [1000 * metres, 0.45 * ways])


def test_unknown_units_are_not_guessed(save):
    path = save("MD (fathoms),TWT\n1000,900\n")
    with pytest.raises(InputError, match="fathoms.*depth_unit"):
        gpuinv.read_checkshot(path)
    assert gpuinv.read_checkshot(path, depth_unit="m").md[0] == 1000
    with pytest.warns(GpuinvWarning, match="below GL"):
        assert gpuinv.read_checkshot(save("TVD (ft below GL),TWT\n1000,300\n")).tvd[0] == 304.8
    with pytest.raises(InputError, match="unit of angle"):
        gpuinv.read_deviation(save("MD,Inc (gon),Azi (deg grid)\n0,0,0\n99,1,2\n"))
    assert gpuinv.read_horizon(save("X,Y,Z (m TVDSS)\n1,2,1500\n")).depth[0] == 1500
    assert gpuinv.read_horizon(save("X,Y,Time (ms OWT)\n1,2,1500\n")).time[0] == 3
    with pytest.warns(GpuinvWarning, match="geographic"):
        assert "x" not in gpuinv.read_horizon(save("CDP,X (deg),Y (deg),TWT\n7,1.5,58.1,900\n"))
    wavelet = read_wavelet(save("Time (samples),Amp\n-1,-0.5\n0,1\n1,-0.4\n"), 0.004)
    np.testing.assert_allclose(wavelet, [-0.5, 1, -0.4])


@pytest.mark.parametrize(("labels", "x"), [("X (ft),Y (ft)", 304_800), ("X,Y", 1e6)])
def test_a_track_in_feet(save, labels, x):
    path = gpuinv.read_deviation(save(f"MD (ft),TVD,{labels}\n0,0,1e6,2e6\n500,400,1000300,2e6\n"))
    assert (path.east[1], path.x) == (pytest.approx(91.44), x)
    assert ("xy_unit" in path.attrs) == (x != 1e6)


@pytest.mark.parametrize("sign", [1, -1])
def test_wells_that_start_above_sea_level(save, sign):
    tvdss = np.array([-900, -600, -300, 100])

    def table(header, others):
        return save(
            header + "".join(f"\n{a},{sign * z}" for a, z in zip(others, tvdss, strict=True))
        )

    levels = gpuinv.read_checkshot(table("TWT,Z", [0, 300, 550, 800]))
    path = gpuinv.read_deviation(table("MD,Z", tvdss + 900))
    tops = read_readings(table("Top,TVDSS", "ABCD"), "tops")
    np.testing.assert_allclose([levels.tvdss, path.tvd - path.kb, tops.depth], [tvdss] * 3)
    with pytest.warns(GpuinvWarning, match="both signs"):
        gpuinv.read_horizon(table("CDP,Z (m)", range(4)))
    label = "Depth (m TVDSS)" if sign > 0 else "Elevation (m)"
    np.testing.assert_allclose(gpuinv.read_horizon(table(f"CDP,{label}", range(4))).depth, tvdss)


@pytest.mark.parametrize(
    "text",
    [
        "MD INC AZI TVD NS EW\n1000 30 90 950 40 200\n1100 30 90 1036.6 40 250\n",
        "MD TVD DY DX X Y\n1000 950 40 200 5200 6040\n1100 1036.6 40 250 5250 6040\n",
        "# WELL HEAD X-COORDINATE: 5000\n# WELL HEAD Y-COORDINATE: 6000\n# WELL KB: 30\n"
        "MD Z X Y\n1000 -920 5200 6040\n1100 -1006.6 5250 6040\n",
    ],
)
def test_a_survey_from_a_tie_in_point(save, text):
    path = gpuinv.read_deviation(save(text))
    expected = [[200, 250], [40, 40], [950, 1036.6]]
    np.testing.assert_allclose([path.east, path.north, path.tvd], expected, atol=0.01)
    assert path.attrs.get("x", 5000) == 5000


def test_a_tie_in_point_with_no_position_is_a_warning(save):
    with pytest.warns(GpuinvWarning, match="slanted"):
        gpuinv.read_deviation(save("MD INC AZI\n1000 30 90\n1100 30 90\n"))


@pytest.mark.parametrize("labels", ["Vel_S,Vel_P", "Velocity (S),Velocity (P)"])
def test_s_is_for_shear(save, labels):
    well = gpuinv.read_well(save(f"MD (m),{labels}\n1,1600,3000\n2,1700,3100\n"))
    assert (well.vp[0], well.vs[0]) == (3000, 1600)


def test_names_stay_text(save):
    path = save("Well,MD,TWT\n#1,1000,900\nB,1000,800\n2,1000,700\n#2,1100,750\n")
    assert gpuinv.read_checkshot(path, well="#1").twt.values.tolist() == [0.9]
    with pytest.raises(InputError, match="3 sets"):
        gpuinv.read_checkshot(path)
    tops = read_readings(save("Top MD\nSea 80\n1 900\n02 950\n3 970\n4 990\nBase 1100\n"), "tops")
    assert tops.values.tolist() == ["Sea", "1", "02", "3", "4", "Base"]
    well = gpuinv.read_well(save("Well,MD (m),Zone\n0012,1,1\n0012,2,2\n0012,3,2a\n"))
    assert (well.Well[0], well.Zone[2]) == ("0012", "2a")
    for name in ("0012", "1E5"):
        assert gpuinv.read_well(save(LAS.replace("Å-1", name))).attrs["name"] == name
    old = LAS.replace("2.0", "1.2").replace("Å-1 : WELL", "WELL : 0012")
    assert gpuinv.read_well(save(old)).attrs["name"] == "0012"


def test_a_first_top_with_no_depth_is_not_the_header(save):
    with pytest.warns(GpuinvWarning, match="1 rows with a null"):
        assert read_readings(save("Top,MD\nSea,\nA,900\nB,950\n"), "tops").depth[0] == 900


def test_a_curve_called_vp_is_kept(save):
    well = gpuinv.read_well(save("MD (m),vp (km/s),DT (us/m)\n1,3,250\n"), curves={"vp": "DT"})
    assert (well.vp[0], well.vp_original[0]) == (pytest.approx(4000), 3)


def test_picks_with_blank_coordinates(save):
    picks = gpuinv.read_horizon(save("il,xl,x,y,twt\n1,1,,,900\n1,2,50,6,904\n1,3,75,6,908\n"))
    np.testing.assert_allclose(picks.x, [25, 50, 75])
    picks = gpuinv.read_horizon(save("cdp,x,y,twt\n1,,,900\n2,50,6,904\n"))
    assert (picks.sizes["pick"], "x" in picks) == (2, False)
    times, _ = read_picks(save("horizon,sx,sy,rx,ry,time\nA,0,,100,,1.2\nA,0,,200,,1.3\n"))
    assert times["receiver_x"].tolist() == [100, 200]


@given(
    text=st.sampled_from([LOGS, LAS, "MD TWT\n1000 900\n2000 1600\n", "0 0 0\n9 1 2\n20 3 4\n"]),
    cut=st.integers(0, 200),
    length=st.integers(0, 30),
    junk=st.text('09.,;-e "#~\n\tA:', max_size=8),
)
def test_damage_gives_a_result_or_a_message(tmp_path_factory, text, cut, length, junk):
    path = tmp_path_factory.mktemp("damaged") / "a.txt"
    cut %= len(text)
    path.write_text(text[:cut] + junk + text[cut + length :], "utf-8")
    for read in (
        gpuinv.read_well,
        gpuinv.read_checkshot,
        gpuinv.read_deviation,
        gpuinv.read_horizon,
    ):
        with warnings.catch_warnings(), contextlib.suppress(InputError):
            warnings.simplefilter("ignore", GpuinvWarning)
            assert all(read(path).sizes.values())
