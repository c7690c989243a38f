"""Simulated fluorescence: filaments, vesicles and nuclei."""

import numpy as np
from scipy import ndimage

from ..blur import Convolution
from ..image import Image
from ..psf import confocal
from .base import Sample, blurred, counted
from .lens import poor_lens

_OFFSET = 100


def filaments() -> Sample:
    """Filaments and vesicles, 384×512, under a blur that grows towards the corners."""
    rng, shape, pixel = np.random.default_rng(1), (384, 512), 0.1
    light = _filaments(shape, 70, np.ones(2), rng) + _vesicles(shape, 90, np.ones(2), rng)
    photons, blur = 40 + 3000 * light, poor_lens(shape, pixel)
    image = Image(counted(blurred(photons, blur), rng, _OFFSET), "YX", {"Y": pixel, "X": pixel})
    return Sample("Filaments", image, blur, photons + _OFFSET)


def stack() -> Sample:
    """A confocal stack of a cell, 24×96×112, with one PSF (NA 1.2, water, 520 nm)."""
    rng, shape, voxel = np.random.default_rng(2), (24, 96, 112), (0.16, 0.065, 0.065)
    steps = np.divide(voxel, voxel[-1])
    light = _filaments(shape, 14, steps, rng) + _vesicles(shape, 16, steps, rng)
    photons = 20 + 3000 * (light + _shell(shape, 20, steps))
    psf = confocal(1.2, 0.52, voxel, (15, 21, 21), pinhole=2, immersion_index=1.33)
    blur, scale = Convolution(psf, voxel_size=voxel), dict(zip("ZYX", voxel, strict=True))
    image = Image(counted(blurred(photons, blur), rng, _OFFSET), "ZYX", scale)
    return Sample("Cell stack", image, blur, photons + _OFFSET)


def _filaments(
    shape: tuple[int, ...], count: int, steps: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Stiff random walks that keep close to the plane. `steps` is a voxel's size in pixels."""
    length, size = 4 * max(shape), (count, 1, len(shape))
    turns = rng.normal(0, 0.012, (count, length, len(shape))).cumsum(1)
    heading = rng.normal(size=size) + turns
    heading[..., :-2] *= 0.08
    heading /= np.linalg.norm(heading, axis=-1, keepdims=True)
    paths = (0.25 * heading / steps).cumsum(1)
    points = paths - paths[:, [length // 2]] + rng.uniform(0.1, 0.9, size) * shape
    return ndimage.gaussian_filter(_binned(points.reshape(-1, len(shape)), shape), 0.8 / steps) / 3


def _vesicles(
    shape: tuple[int, ...], count: int, steps: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    centres = _binned(rng.uniform(size=(count, len(shape))) * shape, shape)
    distance = ndimage.distance_transform_edt(centres == 0, sampling=steps)
    return np.exp(-(((distance - 3) / 1.1) ** 2)).astype(np.float32) * 0.6


def _shell(shape: tuple[int, ...], radius: float, steps: np.ndarray) -> np.ndarray:
    """The envelope of a nucleus in the middle of the field."""
    axes = np.ix_(*((np.arange(n) - n // 2) * step for n, step in zip(shape, steps, strict=True)))
    distance = np.sqrt(sum(axis**2 for axis in axes))
    return np.exp(-(((distance - radius) / 1.6) ** 2)).astype(np.float32) * 0.4


def _binned(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.histogramdd(points, shape, [(0, n) for n in shape])[0].astype(np.float32)
