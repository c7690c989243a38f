"""Small problems, and their optimum as CVXPY finds it.

problem = small_problem(rng, blur, (9, 11), noise="huber", boundary="reflect", masked=True)
x = run("admm", problem, 2000)
assert excess(problem, x) < 1e-4
"""

import math
from itertools import islice

import cvxpy as cp
import numpy as np
from scipy import sparse

from napari_svdeblur.solvers import SOLVERS
from napari_svdeblur.solvers.base import UNBOUNDED, Problem
from napari_svdeblur.terms import FIDELITIES, REGULARIZERS
from tests.references import dense

NOISE = 0.02


def small_problem(
    rng,
    blur,
    shape,
    *,
    noise="gaussian",
    regularizer="tv",
    boundary="unknown",
    masked=False,
    bounds=UNBOUNDED,
    smoothing=0.0,
    options=None,
):
    """A blocky float64 image between 0.1 and 0.9, blurred and noisy, at a fitting weight."""
    op = blur.operator(shape, boundary)
    blocks = np.kron(rng.uniform(0.1, 0.9, op.domain), np.ones((4,) * len(shape)))
    observed = op.forward(blocks[tuple(map(slice, op.domain))]) + rng.normal(0, NOISE, shape)
    if FIDELITIES[noise].robust:
        observed[rng.random(shape) < 0.05] = 1
    valid = (rng.random(shape) > 0.2 * masked).astype(float)
    data = FIDELITIES[noise](observed, valid, NOISE)
    prior = REGULARIZERS[regularizer](op.domain, boundary == "periodic")
    weight = 0.003 * data.curvature
    return Problem(blur, op, data, prior, weight, smoothing, bounds, options=options or {})


def first_guess(problem):
    view = problem.operator.view
    widths = [(m, d - m - n) for m, d, n in zip(view.margin, view.domain, view.shape, strict=True)]
    return np.pad(problem.fidelity.observed, widths, "edge").clip(*problem.bounds)


def run(solver, problem, count, tol=0.0):
    """The estimate after `count` iterations, or once the residual is below `tol`."""
    for iterate in islice(SOLVERS[solver].iterate(problem, first_guess(problem)), count):
        if iterate.residual < tol:
            break
    return iterate.estimate.clip(*problem.bounds)


def optimum(problem):
    """The least value and an image that has it. The terms are written out anew, but for A and D."""
    domain, data = problem.operator.domain, problem.fidelity
    x = cp.Variable(math.prod(domain))
    seen = data.valid.ravel() > 0
    z, y = _matrix(problem.operator.forward, domain)[seen] @ x, data.observed.ravel()[seen]
    fit = {
        "gaussian": lambda: cp.sum_squares(z - y) / 2,
        "poisson": lambda: cp.sum(cp.kl_div(y, z)),
        "huber": lambda: _huber(z - y, data.noise),
        "l1": lambda: cp.norm1(z - y),
    }[data.name]()
    members = len(problem.regularizer.forward(np.zeros(domain)))
    groups = cp.reshape(_matrix(problem.regularizer.forward, domain) @ x, (members, -1), order="C")
    lengths = cp.Variable(groups.shape[1])
    constraints = [cp.norm(groups, axis=0) <= lengths]
    low, high = problem.bounds
    constraints += [x >= low] if math.isfinite(low) else []
    constraints += [x <= high] if math.isfinite(high) else []
    penalty = _huber(lengths, problem.smoothing) if problem.smoothing else cp.sum(lengths)
    posed = cp.Problem(cp.Minimize(fit + problem.weight * penalty), constraints)
    return posed.solve(cp.CLARABEL), x.value.reshape(domain)


def excess(problem, x):
    """How far the objective at `x` is from the optimum, as a share of it."""
    return abs(problem.objective(x) / optimum(problem)[0] - 1)


def _huber(values, threshold):
    return cp.sum(cp.huber(values, threshold)) / (2 * threshold)


def _matrix(function, shape):
    matrix = dense(function, shape)
    return sparse.csr_array(np.where(np.abs(matrix) > 1e-13, matrix, 0))
