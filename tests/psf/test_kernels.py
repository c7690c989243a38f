import numpy as np
import pytest
from scipy import ndimage

import napari_svdeblur as sv
from napari_svdeblur.psf.measure import centroid, fwhm
from napari_svdeblur.psf.pupil import Pupil, orders, zernike


@pytest.mark.parametrize("sigma", [1.5, (1.0, 2.0), (2.0, 1.0, 1.5)])
def test_gaussian_equals_scipys(sigma):
    kernel = sv.psf.gaussian(sigma)
    point = np.zeros(kernel.shape)
    point[tuple(n // 2 for n in kernel.shape)] = 1
    np.testing.assert_allclose(kernel, ndimage.gaussian_filter(point, sigma, mode="constant"))
    np.testing.assert_allclose(fwhm(kernel), 2.355 * np.array(sigma), rtol=0.01)


def test_angles_run_anticlockwise_on_the_screen():
    for kernel in (sv.psf.gaussian((1, 3), 15, angle=45), sv.psf.motion(11, 45, 15)):
        assert kernel[4, 10] > 10 * kernel[10, 10]


def test_disk_weights_pixels_by_area():
    fine = (np.arange(9 * 200) + 0.5) / 200 - 4.5
    area = (np.hypot(*np.ix_(fine, fine)) < 3.7).reshape(9, 200, 9, 200).mean(axis=(1, 3))
    np.testing.assert_allclose(sv.psf.disk(3.7), area / area.sum(), atol=2e-5)


def test_motion_along_an_axis_is_a_box():
    np.testing.assert_allclose(sv.psf.motion(7, 90)[:, 3], 1 / 7)


@pytest.mark.parametrize("make", [sv.psf.gaussian, sv.psf.disk, sv.psf.motion])
def test_even_kernels_are_centred_on_half_their_size(make):
    kernel = make(2, shape=(22, 24))
    assert kernel.sum() == pytest.approx(1)
    np.testing.assert_allclose(centroid(kernel), 0, atol=1e-5)
    assert make(0).tolist() == [[1.0]]


@pytest.mark.parametrize("make", [sv.psf.gaussian, sv.psf.disk, sv.psf.motion])
@pytest.mark.parametrize("size", [-1, np.nan, "wide", 1e9])
def test_bad_sizes_are_refused(make, size):
    with pytest.raises(sv.InputError):
        make(size)


def test_zernike_terms_follow_noll_and_are_orthonormal():
    assert [orders(j) for j in (4, 5, 6, 7, 8, 11)] == [
        (2, 0), (2, -2), (2, 2), (3, -1), (3, 1), (4, 0)
    ]  # fmt: skip
    pupil = Pupil(256)
    terms = np.array([zernike(j, pupil.rho, pupil.theta).ravel() for j in range(1, 23)])
    gram = terms * pupil.aperture.ravel() @ terms.T / pupil.aperture.sum()
    np.testing.assert_allclose(gram, np.eye(22), atol=3e-3)
