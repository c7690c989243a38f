"""Filling the holes in an array."""

import numpy as np
from scipy import ndimage


def nearest_filled(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`values`, with each that is not `known` replaced by the nearest that is."""
    if known.all():
        return values
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return values[tuple(nearest)]
