"""What a solver is given, what it yields, and how it declares the problems that it takes."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ..backend.arrays import Array
from ..blur import Blur
from ..blur.operator import Operator
from ..terms import FIDELITIES, REGULARIZERS, Fidelity, Prior, Regularizer
from ..terms.noise.root import Root
from ..terms.priors.base import SmoothPrior

UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Problem:
    """Minimise f(Ax) + weight·R(x) within `bounds`, for x of shape `operator.domain`.

    The pipeline scales the image so that its values span about one, and hands over the weight,
    smoothing, bounds and noise in those units. Arrays are on one device, in one precision.
    """

    blur: Blur
    operator: Operator
    fidelity: Fidelity
    #: Of the kind that the solver declares.
    regularizer: Any
    weight: float
    smoothing: float = 0.0
    bounds: tuple[float, float] = UNBOUNDED
    #: The most iterations that the caller will take.
    max_iter: int = 500
    #: The solver's own options, with its defaults filled in.
    options: Mapping[str, Any] = field(default_factory=dict)
    #: Where a solver may leave what speeds up a run at another weight from where this one ended.
    state: dict[str, Any] = field(default_factory=dict)
    #: A solver appends here what the user should know.
    notes: list[str] = field(default_factory=list)
    #: For a `Refiner`: the regulariser whose solution is the start.
    started_by: Prior | None = None

    def objective(self, x: Array) -> float:
        rooted = isinstance(self.regularizer, SmoothPrior)
        penalised = Root(*self.fidelity.variance).of(x) if rooted else x
        penalty = self.regularizer.value(penalised, self.smoothing)
        return self.fidelity.value(self.operator.forward(x)) + self.weight * penalty


@dataclass(frozen=True)
class Iterate:
    """One iteration's outcome. The next iteration may overwrite the estimate.

    The estimate has the shape of the domain; the caller clips it to the bounds. The residual is
    a root mean square per pixel that falls to zero, as a rule that of the last step, and the
    caller stops once it is below the tolerance.
    """

    estimate: Array
    residual: float
    #: Whether a rule of the solver's own ends the run here.
    final: bool = False
    #: From a solver that also estimates the blur: its record of that, and the weight it used.
    findings: tuple[Any, float] | None = None


@dataclass(frozen=True)
class Request:
    """What is known of a problem before any work."""

    blur: Blur
    noise: str
    regularizer: str
    boundary: str

    @property
    def fidelity(self) -> type[Fidelity]:
        return FIDELITIES[self.noise]

    @property
    def prior(self) -> type[Prior]:
        return REGULARIZERS[self.regularizer]


@dataclass(frozen=True)
class Option:
    """One of a solver's own options. Its type is that of the default."""

    default: bool | int | float | str
    summary: str
    accepts: Callable[[Any], bool] = lambda value: True


@dataclass(frozen=True)
class Solver:
    """An algorithm, with what the pipeline must know of it."""

    name: str
    summary: str
    #: From a problem and a start, which it may overwrite, to iterates without end.
    iterate: Callable[[Problem, Array], Iterator[Iterate]]
    #: Why it cannot take a request, worded to follow its name ("takes Gaussian noise only").
    #: One that ends with a full stop brings its own remedy.
    refusal: Callable[[Request], str | None] = lambda request: None
    max_iter: int = 500
    tol: float = 1e-4
    #: What holds the noise down: the weight, stopping early, or a ball of the noise's size.
    regularized_by: Literal["weight", "iterations", "noise"] = "weight"
    #: Whether smoothing="auto" smooths. The papers' solvers keep their exact norms.
    smooths: bool = False
    #: Whether an image may be restored in tiles.
    tiles: bool = True
    #: Whether it takes a domain whose outer voxels each stand for many; see `Core.volumes`.
    thin: bool = False
    #: Its `tol` on such a domain.
    thin_tol: float = 0.0
    #: Its memory, in images and without the regulariser's, for a given blur.
    arrays: Callable[[Blur], float] = lambda blur: 22
    options: Mapping[str, Option] = field(default_factory=dict)
    #: The kind of regulariser that it minimises.
    priors: type = Regularizer
    #: The images that it keeps besides, for given options.
    basis: Callable[[Mapping[str, Any]], float] = lambda options: 0

    def objection(self, request: Request) -> str | None:
        """Its refusal, or that the regulariser is not of its kind."""
        if refusal := self.refusal(request):
            return refusal
        if not issubclass(request.prior, self.priors):
            return f"does not take the regulariser {request.regularizer!r}"
        return None
