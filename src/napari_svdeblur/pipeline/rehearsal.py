"""Tiny restorations that compile the loops of the default methods, in a process of their own."""

import numpy as np

from ..backend import ahead
from ..blur import Convolution, PSFGrid
from ..psf import gaussian
from .known_blur import restore


def compile_ahead() -> None:
    """Begin, if this installation is new. Meanwhile small images are restored without them."""
    ahead.compile_by(__name__)


def _rehearse() -> None:
    rng = np.random.default_rng(0)
    grid = PSFGrid([[gaussian((1, 1), 9), gaussian((1.2, 1), 9)]], [[0], [0, 63]])
    deep = Convolution(gaussian((1, 1, 1), (5, 45, 45)))
    for blur, shape, options in (
        (grid, (48, 64), {"regularizer": "root-hessian", "noise": "camera"}),
        (deep, (6, 32, 32), {"regularizer": "root-hessian", "noise": "camera"}),
        (grid, (48, 64), {"regularizer": "tv", "noise": "gaussian"}),
    ):
        image = rng.poisson(blur.operator(shape).forward(300 * rng.random(shape) ** 8).clip(1))
        restore(image.astype(np.uint16), blur, max_iter=10, device="cpu", **options)


if __name__ == "__main__":
    try:
        _rehearse()
    finally:
        ahead.mark_done()
