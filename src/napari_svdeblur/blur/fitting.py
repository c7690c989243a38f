"""Carrying a model over to an image with other pixels or another size.

The image is taken to share the middle of the model's field, as after a centred crop of the
sensor, binning or a zoom. Along Z the first planes coincide, since depth counts from there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..psf.checks import by
from ..psf.geometry import resampled
from .base import Blur

SAME = 0.005  # pixel sizes this close are one size, rounded in two ways
MAX_ZOOM = 20


@dataclass(frozen=True)
class _Mapping:
    """Along each axis, image pixel = zoom · model pixel + shift."""

    zoom: np.ndarray
    shift: np.ndarray
    shape: tuple[int, ...]

    def to_image(self, axis: int, pixels: Any) -> np.ndarray:
        return self.zoom[axis] * np.asarray(pixels) + self.shift[axis]

    def sources(self, axis: int, length: int) -> np.ndarray:
        """The nearest model pixel to each image pixel."""
        pixels = (np.arange(self.shape[axis]) - self.shift[axis]) / self.zoom[axis]
        return np.rint(pixels).clip(0, length - 1).astype(int)


def fit_to_image(
    blur: Blur, shape: Sequence[int], voxel_size: Sequence[float | None] | None
) -> tuple[Blur, list[str]]:
    """The model on the pixels of an image, with notes of what that took.

    `shape` and `voxel_size` have one entry for each axis of the model; unknown sizes are None.
    """
    shape = tuple(shape)
    own = np.array(blur.voxel_size or [None] * blur.ndim, float)
    wanted = np.array(voxel_size or [None] * blur.ndim, float)
    known = np.isfinite(own / wanted)
    zoom = np.where(known & (abs(own / wanted - 1) > SAME), own / wanted, 1.0)
    sizes = np.where(zoom != 1, wanted, own).tolist()
    if max(zoom.max(), 1 / zoom.min()) > MAX_ZOOM:
        raise InputError(
            f"The blur has pixels of {by(own.tolist())} µm and the image of {by(sizes)} µm. "
            "Check both pixel sizes and their units."
        )
    moved = varying_axes(blur) & (np.array(blur.field_shape or shape) != shape)
    if (moved & ~known).any():
        raise InputError(
            f"The blur was made for an image of {by(blur.field_shape or ())} pixels, but this one "
            f"has {by(shape)}. Give both a pixel size, or make a blur for this size."
        )
    notes = [] if known.any() else _node_notes(blur, shape)
    if (zoom == 1).all() and not moved.any():
        return blur, notes
    if (zoom != 1).any():
        notes.append(
            f"The PSF was resampled from pixels of {by(own.tolist())} µm to the image's "
            f"{by(sizes)} µm."
        )
    mapping = _Mapping(zoom, _shift(blur, shape, zoom), shape)
    notes += _field_notes(blur, mapping)
    changes = {
        name: _CARRIERS[name](value, mapping)
        for name, value in blur.arguments().items()
        if name in _CARRIERS and value is not None
    }
    return blur.replace(**changes, voxel_size=sizes), notes


def varying_axes(blur: Blur) -> np.ndarray:
    """Whether the blur may change along each axis."""
    arguments = blur.arguments()
    rows = arguments.get("nodes", arguments.get("sigmas"))
    return np.array(
        ["psf" not in arguments] * blur.ndim if rows is None else [np.size(row) > 1 for row in rows]
    )


def _shift(blur: Blur, shape: tuple[int, ...], zoom: np.ndarray) -> np.ndarray:
    if blur.field_shape is None:
        shift = (zoom - 1) / 2
    else:
        shift = (np.array(shape) - 1 - zoom * (np.array(blur.field_shape) - 1)) / 2
    shift[:-2] = 0
    return shift


def _field_notes(blur: Blur, mapping: _Mapping) -> list[str]:
    if blur.field_shape is None:
        return []
    cover = np.array(mapping.shape) / (mapping.zoom * blur.field_shape)
    cover = cover[varying_axes(blur)]
    if np.allclose(cover, 1, atol=0.01):
        return []
    beyond = " Beyond the model's field its outermost PSFs are used." if cover.max() > 1.01 else ""
    return [
        f"The blur was made for a field of {by(blur.field_shape)} pixels, and the image of "
        f"{by(mapping.shape)} was taken to lie in its middle.{beyond}"
    ]


def _node_notes(blur: Blur, shape: tuple[int, ...]) -> list[str]:
    """A grid that does not record its field may still be plainly meant for another."""
    nodes = blur.arguments().get("nodes")
    if nodes is None or blur.field_shape is not None:
        return []
    spans = [
        round(row[0] + row[-1]) + 1 if len(row) > 1 else n
        for row, n in zip(nodes, shape, strict=True)
    ]
    lateral = zip(nodes[-2:], spans[-2:], shape[-2:], strict=True)
    if all(len(row) == 1 or (row[-1] <= 1.1 * n and span > 0.6 * n) for row, span, n in lateral):
        return []
    return [
        f"The grid's nodes suit an image of about {by(spans)} pixels, but this one has "
        f"{by(shape)}. They were used as pixel coordinates from its first corner."
    ]


def _kernels(kernels: np.ndarray, mapping: _Mapping) -> np.ndarray:
    return kernels if (mapping.zoom == 1).all() else resampled(kernels, mapping.zoom.tolist())


def _points(rows: Sequence[Any], mapping: _Mapping) -> list[np.ndarray]:
    return [mapping.to_image(axis, row) for axis, row in enumerate(rows, -len(rows))]


def _masks(masks: np.ndarray, mapping: _Mapping) -> np.ndarray:
    for axis, length in enumerate(masks.shape[1:]):
        masks = masks.take(mapping.sources(axis, length), axis + 1)
    return masks


def _sigmas(sigmas: Sequence[Any], mapping: _Mapping) -> list[Any]:
    return [
        mapping.zoom[axis] * (row[mapping.sources(axis, len(row))] if np.size(row) > 1 else row)
        for axis, row in enumerate(sigmas)
    ]


# How each argument of a model that is measured in pixels carries over.
_CARRIERS: dict[str, Callable[[Any, _Mapping], Any]] = {
    "psf": _kernels,
    "psfs": _kernels,
    "nodes": _points,
    "center": _points,
    "masks": _masks,
    "sigmas": _sigmas,
    "field_shape": lambda _, mapping: mapping.shape,
}
