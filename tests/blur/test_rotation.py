import pickle

import numpy as np
import pytest
from scipy import ndimage

import napari_svdeblur as sv
from napari_svdeblur.backend import threads
from napari_svdeblur.blur.view import BOUNDARIES
from tests.references import dense

MODES = {"reflect": "reflect", "periodic": "grid-wrap", "zero": "grid-constant"}


def turned_copies(x, angle, steps, center, mode):
    y, z = np.indices(x.shape) - np.reshape(center, (2, 1, 1))
    copies = []
    for turn in np.radians(np.linspace(-angle, angle, steps)):
        moved = (y + 1j * z) * np.exp(1j * turn) + complex(*center)
        copies.append(ndimage.map_coordinates(x, [moved.real, moved.imag], order=1, mode=mode))
    return np.mean(copies, axis=0)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("angle", "center"), [(8, None), (50, (1.3, 6))])
def test_equals_a_dense_matrix(rng, angle, center, boundary):
    shape = (7, 10)
    op = sv.RotationBlur(angle, 5, center).operator(shape, boundary)
    x = rng.normal(size=op.domain)
    pivot = np.add(center or (3, 4.5), op.view.margin)
    expected = turned_copies(x, angle, 5, pivot, MODES.get(boundary, "nearest"))
    assert np.allclose(op.forward(x), expected[op.view.interior], atol=1e-12)
    assert np.allclose(dense(op.adjoint, shape), dense(op.forward, op.domain).T, atol=1e-12)


def test_threads_do_not_change_the_adjoint(rng):
    y = rng.random((500, 640)).astype(np.float32)
    op = sv.RotationBlur(3, 3).operator(y.shape)
    with threads.limit(1):
        alone = op.adjoint(y)
    with threads.limit(3):
        assert np.array_equal(op.adjoint(y), alone)


@pytest.mark.parametrize("voxel_size", [None, (0.3, 0.1)])
def test_the_psf_is_the_image_of_a_point(voxel_size):
    blur = sv.RotationBlur(10, field_shape=(61, 70), voxel_size=voxel_size)
    point = np.zeros((61, 70))
    point[18, 42] = 1
    image = blur.operator(point.shape, "zero").forward(point)
    assert np.allclose(ndimage.convolve(point, blur.psf_at((18, 42))), image / image.sum())


def test_the_turn_is_circular_in_micrometres():
    y, x = np.mgrid[-20:21, -40:41]
    ring = np.exp(-((np.hypot(2 * y, x) - 20) ** 2) / 72)
    blurred = sv.RotationBlur(30, voxel_size=(2, 1)).operator(ring.shape, "zero").forward(ring)
    assert np.abs(blurred - ring).max() < 0.02


def test_a_block_is_rows_of_the_whole(rng):
    blur, x = sv.RotationBlur(6), rng.random((40, 50))
    op = blur._block_operator(x.shape, (0, 20), (12, 15), "zero")
    left = 20 - op.view.margin[1]
    part = x[: op.domain[0], left : left + op.domain[1]]
    assert np.allclose(op.forward(part), blur.operator(x.shape, "zero").forward(x)[:12, 20:35])


@pytest.mark.parametrize("center", [None, (3, 4.5)])
def test_survives_pickling_and_saving(tmp_path, center):
    blur = sv.RotationBlur(4, 9, center)
    sv.save_blur(tmp_path / "blur.npz", blur)
    assert sv.load_blur(tmp_path / "blur.npz") == pickle.loads(pickle.dumps(blur)) == blur


@pytest.mark.parametrize(
    "arguments", [(np.nan,), (400,), ([1, 2],), (4, 1), (4, 2.5), (4, 10**9), (4, 5, (1, 2, 3))]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(sv.InputError):
        sv.RotationBlur(*arguments)


def test_a_far_centre_and_a_psf_without_one_are_refused():
    with pytest.raises(sv.InputError, match="Check the angle and the centre"):
        sv.RotationBlur(4, center=(1e12, 0)).operator((8, 8))
    with pytest.raises(sv.InputError, match="center or field_shape"):
        sv.RotationBlur(4).psf_at((0, 0))
