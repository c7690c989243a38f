import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_svdeblur as sv
from tests.convex import first_guess, run, small_problem
from tests.references import convolve, dense, psnr

BOX = np.full((9, 9), 1 / 81)


def test_the_iterates_are_algorithm_3s(rng):
    psf, shape, alpha, beta = rng.random((3, 4)), (6, 7), 0.05, 0.4
    options = {"alpha": alpha, "beta": beta}
    problem = small_problem(
        rng, sv.Convolution(psf), shape, boundary="periodic", masked=True, options=options
    )
    a = dense(lambda x: convolve(x, psf, "periodic"), shape)
    d = dense(lambda x: [np.roll(x, -1, axis) - x for axis in (0, 1)], shape)
    y, m = problem.fidelity.observed.ravel(), problem.fidelity.valid.ravel()
    z, d_prior, d_data = first_guess(problem).ravel(), 0, 0
    for _ in range(6):
        s = (d @ z - d_prior).reshape(2, -1)
        u_prior = (s * np.maximum(1 - problem.weight / alpha / np.hypot(*s), 0)).ravel()
        d_prior = d_prior - (d @ z - u_prior)
        u_data = (m * y + beta * (a @ z - d_data)) / (m + beta)
        d_data = d_data - (a @ z - u_data)
        right = beta * a.T @ (u_data + d_data) + alpha * d.T @ (u_prior + d_prior)
        z = np.linalg.solve(alpha * d.T @ d + beta * a.T @ a, right)
    np.testing.assert_allclose(run("admm", problem, 6).ravel(), z, atol=1e-4)


def _isnr(truth, rng, mode, **options):
    blurred = ndimage.convolve(truth, BOX, mode=mode)
    seen = blurred + rng.normal(0, blurred.std() / 100, truth.shape)
    result = sv.restore(seen * options.get("mask", 1), BOX, solver="admm", **options)
    assert result.converged
    return psnr(result.image, truth) - psnr(seen, truth)


def test_cameraman_reaches_the_papers_figure(rng, data_dir):
    truth = sv.read_image(data_dir / "classic" / "cameraman.png").data.compute() / 255
    unknown = _isnr(truth, rng, "nearest", weight=3e-5)
    assert unknown > 8.2
    assert unknown > _isnr(truth, rng, "wrap", weight=3e-5, boundary="periodic") - 0.5


def test_missing_pixels_cost_little_at_the_automatic_weight(rng):
    truth = data.camera()[60:260:2, 160:380:2] / 255
    whole = _isnr(truth, rng, "nearest")
    assert whole > 7
    assert _isnr(truth, rng, "nearest", mask=rng.random(truth.shape) > 0.2) > whole - 1


def test_a_varying_blur_is_refused_with_the_solvers_that_take_it(rng):
    blur = sv.PSFGrid(rng.random((2, 1, 3, 3)), ([2, 9], [5]))
    with pytest.raises(sv.InputError, match=r"one PSF.*primal-dual, douglas-rachford"):
        sv.restore(rng.random((12, 12)), blur, solver="admm")
