"""A blur taken apart into convolutions K_p and windows U_p, for solvers that treat them apart."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from .base import Blur
from .convolution import Convolution
from .grid import PSFGrid
from .regions import RegionBlur
from .windowed import Term


def order(blur: Blur) -> str | None:
    """The model "nagy-oleary" or "filter-flow", or None for a blur of neither form."""
    if isinstance(blur, PSFGrid | RegionBlur):
        return blur.model
    return "nagy-oleary" if isinstance(blur, Convolution) else None


def single_psf(blur: Blur) -> np.ndarray | None:
    """The PSF of a blur that has just one."""
    if isinstance(blur, PSFGrid | RegionBlur):
        psfs = blur.psfs.reshape(-1, *blur.psfs.shape[-blur.ndim :])
        return psfs[0] if (psfs == psfs[0]).all() else None
    return blur.psf if isinstance(blur, Convolution) else None


def terms(blur: Blur, coordinates: Sequence[np.ndarray]) -> Iterator[Term]:
    """Each PSF whose window is not zero at these pixel coordinates, with that window."""
    if (psf := single_psf(blur)) is not None:
        yield psf, np.ones([len(row) for row in coordinates])
    elif isinstance(blur, RegionBlur):
        yield from (term for term in blur._terms(coordinates) if term[1].any())
    elif isinstance(blur, PSFGrid):
        places = blur._places(coordinates)
        for node in np.ndindex(blur.psfs.shape[: blur.ndim]):
            hats = [np.maximum(1 - np.abs(row - k), 0) for row, k in zip(places, node, strict=True)]
            if all(hat.any() for hat in hats):
                yield blur.psfs[node], functools.reduce(np.multiply.outer, hats)
