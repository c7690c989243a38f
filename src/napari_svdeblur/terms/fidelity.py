"""What every noise model is: a separable penalty on the blurred estimate."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..backend.arrays import Array


class Fidelity(ABC):
    """f(z) = Σ_i valid_i·φ(z_i, y_i), where z = Ax and y is the observed image.

    `valid` is 1 where a pixel counts and 0 where it does not, in the type of `observed`.
    `noise` is the deviation of a typical pixel's noise.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    #: Scaling z, y and the noise by s scales f by s to this power.
    degree: ClassVar[int] = 1
    #: Whether f depends on z - y alone, so that a constant can be taken from both.
    shift_invariant: ClassVar[bool] = True
    #: Whether the data may hold outliers, which then must not steer statistics of the image.
    robust: ClassVar[bool] = False

    def __init__(self, observed: Array, valid: Array, noise: float) -> None:
        self.observed, self.valid, self.noise = observed, valid, noise

    @abstractmethod
    def penalties(self, z: Array) -> Array:
        """φ at each pixel, valid or not."""

    @abstractmethod
    def prox(self, v: Array, step: float | Array) -> Array:
        """argmin_z f(z) + ‖z - v‖²/(2·step), for one step or one per pixel."""

    @property
    @abstractmethod
    def curvature(self) -> float:
        """φ'' at a typical pixel near the solution, which sets the scale of steps and weights."""

    def value(self, z: Array) -> float:
        return float((self.valid * self.penalties(z)).sum(dtype=np.float64))

    def admissible(self, change: Array) -> Array:
        """A change to the observed image, shrunk where either sign of it would be impossible."""
        return change
