"""What the pipeline knows of any regulariser, and the kind that is known by its gradient."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ...backend.arrays import Array, Shape
from ...blur.operator import Operator


class Prior(ABC):
    """A penalty R on images of one `shape`. A solver declares the kinds that it can minimise."""

    name: ClassVar[str]
    summary: ClassVar[str]
    #: The memory that it adds to a solver's, in images: in 2D and in 3D.
    arrays: ClassVar[tuple[int, int]] = (6, 6)
    #: Whether it shapes itself to the estimate.
    adaptive: ClassVar[bool] = False
    #: Whether it takes an `aspect`: a volume's step along Z, in pixels of its planes.
    metric: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        # Regularisers that were written when `power` was called `gain` keep working.
        if "gain" in vars(cls):
            cls.power = vars(cls)["gain"]  # type: ignore[method-assign]

    def __init__(self, shape: Shape, periodic: bool, aspect: float = 1.0) -> None:
        self.shape, self.periodic = shape, periodic
        #: What turns a difference along each axis into a slope.
        self.per_step = (1 / aspect, 1.0, 1.0)[-len(shape) :]

    @abstractmethod
    def value(self, x: Array, smoothing: float = 0.0) -> float: ...

    @abstractmethod
    def power(self, grid: Shape) -> np.ndarray | float:
        """The `rfftn` response on `grid` of a circulant that bounds its quadratic form, DᵀD."""


class SmoothPrior(Prior):
    """A penalty on the image's root: the scale on which its noise is the same at every level."""

    @abstractmethod
    def gradient(self, root: Array, smoothing: float, out: Array | None = None) -> Array:
        """∇R, for a `smoothing` above zero."""

    def halved(self, shape: Shape) -> Self:
        """The same penalty for each pixel of a volume whose pixels are twice as wide."""
        coarse = type(self)(shape, self.periodic)
        coarse.per_step = (self.per_step[0], self.per_step[1] / 2, self.per_step[2] / 2)
        return coarse


@dataclass(frozen=True)
class Setting:
    """What a `Refiner` is told of a problem, in deviations of a typical pixel's noise."""

    operator: Operator
    #: From an estimate to its steps towards the data, one for each damping.
    steps: Callable[[Array, Sequence[float]], list[Array]]
    #: The share of each pixel's light that falls on valid pixels.
    seen: Array
    #: (a, b), where a + bx is the noise's variance at the level x.
    variance: tuple[float, float]
    bounds: tuple[float, float]
    #: Whether the start is made of flat patches, as TV's is.
    flat: bool


class Refiner(Prior):
    """A prior with no penalty to minimise. It corrects the result of the default method."""

    @abstractmethod
    def refine(self, start: Array, setting: Setting) -> Iterator[Array]:
        """A new estimate after each of its stages."""

    def value(self, x: Array, smoothing: float = 0.0) -> float:
        raise NotImplementedError("A learned prior has no value.")

    def power(self, grid: Shape) -> float:
        return 1.0
