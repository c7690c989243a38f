"""Limited-memory BFGS on the image's root, preconditioned by a circulant matrix.

Nocedal, "Updating quasi-Newton matrices with limited storage", Math. Comp. 35 (1980).
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..backend import fft, heap
from ..backend.arrays import Array, along, like, namespace
from ..backend.circulant import Circulant, plain_cells
from ..backend.fused import add_scaled, clip, pointwise
from ..backend.room import Room
from ..backend.sums import dots, moments
from ..blur.operator import Operator
from ..terms.noise.root import Root
from ..terms.priors.base import SmoothPrior
from . import richardson_lucy
from .base import Iterate, Option, Problem, Request, Solver
from .parts.coarse import enlarged, halved
from .parts.curvature import Curvature

# Richardson-Lucy gathers a volume's haze faster than gradients do. By number of axes.
_WARM_UP = {2: 3, 3: 12}
# Under haze it starts on pixels 4 and then 2 times as large: so many rounds of so many iterations.
_ROUNDS = ((3, 36), (3, 9))
# A stack mostly spans its specimen, so the planes beyond it start with this share of their light.
_BEYOND = 0.2
# The least curvature that the preconditioner assumes. Bright points have more than the blur shows.
_FLOOR, _HAZY_SHARE = 0.02, 0.3
# A step stands unless the slope at its end is this much of the first, reversed.
_OVERSHOOT = 0.9
_TRIES = 8
# From images of so many bytes, the memory of the preparations is handed back.
_LARGE = 2**24
# So many steps in a row must be short. Under haze, edges sharpen while the steps keep their size.
_PATIENCE = {False: 3, True: 16}
# Where a PSF is too wide it predicts light that was not seen, and none can be taken from the dark.
# Past this many deviations such light pulls no harder, so the rest is not bent to make up for it.
_KNEE = 2.0
# The least deviation for that, in contrasts. A smaller one would stall the steps.
_FINEST = 0.01


def iterate(problem: Problem, start: Array) -> Iterator[Iterate]:
    """Minimise f(Ax(t)) + weight·R(t) over the root t of the image.

    On the root, photon noise is even and the Hessian of f is close to AᵀA at every brightness, so
    one circulant P = |H|² + λ|D|² + ε preconditions the whole image. An iteration takes A, Aᵀ and
    P⁻¹. Steps are judged by slopes alone, which stay exact in single precision. Bounds are a
    penalty.
    """
    for x in (_from_coarse if _hazy(problem) else _warmed)(problem, start):
        # These are far from the solution, however little they move.
        yield Iterate(x, 1.0)
    yield from _descend(problem, x)


def _hazy(problem: Problem) -> bool:
    return problem.operator.core.volumes() is not None


def _warmed(problem: Problem, start: Array) -> Iterator[Array]:
    warming = richardson_lucy.ascend(problem, start, True, _emphasis(problem, start))
    return (it.estimate for it in islice(warming, _WARM_UP[start.ndim]))


def _from_coarse(problem: Problem, out: Array) -> Iterator[Array]:
    """Estimates in `out`, from ever smaller pixels."""
    levels, xp = [problem], namespace(out)
    for _ in _ROUNDS:
        levels.append(halved(levels[-1]))
    coarsest = levels[-1]
    x = xp.pad(coarsest.fidelity.observed, coarsest.operator.view.reach, "edge")
    (x,) = deque(_warmed(coarsest, clip(x, *problem.bounds)), 1)
    for rounds, count in _ROUNDS:
        factor, level = 2 ** (len(levels) - 1), levels.pop()
        for it in islice(_descend(level, x), count - 1, rounds * count, count):
            yield enlarged(it.estimate, level.operator, problem.operator, factor, out)
        if factor > 2:
            finer = levels[-1].operator
            x = enlarged(it.estimate, level.operator, finer, 2, xp.empty(finer.domain, x.dtype))


def _descend(problem: Problem, start: Array) -> Iterator[Iterate]:
    """The root is kept in `start`, and the image wherever there is room at the time."""
    objective, inner = _Objective(problem), problem.operator.view.interior
    if start.nbytes > _LARGE:
        heap.release_memory()
    root = objective.root
    t = root.of(start, start)
    curvature = Curvature(t, objective.precondition)
    curvature.learn(objective.gradient(t, root.image(t, curvature.spare)), 0.0)
    # One short step does not mean that the next will be. Those not yet taken count as long.
    patience = _PATIENCE[_hazy(problem)]
    changes = deque(np.geomspace(1, 0.01, patience).tolist(), patience)
    step, slope = curvature.descent()
    while True:
        length, gone = 1.0, 0.0
        for tries_left in range(_TRIES)[::-1]:
            add_scaled(t, length - gone, step, out=t)
            gradient = objective.gradient(t, root.image(t, curvature.spare))
            next_slope, gone = curvature.slope(gradient), length
            if next_slope <= -_OVERSHOOT * slope or not tries_left:
                break
            length *= max(0.1, slope / (slope - next_slope))
            del gradient
        curvature.learn(gradient, length)
        _, moved = moments(_moved(t, step, length, root.linear, root.square, out=gradient), inner)
        del gradient
        step, slope = curvature.descent()
        mean, square = moments(x := root.image(t, curvature.spare), inner)
        changes.append(math.sqrt(moved / max(1.0, 16 * (square - mean**2))))
        yield Iterate(x, max(changes))


def _emphasis(problem: Problem, x: Array) -> Array | None:
    view = problem.operator.view
    if x.ndim == 2 or view.boundary != "unknown" or problem.bounds[0] != 0:
        return None
    inside = (view.sources[0] >= 0) & (view.sources[0] < view.field[0])
    return like(x, np.where(inside, 1, _BEYOND).reshape(along(0, 3)))


class _Objective:
    """The objective's gradient over the fidelity's curvature, and its preconditioner."""

    def __init__(self, problem: Problem) -> None:
        data, blur = problem.fidelity, problem.operator
        self._problem, self.root = problem, Root(*data.variance)
        self._room = Room()
        self._blur = Operator(blur.view, blur.core.within(self._room))
        self._weight = problem.weight / data.curvature
        self._smoothing = max(problem.smoothing, 1e-3 * data.noise)
        self._bounds = [self.root.of_bound(bound) for bound in problem.bounds]
        forgiving = problem.options["forgiving"] and problem.bounds[0] > -math.inf
        self._knee = _KNEE * max(data.noise, _FINEST) if forgiving else math.inf
        strength = self._weight / data.noise
        # Of the bounds. A curved root also resists the floor by itself.
        self._stiffness = 5 * strength + (0.01 if self.root.square else 0.2)
        periodic = problem.regularizer.periodic
        grid = blur.domain if periodic else fft.fast_shape(blur.domain)
        passed, bent = blur.core.power(grid), problem.regularizer.power(grid)
        if _hazy(problem):
            # |H|² is far below the floor here. Bright points have a curvature more like |H|.
            bent *= _HAZY_SHARE * self._weight / self._smoothing
            metric = passed + _HAZY_SHARE * np.sqrt(passed) + bent + _FLOOR / 2
        else:
            metric = passed + strength * bent + _FLOOR
        self._inverse = Circulant(1 / metric, grid, data.observed)
        self._cells = plain_cells(blur.domain)
        # A voxel that stands for many must move no faster than they would.
        self._paces = [
            (
                (*(slice(None),) * axis, end),
                like(data.observed, counts[end].reshape(along(axis, 3)) ** -0.5),
            )
            for axis, counts in enumerate(blur.core.volumes() or ())
            for end in _lumped_ends(counts)
        ]

    def gradient(self, t: Array, x: Array) -> Array:
        """At the root t of the image x, which is overwritten. It lasts until the next."""
        problem, data = self._problem, self._problem.fidelity
        z = x.ravel()[: data.valid.size].reshape(data.valid.shape)
        known = data.observed, data.valid, *data.variance, self._knee
        _misfit(self._blur.forward(x), *known, out=z)
        pull = self._blur.adjoint(z)
        bend = problem.regularizer.gradient(t, self._smoothing, out=x)
        sizes = self.root.linear, self.root.square, self._weight, self._stiffness
        return _total(pull, bend, t, *sizes, *self._bounds, out=pull)

    def precondition(self, gradient: Array, out: Array) -> float:
        self._inverse(self._paced(gradient), self._cells, self._cells, out=out, room=self._room)
        (product,) = dots(out[np.newaxis], [0], gradient)
        self._paced(out)
        return product

    def _paced(self, values: Array) -> Array:
        for index, pace in self._paces:
            values[index] *= pace
        return values


def _lumped_ends(counts: np.ndarray) -> tuple[slice, slice]:
    first, last = np.flatnonzero(counts == 1)[[0, -1]].tolist()
    return slice(first), slice(last + 1, None)


@pointwise
def _moved(t: Array, step: Array, length: float, linear: float, square: float) -> Array:
    """The image's change over the step that led to t."""
    return length * step * (linear + square * (t + t - length * step))


@pointwise
def _misfit(z: Array, y: Array, valid: Array, a: float, b: float, knee: float) -> Array:
    slope = (z - y) / (a + b * np.maximum(z, np.float32(0)))
    return valid * np.minimum(slope, knee / np.sqrt(a + b * np.maximum(y, np.float32(0))))


@pointwise
def _total(
    pull: Array,
    bend: Array,
    t: Array,
    linear: float,
    square: float,
    weight: float,
    stiffness: float,
    low: float,
    high: float,
) -> Array:
    beyond = t - np.minimum(np.maximum(t, low), high)
    return pull * (linear + (square + square) * t) + weight * bend + stiffness * beyond


def _refusal(request: Request) -> str | None:
    return None if request.fidelity.smooth else "takes Gaussian, Poisson or camera noise only"


LBFGS = Solver(
    "l-bfgs",
    "preconditioned quasi-Newton steps, for the regulariser root-hessian",
    iterate,
    _refusal,
    max_iter=300,
    tol=1e-3,
    smooths=True,
    thin=True,
    thin_tol=4e-3,
    arrays=lambda blur: 21,
    options={
        "forgiving": Option(
            True, "Give less heed to light that the PSF predicts and the image lacks."
        )
    },
    priors=SmoothPrior,
)
