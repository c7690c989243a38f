import numpy as np
import pytest
import tifffile
from scipy import io, special

import napari_svdeblur as sv
from napari_svdeblur.psf import screen
from napari_svdeblur.psf.geometry import resized
from napari_svdeblur.psf.measure import centroid, fwhm, peak_index

SPOT = sv.psf.gaussian((1.5, 2.0), 31)


def error(kernel, truth=SPOT):
    return np.linalg.norm(resized(kernel, truth.shape) - truth) / np.linalg.norm(truth)


def spot_at(y, x, shape=(41, 45)):
    rows, columns = np.indices(shape)
    return np.exp(-0.5 * ((rows - y) / 1.5) ** 2 - 0.5 * ((columns - x) / 2) ** 2)


def delta(shape):
    return resized(np.ones((1, 1)), shape)


def airy_pattern():
    r = np.hypot(*np.mgrid[-15:16, -15:16]) + 1e-9
    return (special.j1(r) / r) ** 2


@pytest.mark.parametrize(
    "kernel",
    [
        *(delta(shape) for shape in [(4, 4), (5, 5), (4, 5), (1, 1)]),
        *(np.ones(shape) for shape in [(9, 9), (1, 7), (2, 2), (3, 5, 5)]),
        *(sv.psf.gaussian(sigma, size) for sigma in (1, 3, 10) for size in (5, 9, 21)),
        *(sv.psf.motion(15, angle) for angle in (0, 30, 45, 135)),
        sv.psf.disk(7),
        sv.psf.gaussian((2, 1, 1)),
        airy_pattern(),
        1 / (1 + np.hypot(*np.mgrid[-10:11, -10:11]) ** 2),
    ],
)
def test_a_legitimate_kernel_passes_unchanged(kernel):
    screened, notes = screen(kernel / kernel.sum())
    np.testing.assert_allclose(screened, kernel / kernel.sum())
    assert notes == []


@pytest.mark.parametrize("shape", [(3, 3), (5, 7), (9, 9), (15, 11), (3, 5, 7)])
@pytest.mark.parametrize("power", [1, 3])
def test_random_lopsided_kernels_pass_unchanged(rng, shape, power):
    for _ in range(60):
        kernel = rng.random(shape) ** power
        np.testing.assert_allclose(screen(kernel)[0], kernel / kernel.sum())


def test_camera_shake_passes_unchanged(data_dir):
    for path in sorted((data_dir / "levin").glob("*.mat"))[:8]:
        kernel = io.loadmat(path)["f"][::-1, ::-1]
        screened, notes = screen(kernel)
        np.testing.assert_allclose(screened, kernel / kernel.sum())
        assert notes == []


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (lambda k, rng: np.fft.ifftshift(k), "corner"),
        (lambda k, rng: np.fft.ifftshift(resized(k, (32, 32))) + 0.01, "corner"),
        (lambda k, rng: np.roll(k, (7, -6), (0, 1)), "off centre"),
        (lambda k, rng: np.roll(k, 2, 1), "off centre"),
        (lambda k, rng: k + 0.001, "background"),
        (lambda k, rng: resized(k, (11, 13)) + 0.002, "background"),
        (lambda k, rng: k - 0.001, "background"),
        (lambda k, rng: rng.poisson(k * 1e5 + 100).astype(">u2"), "background"),
        (lambda k, rng: k + rng.normal(0, 3e-4, k.shape), "negative"),
        (lambda k, rng: k * 4000, "normalised"),
        (lambda k, rng: resized(k, (200, 201)), "cropped"),
    ],
)
def test_a_spoilt_psf_is_mended_with_a_note(rng, spoil, told):
    kernel, notes = screen(spoil(SPOT, rng))
    assert told in notes[0]
    assert error(kernel) < 0.05
    assert abs(centroid(kernel)).max() < 0.1


@pytest.mark.parametrize("make", [sv.psf.widefield, sv.psf.confocal])
@pytest.mark.parametrize("shape", [(9, 11, 11), (32, 32, 32), (21, 15, 25)])
def test_haze_is_not_taken_for_background(make, shape):
    psf = make(1.2, 0.52, (0.2, 0.1, 0.1), shape, sample_index=1.4, depth=3)
    for laid_out in (psf, np.fft.ifftshift(psf)):
        np.testing.assert_allclose(screen(laid_out)[0], psf)


def test_a_point_in_the_corner_is_centred():
    kernel, notes = screen(np.pad([[1.0]], (0, 4)))
    assert not centroid(kernel).any()
    assert "off centre" in notes[0]


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        (np.zeros((5, 5)), "no positive"),
        (np.full((5, 5), np.nan), "NaN"),
        (np.ones(5), "shape"),
        (np.ones((0, 5)), "shape"),
        (np.ones((3, 3), complex), "real numbers"),
        ([[1, 2], [3]], "real numbers"),
        ([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], "negative"),
    ],
)
def test_what_is_no_psf_is_refused(psf, cause):
    with pytest.raises(sv.InputError, match=cause):
        screen(psf)


def test_prepare_centres_a_bead_on_an_offset_and_drops_its_neighbour(rng):
    image = rng.poisson(100 + 4000 * spot_at(22.3, 20.4) + 5000 * spot_at(10, 33))
    before = image.copy()
    with pytest.warns(sv.SvdeblurWarning, match="background of .*2 spots.*centred"):
        kernel = sv.psf.prepare(image)
    assert error(kernel) < 0.04
    np.testing.assert_array_equal(image, before)


@pytest.mark.parametrize("zoom", [0.5, 0.8, 2])
def test_prepare_resamples_about_the_centre(zoom):
    image = sv.Image(sv.psf.gaussian((4, 5), (40, 45)), "YX", {"Y": 0.1, "X": 0.1})
    with pytest.warns(sv.SvdeblurWarning, match="resampled"):
        kernel = sv.psf.prepare(image, target_voxel_size=0.1 / zoom)
    assert error(kernel, sv.psf.gaussian((4 * zoom, 5 * zoom))) < 0.02


def test_a_real_psf_loses_its_background_and_keeps_its_width(data_dir):
    raw = tifffile.imread(data_dir / "beads/pycudadecon/psf.tif")
    kernel, notes = screen(raw)
    assert "background of 14" in notes[0]
    assert peak_index(kernel) == tuple(n // 2 for n in kernel.shape)
    np.testing.assert_allclose(fwhm(kernel), fwhm(raw - 142.0), rtol=0.05)
