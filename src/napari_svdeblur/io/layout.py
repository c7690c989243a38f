"""Which format a file name asks for, and the image arranged as that format stores it."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ..errors import InputError
from ..image import Image
from . import flat_targets, ngff, pictures
from .regions import SIDE

OUTPUT_SUFFIXES = (
    ".ome.tif",
    ".ome.tiff",
    ".ome.btf",
    ".ome.zarr",
    ".tif",
    ".tiff",
    ".zarr",
    ".png",
    ".npy",
)
# Past this a classic TIFF's offsets overflow in some readers.
IMAGEJ_BYTES = 2**31 - 2**25

Target = Callable[..., Any]


def output_suffix(path: Path) -> str:
    for suffix in OUTPUT_SUFFIXES:
        if path.name.lower().endswith(suffix):
            return suffix
    raise InputError(
        f"Cannot tell which format to write {path} in. "
        "End its name with .tif, .ome.tif, .ome.zarr, .png or .npy."
    )


def stored_dtype(path: Path, own: np.dtype, asked: Any) -> np.dtype:
    """The type that was asked for, or else the nearest to the image's own that loses nothing."""
    try:
        dtype = np.dtype(own if asked is None else asked).newbyteorder("=")
    except TypeError:
        dtype = np.dtype(object)
    if dtype.kind not in "buif" or own.kind not in "buif" or dtype.itemsize > 8:
        raise InputError(
            f"Cannot write {path} as {asked or own}. Use a real type, such as uint16 or float32."
        )
    wider = {"bool": "uint8", "float16": "float32"}
    if output_suffix(path).endswith(("tif", "tiff", "btf")):
        wider |= {"int64": "float64", "uint64": "float64"}
    return np.dtype(wider.get(dtype.name, dtype))


def arranged(path: Path, image: Image, dtype: np.dtype) -> tuple[Target, Image]:
    """The writer for `path`, and `image` with its axes in the order which that writer takes."""
    suffix = output_suffix(path)
    sizes = dict(zip(image.axes, image.shape, strict=True))
    if len(image.channel_names) not in (0, sizes.get("C")) or 0 in image.shape:
        raise InputError(
            f"Cannot write {path}: shape {image.shape} with {len(image.channel_names)} channel "
            "names is no whole image. Give pixels, and one name for each channel or none."
        )
    if suffix.endswith("zarr"):
        return ngff.target, _regular(_ordered(_samples_as_channels(path, image), "TCZYX"))
    if sizes.get("S", 3) not in (3, 4):
        image = _samples_as_channels(path, image)
    planes = "".join(axis for axis in image.axes if axis not in "YXS")
    if suffix == ".png":
        _check_png(path, image, dtype, planes)
        return pictures.png_target, _ordered(image, planes + "YXS")
    if suffix == ".npy":
        return flat_targets.npy, _ordered(image, planes + "YXS")
    if suffix.startswith(".ome") or not _suits_imagej(image, dtype):
        return flat_targets.ome_tiff, _ordered(image, planes + "YXS")
    return flat_targets.imagej, _ordered(image, "TZCYXS")


def _suits_imagej(image: Image, dtype: np.dtype) -> bool:
    if math.prod(image.shape) * dtype.itemsize > IMAGEJ_BYTES:
        return False
    if "S" in image.axes:
        return (
            dtype == np.uint8 and image.shape[image.axes.index("S")] == 3 and "C" not in image.axes
        )
    return dtype.name in ("uint8", "uint16", "float32")


def _check_png(path: Path, image: Image, dtype: np.dtype, planes: str) -> None:
    if any(image.shape[image.axes.index(axis)] > 1 for axis in planes):
        raise InputError(
            f"Cannot write {path}: PNG holds one plane, and this image is {image.axes} of shape "
            f"{image.shape}. Write a .tif."
        )
    if dtype.name not in ("uint8", "uint16"):
        raise InputError(
            f"Cannot write {path}: PNG cannot hold {dtype}. "
            "Write a .tif, or ask for dtype uint8 or uint16."
        )


def _samples_as_channels(path: Path, image: Image) -> Image:
    if "S" in image.axes and "C" in image.axes:
        raise InputError(
            f"Cannot write {path}: this format cannot hold both channels and these colour "
            "samples. Write RGB channels to .ome.tif, or each channel to a file of its own."
        )
    return replace(image, axes=image.axes.replace("S", "C"))


def _ordered(image: Image, order: str) -> Image:
    axes = "".join(axis for axis in order if axis in image.axes)
    data = image.data.transpose([image.axes.index(axis) for axis in axes])
    if isinstance(data, da.Array) and axes.endswith("S"):
        data = data.rechunk({data.ndim - 1: -1})
    return replace(image, data=data, axes=axes)


def _regular(image: Image) -> Image:
    """Zarr's chunks are all of one size, and slivers would make a file each."""
    data = image.data
    if not isinstance(data, da.Array):
        return image
    uneven = {
        axis: SIDE
        for axis in (data.ndim - 2, data.ndim - 1)
        if any(size != max(data.chunks[axis]) for size in data.chunks[axis][:-1])
    }
    return replace(image, data=data.rechunk(uneven))
