import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from napari_svdeblur.psf.measure import FINENESS, FWHM_PER_SIGMA, _interpolation, fwhm_along


@pytest.mark.parametrize("length", [120, 400])
def test_narrow_wide_and_unmeasurable_spots_are_measured_together(length):
    sigmas, centers = np.array([1.5, 3, 12, 2]), np.array([60, 8, 55, length - 9])
    spots = np.exp(-0.5 * ((np.arange(length) - centers[:, None] - 0.3) / sigmas[:, None]) ** 2)
    dark, step = np.zeros(length), np.where(np.arange(length) < 20, 0.0, 1.0)
    pixels = np.column_stack([np.arange(6), [*centers, 60, 60]])
    widths = fwhm_along(np.vstack([spots, dark, step]), pixels, 1)
    np.testing.assert_allclose(widths, [*FWHM_PER_SIGMA * sigmas, np.nan, np.nan], rtol=0.01)


@pytest.mark.parametrize("length", [2, 3, 4, 5, 193])
def test_lines_are_interpolated_as_scipy_does(length):
    line = np.random.default_rng(length).random(length)
    fine = np.linspace(0, length - 1, (length - 1) * FINENESS + 1)
    expected = CubicSpline(np.arange(length), line)(fine)
    np.testing.assert_allclose(_interpolation(length) @ line, expected, atol=1e-12)
