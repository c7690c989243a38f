import numpy as np
import pytest
from scipy import ndimage

import napari_svdeblur as sv
from napari_svdeblur.terms.priors.nonlocal_tv import NonlocalTV
from napari_svdeblur.terms.priors.regularizer import Regularizer
from tests.references import convolve, dense, psnr

OFFSETS = [(y, x) for y in range(-3, 4) for x in range(-3, 4) if y or x]


def adapted(x, periodic=False):
    prior = NonlocalTV(x.shape, periodic)
    prior.adapt(x, 0, 0.1)
    return prior


def plain_gradient(x, noise, periodic):
    """The matrix of D, from the definition, a pixel at a time."""
    soft = ndimage.convolve(
        x, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="wrap" if periodic else "reflect"
    )
    padded = np.pad(x + 1.5 * (x - soft), 3, "wrap" if periodic else "symmetric")
    bell = np.exp(-(np.mgrid[-3:4, -3:4] ** 2).sum(axis=0) / 8)
    patches = np.lib.stride_tricks.sliding_window_view(padded, (7, 7))
    distances, ends = np.full((48, *x.shape), np.inf), {}
    for k, *p in np.ndindex(distances.shape):
        q = np.add(p, OFFSETS[k])
        if periodic or (q % x.shape == q).all():
            q = ends[k, *p] = tuple(q % x.shape)
            distances[k, *p] = np.average((patches[*p] - patches[q]) ** 2, weights=bell)
    h2, w = (1.5 * noise) ** 2 + 0.25 * distances.min(axis=0), np.zeros_like(distances)
    for (k, *p), q in ends.items():
        least = 0.01 * (np.abs(OFFSETS[k]).sum() == 1)
        w[k, *p] = max(np.exp(-distances[k, *p] / (h2[*p] + h2[q])), least)
    degree, matrix = w.sum(axis=0), np.zeros(w.shape + x.shape)
    for (k, *p), q in ends.items():
        root = np.sqrt(2 * w[k, *p] / max(degree[*p], degree[q]))
        matrix[k, *p, *q] += root
        matrix[k, *p, *p] -= root
    return matrix.reshape(-1, x.size)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_gradient_follows_its_definition(rng, periodic):
    x = rng.random((5, 8))
    matrix = dense(adapted(x, periodic).forward, x.shape)
    assert np.allclose(matrix, plain_gradient(x, 0.1, periodic), atol=1e-6)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(6, 9), (1, 2), (3, 4, 5)])
def test_adjoint_gain_and_dual_step(rng, shape, periodic):
    x = rng.random(shape)
    prior = adapted(x, periodic)
    matrix, dual = dense(prior.forward, shape), rng.normal(0, 0.1, prior.forward(x).shape)
    assert np.allclose(prior.adjoint(dual).ravel(), matrix.T @ dual.ravel())
    assert np.linalg.eigvalsh(matrix.T @ matrix).max() <= prior.power(shape) + 1e-9
    expected = dual.copy()
    Regularizer.ascend(prior, expected, x, 0.7, 0.75, 0.05, 1.5)
    prior.ascend(dual, x, 0.7, 0.75, 0.05, 1.5)
    assert np.allclose(dual, expected)


def test_a_tile_has_the_graph_of_the_whole(rng):
    x = rng.random((40, 50))
    tile = x[5:, 10:].copy()
    whole = adapted(x).forward(x)[:, 5:, 10:]
    assert np.allclose(adapted(tile).forward(tile)[:, 13:, 13:], whole[:, 13:, 13:])


def test_the_graph_follows_the_estimate_then_stays_and_a_new_run_starts_afresh(rng):
    first, later = rng.random((2, 9, 10))
    prior = adapted(first)
    for iteration, image, source in [(4, later, first), (5, later, later), (50, first, later)]:
        prior.adapt(image, iteration, 0.1)
        assert prior.value(first) == adapted(source).value(first)
    prior.adapt(first, 0, 0.1)
    assert prior.value(first) == adapted(first).value(first)


def test_faint_stripes_on_a_slope_are_linked_along_themselves():
    y, x = np.mgrid[:24, :24]
    prior = adapted(0.02 * y + 0.08 * (-1.0) ** x)
    # The gradient of a single bright pixel is minus the roots of its weights.
    weights = prior.forward(1.0 * ((y == 12) & (x == 12)))[:, 12, 12] ** 2
    across = np.array([step % 2 == 1 for _, step in OFFSETS])
    assert weights[across].sum() < 0.05 * weights.sum()


@pytest.mark.parametrize("solver", ["auto", "lpama"])
def test_restores_a_texture_better_than_local_tv_and_stops(rng, solver):
    y, x = np.mgrid[:48, :56]
    sharp = 0.5 + 0.3 * np.sin(np.where(x < 28, x + 0.5 * y, y - 0.5 * x) * 1.4)
    psf = sv.psf.motion(5, 20)
    observed = (convolve(sharp, psf) + rng.normal(0, 0.01, sharp.shape)).astype(np.float32)
    local = sv.restore(observed, psf)
    result = sv.restore(observed, psf, regularizer="nonlocal-tv", solver=solver)
    assert result.converged
    assert psnr(result.image, sharp) > psnr(local.image, sharp) + 1
