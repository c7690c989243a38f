"""Bead images, checked and freed of their background."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from ..defects import Damage, Inspector
from ..errors import InputError
from ..image import Image, voxel_size_of
from ..psf.checks import PerAxis, by, per_axis, positive
from ..psf.cleaning import count_step, inliers
from .ground import BLOCK, Ground, sample, untilted
from .stages import Stage

MIN_SIDE = 7
FULL_SCALES = [2**bits - 1 for bits in (8, 10, 12, 14, 16)]


@dataclass
class Frame:
    """One plane or volume of beads. `light` is what stands above the `floor`, where `valid`."""

    light: np.ndarray
    floor: np.ndarray
    valid: np.ndarray
    saturated: np.ndarray
    step: float
    noise: float
    damage: Damage
    not_finite: int

    @classmethod
    def of(
        cls, pixels: np.ndarray, saturation: float | None, inspector: Inspector, stage: Stage
    ) -> "Frame":
        finite = np.isfinite(pixels)
        if not finite.any():
            raise InputError("The bead image holds only NaN or infinite values. Export it again.")
        _, (found,) = inspector.taught([(pixels, finite)])
        stage.report(0.7)
        valid = found.valid if found.spikes is None else found.valid | found.spikes
        filled, valid = _bridged(found.values, valid)
        filled = np.where(valid, filled, np.median(sample(filled[valid])))
        values = sample(filled)
        step = count_step(values[values <= np.percentile(values, 99.5)])
        floor = Ground(pixels.shape, BLOCK).under(filled, valid, step)
        stage.report(0.85)
        light = (filled - floor) * valid
        noise = max(float(inliers(sample(light[valid]), step).std()), 1e-5 * float(light.max()))
        # A camera clips what it read, before any flicker was evened out.
        filled = np.where(found.valid, pixels, filled.min())
        if saturation is None:
            saturated = _clipped(filled, noisy=noise > 1e-4 * light.max())
        else:
            saturated = filled >= positive("saturation", saturation)
        lost = int(np.count_nonzero(~finite))
        stage.report()
        return cls(light, untilted(floor), valid, saturated, step, noise, found.damage(), lost)


def _bridged(pixels: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With planes that were dropped singly filled in from their neighbours. They cut every bead."""
    if pixels.ndim < 3 or (kept := np.asarray(valid.any(axis=(1, 2)))).all():
        return pixels, valid
    pixels, valid = pixels.copy(), valid.copy()
    for z in (1 + np.flatnonzero(~kept[1:-1] & kept[:-2] & kept[2:])).tolist():
        near = [k for k in range(max(z - 2, 0), min(z + 3, len(kept))) if kept[k]]
        weights = make_interp_spline(near, np.eye(len(near)), k=len(near) - 1)(z)
        pixels[z], valid[z] = np.tensordot(weights, pixels[near], 1), valid[near].all(axis=0)
    return pixels, valid


def bead_images(
    beads: Any, axes: str | None, channel: int | None, voxel_size: PerAxis | None
) -> tuple[list[np.ndarray], tuple[float, ...] | None]:
    """The planes or volumes in one or several images, and their voxel size if it is known."""
    several = isinstance(beads, list | tuple) and all(hasattr(each, "shape") for each in beads)
    images = [_named(each, axes) for each in (beads if several else [beads])]
    arrays = [array for image in images for array in _split(image, channel)]
    if not arrays:
        raise InputError("No bead image was given. Give one, or a list of them.")
    first = arrays[0]
    for other in arrays:
        if other.ndim != first.ndim or other.shape[-2:] != first.shape[-2:]:
            raise InputError(
                f"The bead images have {by(first.shape)} and {by(other.shape)} pixels. "
                "Give images of one field of view, all planes or all stacks."
            )
    if voxel_size is not None:
        return arrays, per_axis("voxel_size", voxel_size, first.ndim)
    return arrays, _common_voxel_size(images, "ZYX"[-first.ndim :])


def _named(image: Any, axes: str | None) -> Image:
    if isinstance(image, Image):
        return image if axes is None else Image(image.data, axes, image.scale)
    shape: tuple[int, ...] = getattr(image, "shape", ())
    if axes is None and len(shape) not in (2, 3):
        raise InputError(
            "The beads must be a 2D or 3D array, an Image, or a list of those. "
            "Open a file with read_image, and name further axes with axes."
        )
    if axes is None and len(shape) == 3 and shape[-1] in (3, 4):
        raise InputError("The bead image may be in colour. Give axes='YXS' and a channel.")
    return Image(image, axes or "ZYX"[-len(shape) :])


def _split(image: Image, channel: int | None) -> Iterator[np.ndarray]:
    sizes = dict(zip(image.axes, image.shape, strict=True))
    count = sizes.get("C", 1) * sizes.get("S", 1)
    if channel not in range(count) and (channel is not None or count > 1):
        raise InputError(
            f"The bead image has {count} channel{'s' * (count > 1)}, and each has its own blur. "
            f"Choose a channel from 0 to {count - 1}."
        )
    if min(sizes["Y"], sizes["X"]) < MIN_SIDE or 0 in image.shape:
        raise InputError(f"A bead image of {by(image.shape)} pixels is too small. Crop it less.")
    color = dict(zip("CS", divmod(int(channel or 0), sizes.get("S", 1)), strict=True))
    kept = [axis for axis in image.axes if axis in "YX" or (axis == "Z" and sizes["Z"] > 1)]
    for time in range(sizes.get("T", 1)):
        chosen = {**color, "T": time, "Z": 0}
        pixels = np.asarray(
            image.data[tuple(slice(None) if a in kept else chosen[a] for a in image.axes)]
        )
        if pixels.dtype.kind not in "biuf":
            raise InputError(f"The bead image holds {pixels.dtype} values. Give real numbers.")
        order = [kept.index(axis) for axis in "ZYX" if axis in kept]
        yield np.ascontiguousarray(pixels.transpose(order), np.float32)


def _common_voxel_size(images: list[Image], axes: str) -> tuple[float, ...] | None:
    known = [size for image in images if (size := voxel_size_of(image, axes))]
    for other in known:
        if not np.allclose(other, known[0], rtol=0.01, atol=0):
            raise InputError(
                f"The bead images have pixels of {by(known[0])} and {by(other)} µm. "
                "Calibrate each pixel size by itself."
            )
    return tuple(known[0]) if known else None


def _clipped(pixels: np.ndarray, noisy: bool) -> np.ndarray:
    """The brightest pixels, if they are at a camera's full scale or form a plateau."""
    top = pixels == pixels.max()
    if pixels.max() in FULL_SCALES:
        return top
    plateau = np.bincount(ndimage.label(top)[0][top]).max()
    # Without noise, a bead that lies between pixels has several that are equal.
    return top & (plateau > (2 if noisy else 2**pixels.ndim))
