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
    deep = Convolution(gaussian((1, 1, 1), (5, 61, 61)))
    for blur, noise, prior in (
        (grid, "camera", "root-hessian"),
        (deep, "camera", "root-hessian"),
        (grid, "gaussian", "tv"),
    ):
        shape = (6, 48, 64)[-blur.ndim :]
        image = rng.poisson(blur.operator(shape).forward(300 * rng.random(shape) ** 8).clip(1))
        restore(image, blur, noise=noise, regularizer=prior, max_iter=12, device="cpu")


if __name__ == "__main__":
    try:
        _rehearse()
    finally:
        ahead.mark_done()
