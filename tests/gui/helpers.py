"""Small problems for the widgets' tests."""

import numpy as np
from scipy import ndimage

LOPSIDED = np.outer([1, 3, 6, 2, 1], [1, 2, 4, 9, 5, 2, 1]) / (13 * 24)
#: Options that skip the search for a weight, and options under which a run never ends.
QUICK = {"weight": 0.01, "max_iter": 30}
ENDLESS = {"weight": 0.01, "max_iter": 10**8, "tol": 0}
MARKUP = "<b>a</b> & 'é' \"[x]\" <img src=x>"


def blurred(shape=(31, 37), seed=0):
    """Blocks, with each plane blurred by SciPy."""
    rng = np.random.default_rng(seed)
    sharp = 100.0 * (ndimage.uniform_filter(rng.random(shape), 5, axes=(-2, -1)) > 0.5) + 10
    kernel = LOPSIDED.reshape((1,) * (len(shape) - 2) + LOPSIDED.shape)
    return ndimage.convolve(sharp, kernel).astype(np.float32)
