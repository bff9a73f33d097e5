"""SEG-Y in and out, against files that segyio writes and reads."""

import struct

import numpy as np
import pytest
import segyio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from gpuinv import GpuinvWarning, InputError, read_segy, write_segy
from gpuinv.io.segy import SegyFile

ROWS, COLUMNS = (axis.ravel() for axis in np.indices((6, 7)))
LINES = {189: 10 + 2 * ROWS, 193: 300 + COLUMNS}
MAP = {71: -10, 181: 4e6 + 240 * COLUMNS - 70 * ROWS, 185: 6e7 + 70 * COLUMNS + 240 * ROWS}
TRACES = np.random.default_rng(0).integers(-100, 100, (42, 20)).astype("f4")
CUBE = TRACES.reshape(6, 7, 20)


def create(path, fields, keep=None, code=5, endian="big", binary=None, text=None):
    keep = np.arange(42) if keep is None else keep
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = code, 4 * np.arange(20), len(keep)
    spec.endian = endian
    with segyio.create(str(path), spec) as file:
        file.text[0] = (text or "").ljust(3200).encode()
        file.bin.update(binary or {})
        for place, trace in enumerate(keep):
            file.header[place] = {b: int(np.broadcast_to(v, 42)[trace]) for b, v in fields.items()}
            file.trace[place] = TRACES[trace].astype(file.dtype)
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.sgy"


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 8])
def test_formats_and_byte_orders(path, code, endian):
    cube = read_segy(create(path, LINES, code=code, endian=endian))
    assert cube.dims == ("iline", "xline", "time")
    np.testing.assert_array_equal(cube, CUBE)
    np.testing.assert_array_equal(cube.iline, [10, 12, 14, 16, 18, 20])
    np.testing.assert_allclose(cube.time, 0.004 * np.arange(20))


@given(order=st.permutations(range(42)), count=st.integers(30, 42))
@pytest.mark.filterwarnings("ignore:.*may be truncated")
def test_any_sorting_with_missing_traces(tmp_path_factory, order, count):
    keep = np.array(order[:count])
    cube = read_segy(create(tmp_path_factory.mktemp("segy") / "a.sgy", LINES, keep))
    for trace in keep:
        found = cube.sel(iline=LINES[189][trace], xline=LINES[193][trace])
        np.testing.assert_array_equal(found, TRACES[trace])
    assert np.isfinite(cube.values[..., 0]).sum() == count


@pytest.mark.parametrize("pair", [(9, 21), (5, 21), (17, 13), (181, 185), (25, 197)])
def test_relocated_line_numbers_are_found(path, pair):
    cube = read_segy(create(path, dict(zip(pair, LINES.values(), strict=True))))
    np.testing.assert_array_equal(cube, CUBE)
    assert f"bytes {pair[0]} and {pair[1]}" in " ".join(cube.notes)


def test_line_bytes_from_the_text_or_the_user(path):
    create(path, {21: LINES[189], 9: LINES[193]}, text="C1 INLINE BYTES 21-24, XLINE BYTES 9-12")
    np.testing.assert_array_equal(read_segy(path), CUBE)
    create(path, {33: LINES[189], 35: LINES[193]})
    np.testing.assert_array_equal(read_segy(path, iline_byte=(33, 2), xline_byte=(35, 2)), CUBE)
    with pytest.raises(InputError, match="own place"):
        read_segy(path, iline_byte=1, xline_byte=5)


def test_blank_line_numbers_come_from_coordinates(path):
    cube = read_segy(create(path, MAP, np.delete(np.arange(42), [0, 17])))
    np.testing.assert_array_equal(cube[3:], CUBE[3:])
    assert cube.cdp_x[0, 1] == pytest.approx(400_024.0)
    assert np.isnan(cube[2, 3]).all()


def test_lines_and_shots_stay_lists(path):
    line = read_segy(create(path, {1: np.arange(42), 21: 100 + np.arange(42)}))
    assert line.dims == ("trace", "time")
    assert line.cdp[0] == 100
    fields = {9: ROWS + 1, 13: COLUMNS + 1, 37: 25 * COLUMNS, 73: 50 * ROWS + 9}
    shots = read_segy(create(path, fields | {81: fields[73] + fields[37]}))
    assert shots.dims == ("trace", "time")
    np.testing.assert_array_equal(shots.receiver_x - shots.source_x, shots.offset)


@pytest.mark.parametrize(("step", "name"), [(5, "angle"), (200, "offset")])
def test_gathers(path, step, name):
    gathers = read_segy(create(path, {189: 1, 193: 1 + ROWS, 37: step * COLUMNS}))
    assert gathers.dims == ("iline", "xline", name, "time")
    np.testing.assert_array_equal(gathers[0], CUBE)
    assert "offset" in read_segy(path, gather="offset").dims


def test_delays_dead_traces_depth_and_feet(path):
    cube = read_segy(create(path, LINES | {109: 1000 + 8 * (ROWS == 1), 29: 1 + (COLUMNS == 6)}))
    assert cube.time[0] == 1.0
    np.testing.assert_array_equal(cube[1, :6, 2:], CUBE[1, :6])
    np.testing.assert_array_equal(cube[0, :6, :20], CUBE[0, :6])
    assert np.isnan(cube[:, 6]).all()
    deep = read_segy(create(path, LINES | MAP, binary={3255: 2}, text="C1 DOMAIN: DEPTH"))
    assert deep.depth[1] == pytest.approx(4 * 0.3048)
    assert deep.cdp_x[0, 0] == pytest.approx(4e5 * 0.3048)


def test_doubt_is_not_hidden(path):
    with pytest.raises(InputError, match="4000.*2000"):
        read_segy(create(path, LINES | {117: 2000}))
    assert read_segy(path, dt=0.002).time[1] == 0.002
    with pytest.warns(GpuinvWarning, match="share an inline"):
        assert read_segy(create(path, LINES, np.r_[0:42, 5])).shape == (43, 20)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda raw: raw[:-10], "truncated"),
        (lambda raw: raw[:3000], "too short"),
        (lambda raw: b"", "empty"),
        (lambda raw: raw[:3220] + struct.pack(">H", 65535) + raw[3222:], "65535 samples"),
        (lambda raw: raw[:3504] + struct.pack(">h", 32000) + raw[3506:], "first trace at byte"),
        (lambda raw: b"some text\n" * 1000, "not SEG-Y"),
    ],
)
def test_damaged_files_are_refused(path, damage, cause):
    path.write_bytes(damage(create(path, LINES).read_bytes()))
    with pytest.raises(InputError, match=cause):
        read_segy(path)


def test_written_files_open_in_segyio_and_come_back(path, tmp_path):
    cube = read_segy(create(path, LINES | MAP | {109: 600}, code=1))
    write_segy(tmp_path / "b.sgy", cube)
    with segyio.open(tmp_path / "b.sgy") as file:
        np.testing.assert_array_equal(segyio.tools.cube(file), CUBE)
        np.testing.assert_allclose(file.samples, 1e3 * cube.time)
    xr.testing.assert_equal(read_segy(tmp_path / "b.sgy"), cube)
    deep = cube.rename(time="depth").assign_coords(depth=100 + 12.5 * np.arange(20))
    write_segy(tmp_path / "b.sgy", deep)
    xr.testing.assert_equal(read_segy(tmp_path / "b.sgy"), deep)


@pytest.mark.parametrize("endian", ["big", "little"])
def test_like_keeps_every_header_and_the_order(path, tmp_path, endian):
    keep = np.random.default_rng(1).permutation(42)[:38]
    create(path, LINES | MAP | {197: ROWS}, keep, code=3, endian=endian, text="C1 MINE")
    write_segy(tmp_path / "b.sgy", 2 * read_segy(path), like=path)
    options = {"ignore_geometry": True, "endian": endian}
    with segyio.open(path, **options) as old, segyio.open(tmp_path / "b.sgy", **options) as new:
        assert new.text[0] == old.text[0]
        assert [dict(h) for h in new.header] == [dict(h) for h in old.header]
        np.testing.assert_array_equal(new.trace.raw[:], 2 * TRACES[keep])


def test_a_failed_write_keeps_the_old_file(path):
    before = create(path, LINES).read_bytes()
    with pytest.raises(InputError, match="evenly"):
        write_segy(path, read_segy(path).isel(time=[0, 1, 5]))
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_weighting_factors_cuts_and_arbitrary_lines(path, tmp_path):
    cube = read_segy(create(path, LINES | {169: ROWS}, code=2))
    np.testing.assert_array_equal(cube, CUBE / 2 ** np.arange(6)[:, None, None])
    write_segy(tmp_path / "b.sgy", cube, like=path)
    with segyio.open(tmp_path / "b.sgy") as file:
        assert not file.attributes(169)[:].any()
    with pytest.warns(GpuinvWarning, match="may be truncated"):
        read_segy(create(path, LINES, np.arange(31)))
    line = read_segy(create(path, {189: 100 + np.arange(42) // 2, 193: 20 + np.arange(42)}))
    assert (line.dims, line.iline[-1]) == (("trace", "time"), 120)


@pytest.mark.parametrize(
    ("axis", "values"), [("angle", [0, 3, 6]), ("offset", [10, 20, 30]), ("angle", [-20, 0, 20])]
)
@pytest.mark.parametrize(("domain", "step"), [("time", 0.002), ("depth", 0.05), ("depth", 100)])
def test_written_axes_come_back(path, axis, values, domain, step):
    coords = {"iline": [1, 2], "xline": [1, 2], axis: values, domain: step * np.arange(20)}
    text = {"text": "C 1 DOMAIN: DEPTH"}
    array = xr.DataArray(TRACES[:12].reshape(2, 2, 3, 20), coords, attrs=text)
    write_segy(path, array)
    xr.testing.assert_allclose(read_segy(path), array)


def test_what_the_headers_round_is_a_warning(path):
    for depth in (1234.567 + 5 * np.arange(20), np.arange(20) / 3):
        with pytest.warns(GpuinvWarning, match="rounded"):
            write_segy(path, xr.DataArray(TRACES, {"depth": depth}, ("trace", "depth")))
        np.testing.assert_allclose(read_segy(path).depth, depth, rtol=1e-9)
    gather = xr.DataArray(TRACES[:2], {"angle": [7.4, 15], "time": 0.004 * np.arange(20)})
    with pytest.warns(GpuinvWarning, match="angle.*rounded"):
        write_segy(path, gather)
    with pytest.raises(InputError, match="whole numbers"):
        write_segy(path, gather.assign_coords(angle=[7.1, 7.3]))
    line = gather.rename(angle="cdp").assign_coords(cdp=[7.5, 9])
    with pytest.warns(GpuinvWarning, match="cdp.*rounded"):
        write_segy(path, line)


def test_revision_two_counts_and_intervals(path):
    long = xr.DataArray(np.ones((2, 70_000)), {"time": 0.1 * np.arange(70_000)}, ("trace", "time"))
    write_segy(path, long)
    path.write_bytes(b" " * 3200 + path.read_bytes()[3200:])
    np.testing.assert_allclose(read_segy(path).time, long.time)


def test_a_window_like_its_file_is_padded(path, tmp_path):
    cube = read_segy(create(path, LINES | {109: 600}))
    write_segy(tmp_path / "b.sgy", cube[..., 5:9], like=path)
    inside = np.isin(np.arange(20), range(5, 9))
    xr.testing.assert_equal(read_segy(tmp_path / "b.sgy"), cube * inside)
    with pytest.raises(InputError, match="differ"):
        write_segy(tmp_path / "b.sgy", cube[..., ::2], like=path)


@pytest.mark.parametrize("blank", [0, 17, 41])
@pytest.mark.parametrize("fields", [LINES | MAP, {189: 1 + ROWS, 193: 1 + COLUMNS}, MAP])
def test_a_trace_with_a_zeroed_header_leaves_the_grid(path, tmp_path, fields, blank):
    expected = read_segy(create(path, fields | {109: 600, 115: 20})).values
    expected[ROWS[blank], COLUMNS[blank]] = np.nan
    raw = bytearray(path.read_bytes())
    raw[3600 + 320 * blank : 3920 + 320 * blank] = bytes(320)
    path.write_bytes(raw)
    cube = read_segy(path)
    np.testing.assert_array_equal(cube, expected)
    assert cube.time[0] == read_segy(path, grid=False).time[0] == 0.6
    write_segy(tmp_path / "b.sgy", cube, like=path)
    np.testing.assert_array_equal(read_segy(tmp_path / "b.sgy"), expected)


def test_a_grid_may_count_from_zero(path):
    np.testing.assert_array_equal(read_segy(create(path, {189: ROWS, 193: COLUMNS})), CUBE)


def test_geographic_coordinates_are_not_metres(path):
    create(path, {9: 1, 73: 7200, 77: 208_800, 81: 7200 + np.arange(42), 89: 2 * (ROWS > 0)})
    assert not {"cdp_x", "source_x", "receiver_x"} & set(read_segy(path).coords)
    with pytest.raises(InputError, match="geographic"):
        SegyFile(path).trace_positions()
    with pytest.warns(GpuinvWarning, match="geographic"):
        read_segy(path, x_byte=73, y_byte=77)
    with pytest.warns(GpuinvWarning, match="degrees"):
        read_segy(create(path, LINES | {71: -10000, 181: 20_000 + ROWS, 185: 580_000 + COLUMNS}))


def test_the_choice_of_coordinates(path):
    x, y = 4000 + 25 * COLUMNS, 6000 + 25 * ROWS
    for fields, overrides in (
        ({33: x, 35: y}, {"x_byte": (33, 2), "y_byte": (35, 2)}),
        ({181: x, 185: y, 73: x - 50, 77: y}, {}),
        ({181: 4000, 185: 6000, 73: x, 77: y}, {}),
        ({73: x - 50, 77: y, 81: x + 50, 85: y}, {}),
        ({81: x, 85: y, 37: COLUMNS}, {}),
    ):
        cube = read_segy(create(path, LINES | fields), **overrides)
        np.testing.assert_array_equal([cube.cdp_x.data.ravel(), cube.cdp_y.data.ravel()], [x, y])
    with pytest.raises(InputError, match="no override 'x_bite'.*x_byte"):
        read_segy(path, x_bite=73)
