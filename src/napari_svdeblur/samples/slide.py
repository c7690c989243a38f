"""A simulated slide of beads, under the lens that took the filaments."""

import numpy as np
from scipy import ndimage

from ..image import Image
from ..psf.geometry import overlap
from .base import Sample, counted
from .lens import poor_lens

_SHAPE, _PIXEL = (384, 512), 0.1
_FULL_SCALE = 4095


def beads() -> Sample:
    """Beads from the same instrument as `filaments`, with some clumps and dim and clipped ones."""
    rng, blur = np.random.default_rng(4), poor_lens(_SHAPE, _PIXEL)
    places = rng.uniform(size=(130, 2)) * np.subtract(_SHAPE, 1)
    places[:7] = places[7:14] + rng.normal(0, 1.5, (7, 2))
    photons = 12_000 * rng.lognormal(0, 0.1, len(places))
    photons[-6:] *= [0.12, 0.12, 0.12, 15, 15, 15]
    light = np.full(_SHAPE, 10.0)
    for place, flux in zip(places, photons, strict=True):
        pixel = np.rint(place)
        spot = ndimage.shift(blur.psf_at(place), place - pixel, order=5)
        inside, part = overlap(_SHAPE, pixel, spot.shape)
        light[inside] += flux * spot[part]
    counts = np.minimum(counted(light, rng), _FULL_SCALE)
    return Sample("Beads", Image(counts, "YX", {"Y": _PIXEL, "X": _PIXEL}), blur)
