from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_svdeblur as sv
from tests.convex import optimum, run, small_problem
from tests.references import convolve, psnr

LUCY = {"solver": "richardson-lucy"}
PLAIN = {"solver": "richardson-lucy", "solver_options": {"accelerated": False}}


def scene(rng, shape):
    return 0.05 + ndimage.gaussian_filter((rng.random(shape) > 0.9) * 2.0, 0.8)


def test_without_momentum_it_is_the_textbook_iteration(rng):
    psf = rng.random((5, 3))
    psf /= psf.sum()
    y = convolve(scene(rng, (20, 27)), psf, "periodic")
    x = np.ones_like(y)
    for _ in range(6):
        x *= ndimage.correlate(y / ndimage.convolve(x, psf, mode="wrap"), psf, mode="wrap")
    result = sv.restore(y, psf, boundary="periodic", max_iter=6, offset=0, **PLAIN)
    assert np.allclose(result.image, x)


def test_momentum_saves_most_iterations(rng):
    sharp, blur = scene(rng, (40, 50)), sv.GaussianField([1.5, 1.2])
    y = blur.operator(sharp.shape).forward(sharp)
    quick = sv.restore(y, blur, max_iter=30, **LUCY).image
    assert psnr(quick, sharp) > psnr(sv.restore(y, blur, max_iter=100, **PLAIN).image, sharp)


def test_reaches_cvxpys_greatest_likelihood(rng):
    case = {"noise": "poisson", "boundary": "reflect", "masked": True, "bounds": (0, 0.7)}
    blur = sv.Convolution(rng.random((3, 2)))
    problem = small_problem(rng, blur, (6, 7), options={"accelerated": True}, **case)
    problem = replace(problem, weight=0.0)
    found = problem.objective(run("richardson-lucy", problem, 1500))
    assert found == pytest.approx(optimum(problem)[0], rel=1e-3)


@pytest.mark.parametrize(
    "blur",
    [
        sv.Convolution(sv.psf.motion(7, 30)),
        sv.PSFGrid([[sv.psf.gaussian(s, 11) for s in (1, 1.6)]], ([20], [10, 40])),
        sv.GaussianField([np.linspace(1, 1.6, 48), 1.2]),
        sv.RotationBlur(8),
        sv.Convolution(sv.psf.gaussian((1.2, 1, 1), (7, 7, 5))),
    ],
    ids=lambda blur: f"{blur.kind}-{blur.ndim}",
)
def test_defaults_sharpen_under_every_model_up_to_the_edge(rng, blur):
    op = blur.operator((48, 56) if blur.ndim == 2 else (10, 20, 24), "unknown")
    world = scene(rng, op.domain)
    sharp, y = world[op.view.interior], op.forward(world) + rng.normal(0, 0.002, op.shape)
    restored = sv.restore(y, blur, **LUCY).image
    rim = np.pad(np.zeros(np.subtract(y.shape, 6), bool), 3, constant_values=True)
    assert psnr(restored, sharp) > psnr(y, sharp) + 3
    assert psnr(restored[rim], sharp[rim]) > psnr(y[rim], sharp[rim]) + 1


def test_masked_pixels_leave_no_mark(rng):
    sharp, psf = scene(rng, (40, 44)), sv.psf.gaussian(1.2)
    y, mask = convolve(sharp, psf), rng.random(sharp.shape) > 0.1
    mask[:14, :14] = False
    restored = sv.restore(np.where(mask, y, 50), psf, mask=mask, max_iter=30, **LUCY).image
    assert restored.max() < 1.5 * sharp.max()
    assert psnr(restored[16:], sharp[16:]) > psnr(y[16:], sharp[16:]) + 3


@pytest.mark.parametrize("level", [-0.3, 500])
def test_signed_values_and_pedestals_keep_their_units(rng, level):
    sharp, psf = scene(rng, (40, 44)) + level, sv.psf.gaussian(1.2)
    y = convolve(sharp, psf).astype(np.float32)
    assert psnr(sv.restore(y, psf, max_iter=30, **LUCY).image, sharp) > psnr(y, sharp) + 3


def test_tiles_advance_alike(rng):
    psf = sv.psf.motion(4, 30)
    y = convolve(scene(rng, (70, 90)), psf) * np.linspace(0.1, 1, 90)
    whole, tiled = (sv.restore(y, psf, max_iter=15, tile=t, **LUCY).image for t in (None, 32))
    assert np.abs(tiled - whole).max() < 0.005 * whole.max()


@pytest.mark.parametrize("options", [{"noise": "huber"}, {"regularizer": "hessian"}])
def test_refusals_name_a_solver_that_can(options):
    with pytest.raises(sv.InputError, match="primal-dual"):
        sv.restore(np.eye(9), np.ones((3, 3)), **LUCY, **options)
