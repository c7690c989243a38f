import numpy as np
import pytest

import napari_svdeblur as sv
from napari_svdeblur.psf.measure import centroid, fwhm, peak_index

OPTICS = (1.2, 0.52, (0.2, 0.1, 0.1))


def test_aberration_grows_with_depth_and_nothing_shifts():
    blur = sv.depth_varying_blur(*OPTICS, 80, sample_index=1.36, nodes=3, shape=(41, 21, 21))
    psfs = blur.psfs[:, 0, 0]
    np.testing.assert_allclose(psfs[0], sv.psf.widefield(*OPTICS, (41, 21, 21)))
    assert np.all(np.diff([fwhm(psf)[0] for psf in psfs]) > 0.3)
    assert {peak_index(psf) for psf in psfs} == {(20, 10, 10)}
    assert blur.voxel_size == OPTICS[2]


def test_a_stack_taken_toward_the_coverslip_is_the_mirror_image():
    down, up = (
        sv.depth_varying_blur(*OPTICS, 40, sample_index=1.36, shape=11, toward_coverslip=flag)
        for flag in (False, True)
    )
    np.testing.assert_allclose(up.psf_at((9, 0, 0)), down.psf_at((30, 0, 0))[::-1])


def test_field_aberrations_vanish_on_the_axis_and_point_along_the_radius():
    blur = sv.field_varying_blur(0.8, 0.52, 0.15, (301, 401), coma=0.1, grid=3, shape=31)
    np.testing.assert_allclose(blur.psf_at((150, 200)), sv.psf.airy(0.8, 0.52, 0.15, 31))
    dy, dx = centroid(blur.psf_at((0, 400)))
    assert dy / dx == pytest.approx(-150 / 200, rel=0.03)
    assert blur.field_shape == (301, 401)


def test_a_term_may_be_any_function_of_position():
    tilt = {"defocus": lambda y, x: 0.25 * x}
    blur = sv.field_varying_blur(*OPTICS, (9, 61, 81), aberrations=tilt, grid=(1, 2), shape=9)
    expected = sv.psf.widefield(*OPTICS, 9, aberrations={4: 0.25 * 0.8})
    np.testing.assert_allclose(blur.psf_at((0, 0, 80)), expected)


def test_bad_counts_are_refused():
    with pytest.raises(sv.InputError, match="planes"):
        sv.depth_varying_blur(*OPTICS, 0, sample_index=1.36)
    with pytest.raises(sv.InputError, match="grid"):
        sv.field_varying_blur(*OPTICS, (9, 61, 81), grid=2.5)
