"""A photograph through a poor lens."""

import numpy as np

from ..image import Image
from .base import Sample, blurred
from .lens import poor_lens


def field() -> Sample:
    """A 512×512 photograph under a blur that grows towards the corners, with Gaussian noise.

    The photograph is scikit-image's `camera` (CC0, by Lav Varshney), which comes with it.
    """
    from skimage.data import camera

    truth = camera().astype(np.float32)
    blur = poor_lens(truth.shape)
    noise = np.random.default_rng(0).standard_normal(truth.shape, np.float32)
    return Sample("Cameraman", Image(blurred(truth, blur) + noise, "YX"), blur, truth)
