"""A simulated cone mosaic, as an adaptive-optics flood camera sees it."""

from typing import Any

import numpy as np
import scipy  # loads `signal` and `spatial` on first use
from scipy import ndimage

from ..image import Image
from ..retina.candidates import retina_psfs
from .base import Sample

OPTICS: dict[str, Any] = {"wavelength": 0.85, "pupil_diameter": 6.0, "pixel_size": 0.8}
_SPACING = 9.0  # pixels between cones, as about two degrees from the fovea


def cones() -> Sample:
    """A cone mosaic of 320² pixels, with 30% of its light in focus.

    Its PSF is a mix of `retina_psfs(wavelength=0.85, pupil_diameter=6, pixel_size=0.8)`.
    """
    psf = np.tensordot([0.3, 0.7], retina_psfs(**OPTICS), 1)
    margin = len(psf) // 2
    scene = 1000 * mosaic((320 + 2 * margin,) * 2)
    blurred = scipy.signal.fftconvolve(scene, psf, "valid")
    noise = np.random.default_rng(1).normal(0, 0.01 * blurred.mean(), blurred.shape)
    frame = (blurred + noise).astype(np.float32)
    truth = scene[margin:-margin, margin:-margin].astype(np.float32)
    scale = dict.fromkeys("YX", OPTICS["pixel_size"])
    return Sample("Cone mosaic", Image(frame, "YX", scale), truth=truth)


def cone_video() -> Sample:
    """24 scanned frames of 256² pixels of a cone mosaic, with drift, a saccade and a blink.

    Its PSF is a mix of the same candidates as that of `cones`, with 60% of the light in focus.
    """
    rng, count, side, margin = np.random.default_rng(2), 24, 256, 48
    psf = np.tensordot([0.6, 0.4], retina_psfs(**OPTICS), 1)
    scene = scipy.signal.fftconvolve(mosaic((side + 2 * margin,) * 2, seed=1), psf, "same")
    time = np.arange(count * side) / side
    gaze = np.cumsum(ndimage.gaussian_filter1d(rng.normal(0, 0.12, (2, len(time))), 8), axis=1)
    gaze += np.outer([9, -20], np.interp(time, [7.3, 7.6], [0, 1]))
    gaze += margin - gaze.mean(axis=1, keepdims=True)
    places = np.indices((side, side))[:, None] + gaze.reshape(2, count, side, 1)
    lid = np.interp(time, [15.5, 16, 17.2, 17.8], [1, 0.03, 0.03, 1]).reshape(count, side, 1)
    photons = 12 * lid * ndimage.map_coordinates(scene / scene.mean(), places, order=1)
    frames = (5 * rng.poisson(photons.clip(0))).clip(0, 255).astype(np.uint8)
    scale = dict.fromkeys("YX", OPTICS["pixel_size"])
    return Sample("Cone video", Image(frames, "TYX", scale, time_step=1 / 30))


def mosaic(shape: tuple[int, int], seed: int = 0) -> np.ndarray:
    """Packed cones of uneven brightness under the shadow of a vessel, with a peak of one."""
    rng = np.random.default_rng(seed)
    centres = _packed(shape, rng)
    points = np.zeros(shape)
    np.add.at(points, tuple(centres.astype(int).T), rng.lognormal(0, 0.4, len(centres)))
    cones = ndimage.gaussian_filter(points, 0.18 * _SPACING, mode="wrap")
    patches = ndimage.gaussian_filter(rng.normal(size=shape), 2 * _SPACING)
    y, x = np.ogrid[: shape[0], : shape[1]]
    across = x - 0.6 * shape[1] - 0.25 * (y - shape[0] / 2) - 12 * np.sin(y / 40)
    shadow = 1 - 0.6 * np.exp(-0.5 * (across / 8) ** 2)
    scene = (cones / cones.mean() + 0.3) * np.exp(0.15 * patches / patches.std()) * shadow
    return scene / scene.max()


def _packed(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Random points that have pushed each other apart, which gives hexagons with faults."""
    count = round(shape[0] * shape[1] / (_SPACING**2 * np.sqrt(3) / 2))
    points = rng.random((count, 2)) * shape
    for _ in range(40):
        tree = scipy.spatial.KDTree(points, boxsize=shape)
        first, second = tree.query_pairs(_SPACING, output_type="ndarray").T
        apart = points[first] - points[second]
        apart -= np.round(apart / shape) * shape
        push = 0.3 * apart * (_SPACING / np.linalg.norm(apart, axis=1, keepdims=True) - 1)
        np.add.at(points, first, push)
        np.subtract.at(points, second, push)
        # Twice, since a tiny negative number wraps to the box's side itself.
        points = points % shape % shape
    return points
