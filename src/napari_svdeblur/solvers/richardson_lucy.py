"""Richardson-Lucy, with momentum, and with the image's surroundings among the unknowns.

Richardson, J. Opt. Soc. Am. 62 (1972); Lucy, Astron. J. 79 (1974).
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from ..backend.arrays import Array, namespace
from ..backend.fused import add_scaled, clip, dot, pointwise
from ..backend.room import Room
from ..blur.operator import Operator
from ..terms import TotalVariation
from .base import Iterate, Option, Problem, Request, Solver

# A pixel that sends less than this share of its light to valid pixels moves more slowly.
_SEEN = 1e-2
# Below this share of the contrast, a blurred value is rounding error.
_DARK = 1e-5
_OVERSHOOT = 0.7


def iterate(problem: Problem, start: Array) -> Iterator[Iterate]:
    """Raise the Poisson likelihood of the valid pixels, marked by m. Stopping early regularises.

        x⁺ = v · Aᵀ(m·y / Av) / Aᵀm
        v⁺ = x⁺ · (x⁺/x)^(k/(k + 3)) · (x⁺/v)^0.7

    Dividing by Aᵀm, and not by one, keeps edges and holes clean. The second line is the momentum
    of an optimised gradient method, on the logarithm: k iterations go about as far as k²/4 plain
    ones. It does not depend on the data, so all tiles of an image advance alike.
    """
    return ascend(problem, start, problem.options["accelerated"])


def ascend(
    problem: Problem, start: Array, accelerated: bool, emphasis: Array | None = None
) -> Iterator[Iterate]:
    """The iterates, of which the first is multiplied by `emphasis`."""
    blur, valid = problem.operator, problem.fidelity.valid
    floor, y = _above_floor(problem, start)
    ceiling = problem.bounds[1] - floor
    seen = blur.adjoint(valid)
    # From a flat image the first iterate is Aᵀ(m·y)/Aᵀm. Unseen pixels take the start instead.
    x = _first(blur.adjoint(y), seen, clip(start - floor, 0, ceiling), ceiling)
    if emphasis is not None:
        x *= emphasis
    step = add_scaled(start, -1.0, x, out=start)
    v, blur = x.copy(), Operator(blur.view, blur.core.within(Room()))
    for k in count(1):
        yield Iterate(x + floor if floor else x, math.sqrt(dot(step, step) / step.size))
        blurred = blur.forward(v)
        slope = blur.adjoint(_excess(y, blurred, valid, out=blurred))
        _step(slope, v, seen, x, ceiling, out=step)
        add_scaled(x, 1.0, step, out=x)
        powers = (k / (k + 3), _OVERSHOOT) if accelerated else (0.0, 0.0)
        _ahead(x, step, v, *powers, out=v)


def _above_floor(problem: Problem, start: Array) -> tuple[float, Array]:
    """The level that counts as no light, and the valid pixels' light above it."""
    y, valid = problem.fidelity.observed, problem.fidelity.valid
    floor = problem.bounds[0]
    if floor == -math.inf:
        # The sharp image goes further below zero than the blurred one does.
        floor = 2 * min(float(y.min()), 0.0)
    if floor:
        y = add_scaled(y, -floor, problem.operator.forward(namespace(start).ones_like(start)))
    return floor, _light(y, valid)


@pointwise
def _light(y: Array, valid: Array) -> Array:
    return valid * np.maximum(y, np.float32(0))


@pointwise
def _first(gathered: Array, seen: Array, start: Array, ceiling: float) -> Array:
    unseen = np.maximum(np.float32(_SEEN) - seen, np.float32(0))
    mean = (gathered + unseen * start) / (seen + unseen)
    return np.minimum(np.maximum(mean, np.float32(0)), ceiling)


@pointwise
def _excess(y: Array, blurred: Array, valid: Array) -> Array:
    """m·(y/Av - 1), which keeps more digits than the ratio."""
    return (y - valid * blurred) / np.maximum(blurred, np.float32(_DARK))


@pointwise
def _step(slope: Array, v: Array, seen: Array, x: Array, ceiling: float) -> Array:
    moved = v + v * slope / np.maximum(seen, np.float32(_SEEN))
    # A pixel at zero could never rise again.
    return np.minimum(np.maximum(moved, np.float32(_DARK**2)), ceiling) - x


@pointwise
def _ahead(x: Array, step: Array, v: Array, momentum: float, overshoot: float) -> Array:
    """With Padé's cheap and bounded (a/b)^p ≈ (a + b + p(a - b))/(a + b - p(a - b))."""
    tiny = np.float32(_DARK**2)
    pair, pull = x + x - step + tiny, momentum * step
    other, push = x + v + tiny, overshoot * (x - v)
    factor = (pair + pull) / (pair - pull) * ((other + push) / (other - push))
    return x * np.minimum(np.maximum(factor, np.float32(0.25)), np.float32(2))


def _refusal(request: Request) -> str | None:
    return None if request.fidelity.smooth else "takes Gaussian, Poisson or camera noise only"


RICHARDSON_LUCY = Solver(
    "richardson-lucy",
    "accelerated Richardson-Lucy: no regulariser, the number of iterations sets the sharpness",
    iterate,
    _refusal,
    max_iter=100,
    regularized_by="iterations",
    arrays=lambda blur: 14,
    # It uses none, so that option must stay as it is when left out.
    priors=TotalVariation,
    options={"accelerated": Option(True, "False gives the classic iteration, without momentum.")},
)
