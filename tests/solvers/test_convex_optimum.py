"""The convex solvers pose the same problem, so each must reach CVXPY's optimum."""

import math

import numpy as np
import pytest

import napari_svdeblur as sv
from tests.convex import optimum, run, small_problem

SHAPE = (9, 11)


def _blur(kind, rng):
    if kind == "volume":
        return sv.Convolution(rng.random((2, 3, 2)) ** 3), (4, 5, 6)
    psfs = rng.random((2, 2, 3, 4)) ** 3
    if kind == "one":
        return sv.Convolution(psfs[0, 0]), SHAPE
    form, model = kind.split()
    if form == "grid":
        return sv.PSFGrid(psfs, ([2, 6], [1, 8]), model), SHAPE
    share = np.clip(np.add.outer(np.arange(9), np.arange(11)) / 3 - 2, 0, 1)
    return sv.RegionBlur(psfs[0], [share, 1 - share], model), SHAPE


BOX, FLOOR = (0.3, 0.7), (0.25, math.inf)
CASES = [
    ("one", {}),
    ("one", {"boundary": "periodic", "smoothing": 0.05}),
    ("one", {"boundary": "reflect", "noise": "huber", "masked": True}),
    ("one", {"boundary": "zero", "noise": "l1", "bounds": BOX}),
    ("one", {"boundary": "nearest", "noise": "poisson", "bounds": FLOOR}),
    ("one", {"regularizer": "hessian", "masked": True, "bounds": BOX}),
    ("one", {"regularizer": "wavelet", "noise": "huber", "bounds": FLOOR}),
    ("volume", {"masked": True, "bounds": FLOOR}),
    ("volume", {"regularizer": "hessian", "boundary": "reflect"}),
    ("regions nagy-oleary", {"noise": "huber", "bounds": BOX}),
    ("regions nagy-oleary", {"noise": "l1", "boundary": "periodic", "masked": True}),
    ("grid nagy-oleary", {"regularizer": "wavelet", "boundary": "nearest"}),
    ("regions filter-flow", {"boundary": "periodic", "regularizer": "wavelet", "bounds": BOX}),
    ("regions filter-flow", {"masked": True}),
    ("regions filter-flow", {"noise": "poisson", "boundary": "zero", "regularizer": "hessian"}),
    ("grid filter-flow", {"noise": "huber", "boundary": "reflect", "masked": True}),
    ("grid filter-flow", {"noise": "l1", "bounds": FLOOR, "smoothing": 0.05}),
]


@pytest.mark.parametrize(("kind", "settings"), CASES, ids=str)
def test_each_solver_reaches_the_optimum(rng, kind, settings):
    problem = small_problem(rng, *_blur(kind, rng), **settings)
    least, _ = optimum(problem)
    for solver in ["primal-dual", "douglas-rachford", *["admm"] * (kind in ("one", "volume"))]:
        found = problem.objective(run(solver, problem, 4000, tol=2e-7))
        assert found == pytest.approx(least, rel=2e-4), solver


def test_each_solver_reaches_the_optimum_with_curvelets(rng):
    blur = sv.Convolution(rng.random((3, 2)))
    problem = small_problem(rng, blur, (8, 16), regularizer="curvelet", boundary="periodic")
    least, best = optimum(problem)
    for solver in ["primal-dual", "douglas-rachford", "admm"]:
        x = run(solver, problem, 1500, tol=2e-7)
        assert problem.objective(x) == pytest.approx(least, rel=2e-4), solver
        np.testing.assert_allclose(x, best, atol=2e-3)
