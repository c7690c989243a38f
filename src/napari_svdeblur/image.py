"""An array with named axes and a pixel size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .errors import InputError

AXIS_LETTERS = "TCZYXS"


def checked_axes(axes: object, shape: tuple[int, ...]) -> str:
    """Axis names in upper case, once they are known to fit `shape`."""
    names = axes.strip().upper() if isinstance(axes, str) else ""
    if not {"Y", "X"} <= set(names) <= set(AXIS_LETTERS) or len(set(names)) < len(names):
        raise InputError(
            f"axes={axes!r} is not valid. Name each axis once, Y and X among them, with "
            "T (time), C (channel), Z, Y, X or S (colour), as in 'ZYX'."
        )
    if len(names) != len(shape):
        raise InputError(
            f"axes={axes!r} names {len(names)} axes, but the image has shape {tuple(shape)}. "
            "Give one letter for each axis."
        )
    return names


@dataclass(frozen=True, eq=False)
class Image:
    """Pixels with their axes and physical size.

    Attributes
    ----------
    data
        A NumPy array, or a lazy one such as `read_image` returns.
    axes
        One letter an axis: T (time), C (channel), Z, Y, X, S (colour samples).
    scale
        Pixel size in µm, for those of Z, Y and X where it is known.
    channel_names
        One name for each index along C, or none.
    settings
        The settings that made this image, if it is a restoration.
    """

    data: Any
    axes: str
    scale: Mapping[str, float] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    settings: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not hasattr(self.data, "shape"):
            object.__setattr__(self, "data", np.asarray(self.data))
        object.__setattr__(self, "axes", checked_axes(self.axes, self.data.shape))
        object.__setattr__(self, "scale", _checked_scale(self.scale or {}, self.axes))
        object.__setattr__(self, "channel_names", tuple(map(str, self.channel_names)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.data, dtype=dtype, copy=copy or None)


def voxel_size_of(image: Image, axes: str) -> list[float] | None:
    """The pixel size in µm along each of these axes, if all are known."""
    return [image.scale[axis] for axis in axes] if set(axes) <= set(image.scale) else None


def _checked_scale(scale: Mapping[str, float], axes: str) -> dict[str, float]:
    try:
        sizes = {axis.upper(): float(size) for axis, size in scale.items()}
    except (AttributeError, TypeError, ValueError):
        sizes = {"": math.nan}
    if not all(axis in tuple(axes) and 0 < size < math.inf for axis, size in sizes.items()):
        raise InputError(
            f"scale={scale!r} does not fit axes {axes!r}. Give positive sizes in µm by axis, "
            "as in {'Y': 0.1, 'X': 0.1}."
        )
    return sizes
