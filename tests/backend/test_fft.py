"""The package's single-precision transforms, against SciPy's in double precision."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
import scipy.fft
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_svdeblur.backend import fft, threads

SMOOTH = [n for n in range(1, 41) if 210**6 % n == 0]


def assert_close(found, expected):
    assert found.shape == expected.shape
    assert found.dtype in (np.float32, np.complex64)
    assert np.abs(found - expected).max() <= 2e-6 * np.abs(expected).max()


def complex_noise(rng, shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(0, 2))
def test_padded_and_cropped_transforms_of_any_stack(seed, ndim, stacked):
    rng = np.random.default_rng(seed)
    grid = (*rng.choice(SMOOTH, ndim - 1).tolist(), 2 * int(rng.choice(SMOOTH)))
    corner = tuple(int(rng.integers(1, n + 1)) for n in grid)
    lead, axes = tuple(rng.integers(1, 4, stacked).tolist()), range(-ndim, 0)
    x = rng.normal(size=lead + corner).astype(np.float32)
    assert fft.vectorised(x, grid)
    assert_close(fft.rfftn(x, grid), scipy.fft.rfftn(x.astype(float), grid, axes))

    # Not the spectrum of any real image: what is not Hermitian must be dropped as SciPy drops it.
    spectrum = complex_noise(rng, (*lead, *grid[:-1], grid[-1] // 2 + 1))
    expected = scipy.fft.irfftn(spectrum, grid, axes)
    found = fft.irfftn(spectrum.astype(np.complex64), grid, corner)
    np.testing.assert_allclose(found, expected[..., *map(slice, corner)], atol=2e-6)


@pytest.mark.parametrize("length", [128, 243, 343, 625, 840, 4096, 5040, 11, 194])
def test_long_and_awkward_lengths(rng, length):
    x = rng.normal(size=(length, 6))
    assert_close(fft.rfftn(x.astype(np.float32), x.shape), scipy.fft.rfftn(x))
    assert_close(
        fft.rfftn(x.T.astype(np.float32), (6, 2 * length)), scipy.fft.rfftn(x.T, (6, 2 * length))
    )


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_complex_transform_along_one_axis(rng, axis):
    x = complex_noise(rng, (6, 35, 20, 13))
    assert_close(fft.across(x.astype(np.complex64), axis), scipy.fft.fft(x, axis=axis))
    assert_close(
        fft.across(x.astype(np.complex64), axis, inverse=True), scipy.fft.ifft(x, axis=axis)
    )


def test_strided_read_only_and_oversized_input_is_left_alone(rng):
    whole = rng.normal(size=(50, 60)).astype(np.float32)
    before = whole.copy()
    whole.flags.writeable = False
    for x in (whole, whole[::-2, 1::3], whole.T):
        assert_close(fft.rfftn(x, (30, 28)), scipy.fft.rfftn(x.astype(float), (30, 28)))
    np.testing.assert_array_equal(whole, before)


def test_a_spectrum_of_another_grid_is_refused():
    with pytest.raises(ValueError, match="not on the grid"):
        fft.irfftn(np.zeros((8, 5), np.complex64), (8, 12))


def test_a_nan_stays_in_its_own_image(rng):
    x = rng.normal(size=(3, 10, 14)).astype(np.float32)
    x[1, 4, 5] = np.nan
    back = fft.irfftn(fft.rfftn(x, (12, 14)), (12, 14), (10, 14))
    assert_close(back[::2], x[::2])


def test_threads_change_no_bit(rng, monkeypatch):
    monkeypatch.setenv("SVDEBLUR_THREADS", "3")
    x, grid = rng.random((49, 150, 170), np.float32), (50, 162, 180)
    with threads.limit(1):
        spectrum = fft.rfftn(x, grid)
        back = fft.irfftn(spectrum.copy(), grid, x.shape)
    np.testing.assert_array_equal(fft.rfftn(x, grid), spectrum)
    np.testing.assert_array_equal(fft.irfftn(spectrum, grid, x.shape), back)


@pytest.mark.parametrize("size", [(3, 4), (11, 30)])
def test_the_transfer_function_is_periodic_convolution(rng, size):
    x, kernel = rng.random((7, 12)), rng.random(size)
    found = fft.filtered(x, fft.transfer(kernel, x.shape), x.shape)
    np.testing.assert_allclose(found, ndimage.convolve(x, kernel, mode="grid-wrap"))


def test_fast_lengths_are_the_next_that_are_vectorised():
    assert [fft.fast_length(n) for n in (1, 11, 25, 148, 533)] == [2, 12, 28, 150, 540]
    assert [fft.fast_length(n, real=False) for n in (1, 11, 25, 121)] == [1, 12, 25, 125]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names an x86 CPU")
def test_a_cpu_without_wide_vectors(tmp_path):
    script = """
import numpy as np
from napari_svdeblur.backend import fft
x = np.random.default_rng(0).random((33, 47), np.float32)
print(np.abs(fft.rfftn(x, (35, 48)) - np.fft.rfft2(x, (35, 48))).max())
"""
    oldest = {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    assert (
        float(subprocess.check_output([sys.executable, "-c", script], env=os.environ | oldest))
        < 1e-3
    )
