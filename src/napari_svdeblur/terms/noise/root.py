"""The scale on which an image's noise is the same at every level.

After Anscombe, Biometrika 35 (1948).
"""

import math

import numpy as np

from ...backend.arrays import Array
from ...backend.fused import pointwise


class Root:
    """t with dx/dt = √(a + bx) and t(0) = 0, for a relative variance of a + bx.

    It is the square root for photon noise, and the image itself for Gaussian noise.
    """

    def __init__(self, a: float, b: float) -> None:
        #: x = t·(linear + square·t)
        self.linear, self.square = math.sqrt(a), b / 4

    def of(self, x: Array, out: Array | None = None) -> Array:
        return _root(x, self.linear, self.square, out=out)

    def image(self, t: Array, out: Array | None = None) -> Array:
        return _image(t, self.linear, self.square, out=out)

    def of_bound(self, bound: float) -> float:
        """Below the level where the variance vanishes there is no root, so that is a bound too."""
        if self.square:
            bound = max(bound, -(self.linear**2) / (4 * self.square))
        return bound if math.isinf(bound) else float(_root.formula(bound, self.linear, self.square))


@pointwise
def _root(x: Array, linear: float, square: float) -> Array:
    spread = np.sqrt(np.maximum(linear * linear + np.float32(4) * square * x, np.float32(0)))
    return (x + x) / (linear + spread)


@pointwise
def _image(t: Array, linear: float, square: float) -> Array:
    return t * (linear + square * t)
