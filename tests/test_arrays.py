"""How the public calls read the names and coordinates of their arrays."""

import numpy as np
import pytest
import xarray as xr

import gpuinv
from gpuinv import InputError
from gpuinv.methods import arrays

WAVELET = gpuinv.make_wavelet("ricker", 30, dt=0.004)
STEP = np.where(np.arange(40) < 20, 5e6, 6e6)
TIMES = 0.004 * np.arange(40)


@pytest.mark.parametrize("name", arrays.TIME_NAMES)
def test_a_wavelet_must_be_centred_on_zero(name):
    wavelet = WAVELET.rename(time=name)
    causal = wavelet.assign_coords({name: 0.004 * np.arange(len(wavelet))})
    with pytest.raises(InputError, match=r"centre sample.*Pad"):
        gpuinv.model_poststack(STEP, causal)
    in_ms = wavelet.assign_coords({name: (name, 1e3 * wavelet[name].values, {"units": "ms"})})
    np.testing.assert_allclose(gpuinv.model_poststack(STEP, in_ms).time, TIMES)


@pytest.mark.parametrize("name", arrays.TIME_NAMES)
def test_time_goes_last_under_any_of_its_names(name):
    impedance = xr.DataArray(np.tile(STEP, (3, 1)).T, {name: TIMES}, (name, "trace"))
    seismic = gpuinv.model_poststack(impedance, WAVELET)
    np.testing.assert_allclose(seismic.isel(trace=1), gpuinv.model_poststack(STEP, WAVELET))
    with pytest.raises(InputError, match="in time"):
        arrays.as_model("velocity", impedance, 10)


@pytest.mark.parametrize("name", arrays.DEPTH_NAMES)
def test_depth_is_not_convolved(name):
    log = xr.DataArray(STEP, dims=name)
    with pytest.raises(InputError, match="in depth"):
        gpuinv.model_poststack(log, WAVELET)
    assert gpuinv.elastic_impedance(log / 2e3, log / 4e3, 2e3, 20).dims == (name,)


@pytest.mark.parametrize("name", ["tvdss", "level"])
def test_depth_to_time_converts_the_last_axis(name):
    cube = xr.DataArray(np.tile(10.0 * np.arange(101), (2, 3, 1)), dims=("x", "y", name))
    found = gpuinv.depth_to_time(cube, 2000, dz=10)
    assert found.dims == ("x", "y", "time")
    np.testing.assert_allclose(found.sel(time=0.4), 400, atol=0.5)
    with pytest.raises(InputError, match="must have depth"):
        gpuinv.depth_to_time(cube.rename({name: "time"}), 2000, dz=10)


def test_a_background_that_covers_a_part_says_to_crop_the_seismic():
    background = xr.DataArray(STEP, {"time": TIMES})
    seismic = gpuinv.model_poststack(background, WAVELET)
    with pytest.raises(InputError, match=r"seismic.sel\(time=slice\(0.02, 0.116\)\)"):
        gpuinv.invert_poststack(seismic, WAVELET, background[5:30])
    with pytest.raises(InputError, match=r"coordinate. Interpolate it"):
        gpuinv.invert_poststack(seismic, WAVELET, background[::3])
    padded = background.where(background.time > 0.018, 0)
    with pytest.raises(InputError, match=r"valid only.*sel\(time=slice\(0.02, 0.156\)\)"):
        gpuinv.invert_poststack(seismic, WAVELET, padded)
    with pytest.raises(InputError, match=r"pass background.values"):
        gpuinv.invert_poststack(seismic.assign_coords(time=2 + TIMES), WAVELET, background)
