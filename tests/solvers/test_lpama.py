import numpy as np
import pytest

import napari_svdeblur as sv
from tests.convex import excess, optimum, run, small_problem
from tests.references import convolve, psnr


@pytest.mark.parametrize(
    ("case", "delta", "continuation"),
    [
        ({"boundary": "reflect"}, 1.0, False),
        ({"boundary": "periodic", "bounds": (0.3, 0.7)}, 1.9, False),
        ({"boundary": "nearest", "masked": True, "smoothing": 0.02}, 1.8, True),
        ({"boundary": "unknown", "regularizer": "hessian"}, 1.0, True),
    ],
)
def test_reaches_cvxpys_optimum(rng, case, delta, continuation):
    psf = rng.random((3, 4)) ** 4
    options = {"delta": delta, "continuation": continuation}
    problem = small_problem(rng, sv.Convolution(psf), (8, 9), options=options, **case)
    assert excess(problem, run("lpama", problem, 4000, 1e-8)) < 1e-3


@pytest.mark.parametrize("solver", ["lpama", "primal-dual"])
def test_nonlocal_tv_ends_at_the_optimum_for_its_last_graph(rng, solver):
    problem = small_problem(
        rng,
        sv.Convolution(rng.random((2, 3))),
        (6, 7),
        regularizer="nonlocal-tv",
        boundary="reflect",
        options={"delta": 1.0, "continuation": False},
    )
    x = run(solver, problem, 2000, 1e-8)
    assert problem.objective(x) == pytest.approx(optimum(problem)[0], rel=1e-3)


def test_agrees_with_primal_dual_by_default_and_the_continuation_runs_to_its_end(rng):
    sharp, psf = np.kron(rng.random((5, 6)), np.ones((8, 8))), sv.psf.motion(4, 30)
    observed = convolve(sharp, psf) + rng.normal(0, 0.02, sharp.shape)
    given = {"weight": 0.005, "smoothing": 0}
    expected = sv.restore(observed, psf, tol=1e-5, **given).image
    result = sv.restore(observed, psf, solver="lpama", **given)
    assert result.converged
    assert psnr(result.image, expected) > 42
    ramped = {"solver": "lpama", "solver_options": {"continuation": True}, "tol": 0.01}
    assert sv.restore(observed, psf, **given, **ramped).iterations == 50


@pytest.mark.parametrize(
    ("options", "message"),
    [({"solver_options": {"delta": 2.1}}, "between 0 and 2"), ({"noise": "l1"}, "primal-dual")],
)
def test_refusals(options, message):
    with pytest.raises(sv.InputError, match=message):
        sv.restore(np.eye(9), np.ones((3, 3)), solver="lpama", **options)
