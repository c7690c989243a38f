import numpy as np
import pylops
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.sparse.linalg import lsqr

import napari_svdeblur as sv
from napari_svdeblur.backend import threads
from tests.references import dense, grid_blur

FIXED = ["reflect", "periodic", "zero", "nearest"]
ORDERS = ["filter-flow", "nagy-oleary"]
NDIMAGE = {"reflect": "reflect", "periodic": "wrap", "zero": "constant", "nearest": "nearest"}


@pytest.mark.parametrize("boundary", FIXED)
@pytest.mark.parametrize(
    ("shape", "size"), [((13, 17), (5, 4)), ((700, 41), (3, 7)), ((6, 120, 11), (2, 3, 5))]
)
def test_convolution_is_scipys(rng, boundary, shape, size):
    x, psf = rng.random(shape), rng.random(size)
    expected = ndimage.convolve(x, psf / psf.sum(), mode=NDIMAGE[boundary])
    found = sv.Convolution(psf).operator(shape, boundary).forward(x)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("boundary", [*FIXED, "unknown"])
@pytest.mark.parametrize("model", ORDERS)
def test_two_very_different_psfs_match_the_dense_matrix(model, boundary):
    psfs = np.zeros((1, 2, 3, 4))
    psfs[0, 0, :, 0], psfs[0, 1, 2, :] = [1, 2, 5], [4, 1, 0, 2]
    nodes = ([3], [1.5, 6])
    op = sv.PSFGrid(psfs, nodes, model).operator((8, 8), boundary)
    matrix = dense(lambda x: grid_blur(x, psfs, nodes, model, boundary), op.domain)
    np.testing.assert_allclose(dense(op.forward, op.domain), matrix, atol=1e-13)
    np.testing.assert_allclose(dense(op.adjoint, op.shape), matrix.T, atol=1e-13)


@settings(max_examples=150)
@given(
    st.integers(0, 2**32),
    st.sampled_from([2, 3]),
    st.sampled_from(ORDERS),
    st.sampled_from([*FIXED, "unknown"]),
)
def test_any_grid_matches_the_reference_and_its_adjoint(seed, ndim, model, boundary):
    rng = np.random.default_rng(seed)
    shape, size, grid = (tuple(rng.integers(1, top, ndim).tolist()) for top in (20, 8, 4))
    # Nodes on pixels, between them, next to each other and outside the image.
    nodes = [np.sort(rng.choice(np.arange(-4, 24, 0.5), n, replace=False)) for n in grid]
    psfs = rng.random(grid + size)
    op = sv.PSFGrid(psfs, nodes, model).operator(shape, boundary)
    x, y = rng.normal(size=op.domain), rng.normal(size=shape)
    blurred = op.forward(x)
    np.testing.assert_allclose(blurred, grid_blur(x, psfs, nodes, model, boundary), atol=1e-12)
    assert np.vdot(blurred, y) == pytest.approx(np.vdot(x, op.adjoint(y)), abs=1e-10)
    # Single precision has transforms of its own.
    np.testing.assert_allclose(op.forward(x.astype(np.float32)), blurred, atol=5e-6)
    np.testing.assert_allclose(op.adjoint(y.astype(np.float32)), op.adjoint(y), atol=2e-5)


@pytest.mark.parametrize("model", ORDERS)
@pytest.mark.parametrize(
    ("shape", "size", "nodes"),
    [
        ((333, 701), (9, 4), ([20, 77.5, 301], [1, 650])),
        ((150, 97), (41, 30), ([10, 20, 35, 140], [48, 50.5, 90])),
        ((640, 45), (75, 3), ([0, 639], [5, 30])),
    ],
    ids=["long stretches", "kernels wider than cells", "cells beyond the cache"],
)
def test_large_cells_in_single_precision(rng, model, shape, size, nodes):
    psfs = rng.random((*map(len, nodes), *size)) ** 8
    op = sv.PSFGrid(psfs, nodes, model).operator(shape, "unknown")
    x, y = rng.normal(size=op.domain), rng.normal(size=shape)
    blurred, back = op.forward(x.astype(np.float32)), op.adjoint(y.astype(np.float32))
    np.testing.assert_allclose(blurred, grid_blur(x, psfs, nodes, model, "unknown"), atol=5e-6)
    assert np.vdot(blurred, y) == pytest.approx(np.vdot(x, back), abs=1e-3)


@pytest.mark.parametrize("size", [(5, 4), (3, 5, 4)])
def test_a_grid_of_one_node_is_that_convolution(rng, size):
    x, psf = rng.random((9, 14, 11)[-len(size) :]), rng.random(size)
    blur = sv.PSFGrid(psf[(None,) * len(size)], [[2]] * len(size))
    expected = ndimage.convolve(x, psf / psf.sum(), mode="reflect")
    np.testing.assert_allclose(blur.operator(x.shape).forward(x), expected, atol=1e-12)


def test_filter_flow_is_pylops(rng):
    psfs = rng.random((3, 4, 5, 7))
    psfs /= psfs.sum(axis=(2, 3), keepdims=True)
    nodes = (np.array([4, 14, 24]), np.array([3, 12, 21, 30]))
    x = rng.random((29, 36))
    peer = pylops.signalprocessing.NonStationaryConvolve2D(x.shape, psfs, *nodes, engine="numpy")
    op = sv.PSFGrid(psfs, nodes).operator(x.shape, "zero")
    np.testing.assert_allclose(op.forward(x), peer @ x, atol=1e-12)
    np.testing.assert_allclose(op.adjoint(x), peer.H @ x, atol=1e-12)


def test_impulses_at_the_nodes_give_their_psfs(rng):
    blur = sv.PSFGrid(rng.random((2, 3, 5, 7)), ([5, 20], [6, 19, 40]))
    x = np.zeros((27, 48))
    x[np.ix_([5, 20], [6, 19, 40])] = 1
    y = blur.operator(x.shape).forward(x)
    for i, row in enumerate([5, 20]):
        for j, column in enumerate([6, 19, 40]):
            seen = y[row - 2 : row + 3, column - 3 : column + 4]
            np.testing.assert_allclose(seen, blur.psfs[i, j], atol=1e-12)


def test_psf_at_is_the_image_of_a_point_between_nodes(rng):
    blur = sv.PSFGrid(rng.random((2, 3, 5, 7)), ([5, 20], [6, 19, 40]))
    x = np.zeros((27, 48))
    x[9, 30] = 1
    seen = blur.operator(x.shape).forward(x)[7:12, 27:34]
    np.testing.assert_allclose(blur.psf_at((9, 30)), seen, atol=1e-12)
    np.testing.assert_allclose(blur.psf_at((-50, 900)), blur.psfs[0, 2])


@pytest.mark.parametrize("boundary", ["reflect", "zero", "nearest", "unknown"])
@pytest.mark.parametrize("origin", [(0, 0), (7, 9), (20, 1)])
def test_a_block_is_those_rows_of_the_whole_operator(rng, boundary, origin):
    blur = sv.PSFGrid(rng.random((2, 3, 5, 6)), ([5, 20], [6, 19, 25]))
    whole = blur.operator((30, 28), boundary)
    block = blur._block_operator((30, 28), origin, (10, 12), boundary)
    x = rng.random(whole.domain)
    corner = np.add(origin, whole.view.margin) - block.view.margin
    part = x[tuple(slice(s, s + n) for s, n in zip(corner, block.domain, strict=True))]
    expected = whole.forward(x)[origin[0] :, origin[1] :][:10, :12]
    np.testing.assert_allclose(block.forward(part), expected, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64], ids=["planes", "batches"])
def test_threads_change_no_bit(rng, monkeypatch, dtype):
    monkeypatch.setenv("SVDEBLUR_THREADS", "3")
    nodes = (np.arange(50, 900, 100), np.arange(40, 1000, 130))
    op = sv.PSFGrid(rng.random((9, 8, 7, 5)), nodes).operator((900, 1000))
    x = rng.random(op.shape, dtype)
    with threads.limit(1):
        alone = op.adjoint(op.forward(x))
    assert alone.dtype == dtype
    np.testing.assert_array_equal(op.adjoint(op.forward(x)), alone)


def test_scipy_inverts_the_linear_operator(rng):
    psf = rng.random((3, 4))
    psf[1, 2] = 20
    op = sv.Convolution(psf).operator((9, 11))
    x = rng.random((9, 11))
    found = lsqr(op.as_linear_operator(), op.forward(x).ravel(), atol=1e-12, btol=1e-12)[0]
    np.testing.assert_allclose(found, x.ravel(), atol=1e-8)
