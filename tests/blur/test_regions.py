import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_svdeblur as sv
from napari_svdeblur.backend import threads
from tests.references import convolve, dense, pad_widths, psnr

BOUNDARIES = ["reflect", "periodic", "zero", "nearest", "unknown"]
ORDERS = ["filter-flow", "nagy-oleary"]


def region_blur(x, psfs, masks, model, boundary):
    if model == "nagy-oleary":
        return sum(mask * convolve(x, psf, boundary) for psf, mask in zip(psfs, masks, strict=True))
    if boundary == "unknown":
        masks = [np.pad(mask, pad_widths(psfs[0].shape), "edge") for mask in masks]
    return sum(convolve(mask * x, psf, boundary) for psf, mask in zip(psfs, masks, strict=True))


def labelled(labels):
    return labels == np.arange(labels.max() + 1).reshape(-1, *[1] * labels.ndim)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("model", ORDERS)
def test_two_very_different_psfs_match_the_dense_matrix(model, boundary):
    psfs = np.zeros((2, 3, 4))
    psfs[0, :, 0], psfs[1, 2, :] = [1, 2, 5], [4, 1, 0, 2]
    share = np.clip(np.add.outer(np.arange(8), 2 * np.arange(8)) / 5 - 1, 0, 1)
    masks = [share, 1 - share]
    op = sv.RegionBlur(psfs, masks, model).operator((8, 8), boundary)
    matrix = dense(lambda x: region_blur(x, psfs, masks, model, boundary), op.domain)
    np.testing.assert_allclose(dense(op.forward, op.domain), matrix, atol=1e-13)
    np.testing.assert_allclose(dense(op.adjoint, op.shape), matrix.T, atol=1e-13)


@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.sampled_from([2, 3]),
    st.sampled_from(ORDERS),
    st.sampled_from(BOUNDARIES),
)
def test_any_regions_match_the_reference_and_its_adjoint(seed, ndim, model, boundary):
    rng = np.random.default_rng(seed)
    shape, size = (tuple(rng.integers(1, top, ndim).tolist()) for top in (14, 8))
    masks = labelled(np.sort(rng.integers(0, 4, shape), axis=rng.integers(ndim)))
    psfs = rng.random((len(masks), *size))
    op = sv.RegionBlur(psfs, masks, model).operator(shape, boundary)
    x, y = rng.normal(size=op.domain), rng.normal(size=shape)
    blurred = op.forward(x)
    np.testing.assert_allclose(blurred, region_blur(x, psfs, masks, model, boundary), atol=1e-12)
    assert np.vdot(blurred, y) == pytest.approx(np.vdot(x, op.adjoint(y)), abs=1e-10)


@pytest.mark.parametrize("model", ORDERS)
def test_a_large_ring_and_psfs_of_different_sizes(rng, model, monkeypatch):
    monkeypatch.setenv("SVDEBLUR_THREADS", "2")
    radius = np.hypot(*np.ogrid[-290:300, -270:280])
    masks = labelled(np.digitize(radius, [240, 260]))
    psfs = [rng.random(size) for size in [(1, 1), (4, 7), (5, 2)]]
    op = sv.RegionBlur(psfs, masks, model).operator(radius.shape)
    x = rng.random(radius.shape, np.float32)
    blurred = op.forward(x)
    assert blurred.dtype == np.float32
    np.testing.assert_allclose(blurred, region_blur(x, psfs, masks, model, "reflect"), atol=1e-5)
    with threads.limit(1):
        np.testing.assert_array_equal(op.forward(x), blurred)


@pytest.mark.parametrize("model", ORDERS)
def test_tiles_agree_with_the_whole_image(rng, model):
    truth = np.kron(rng.random((7, 9)), np.ones((10, 10)))
    masks = labelled((np.hypot(*np.ogrid[-30:40, -50:40]) < 25).astype(int))
    psfs = [sv.psf.gaussian(1.0, 7), sv.psf.motion(5, 30, 7)]
    image = region_blur(truth, psfs, masks, model, "reflect") + rng.normal(0, 0.002, truth.shape)
    blur = sv.RegionBlur(psfs, masks, model)
    whole, tiled = (sv.restore(image, blur, weight=3e-4, tile=tile).image for tile in (None, 32))
    assert psnr(whole, truth) > psnr(image, truth) + 6
    assert psnr(tiled, whole) > 50


def test_it_is_a_value_that_can_be_saved(rng, tmp_path):
    masks = rng.random((3, 5, 6))
    masks = (masks / masks.sum(axis=0)).astype(np.float32)
    blur = sv.RegionBlur(rng.random((3, 3, 4)), masks, "filter-flow", voxel_size=0.2)
    sv.save_blur(tmp_path / "regions.npz", blur)
    assert sv.load_blur(tmp_path / "regions.npz") == pickle.loads(pickle.dumps(blur)) == blur
    assert blur != blur.replace(model="nagy-oleary")
    expected = np.tensordot(masks[:, 4, 2], blur.psfs, 1)
    np.testing.assert_allclose(blur.psf_at((99, 2.2)), expected, atol=1e-6)


HALVES = np.full((2, 4, 4), 0.5)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: sv.RegionBlur(np.ones((2, 3, 3)), 2 * HALVES), "sum to one"),
        (lambda: sv.RegionBlur(np.ones((2, 3, 3)), HALVES * [[[3]], [[-1]]]), "negative"),
        (lambda: sv.RegionBlur(np.ones((3, 3, 3)), HALVES), "one mask"),
        (lambda: sv.RegionBlur(np.ones((2, 3)), HALVES), "2D or all 3D"),
        (lambda: sv.RegionBlur([], HALVES), "2D or all 3D"),
        (lambda: sv.RegionBlur(1, HALVES), "2D or all 3D"),
        (lambda: sv.RegionBlur([[[1]], [[0]]], HALVES), "sums to zero"),
        (lambda: sv.RegionBlur(np.ones((2, 3, 3)), HALVES, "nagy"), "nagy-oleary"),
        (lambda: sv.RegionBlur(np.ones((2, 3, 3)), HALVES).operator((4, 5)), "4×4.*4×5"),
    ],
)
def test_bad_regions_are_refused_with_the_cause(build, cause):
    with pytest.raises(sv.InputError, match=cause):
        build()
