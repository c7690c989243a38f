"""What every blur model is."""

import hashlib
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from ..backend.arrays import Shape
from ..errors import unknown_name
from .checks import checked_shape, checked_voxel_size
from .haze import haze_core, thin_reach
from .operator import Core, Operator
from .regridding import Regridding
from .view import BOUNDARIES, Reach, View
from .windowed import Term


class Blur(ABC):
    """How an instrument blurs: immutable, hashable by content, picklable, 2D or 3D.

    Attributes
    ----------
    ndim
        2 or 3.
    voxel_size
        The size in µm, per axis, of the pixels that the model is sampled on, if known.
    field_shape
        The shape of the image that the model was made for, if known.
    """

    #: The model's name in `MODELS` and in saved files.
    kind: ClassVar[str]
    ndim: int
    voxel_size: tuple[float, ...] | None
    field_shape: Shape | None

    def _define(self, ndim: int, voxel_size: Any, field_shape: Any = None, **parts: Any) -> None:
        """Set the attributes, once, from a constructor."""
        if voxel_size is not None:
            voxel_size = checked_voxel_size(voxel_size, ndim)
        if field_shape is not None:
            field_shape = checked_shape(field_shape, ndim, "field shape")
        vars(self).update(parts, ndim=ndim, voxel_size=voxel_size, field_shape=field_shape)

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that build this model again."""

    @abstractmethod
    def psf_at(self, position: Sequence[float]) -> np.ndarray:
        """The PSF at a position in pixels, with its centre at index `size // 2`."""

    @abstractmethod
    def _reach(self, field: Shape) -> Reach:
        """How far light travels in an image of shape `field`. Refuses a shape that is unfit."""

    @abstractmethod
    def _core(self, view: View) -> Core:
        """The computation for one view."""

    # What a model may tell of itself. The defaults suit any blur, and only rule out shortcuts.

    def _varies(self) -> np.ndarray:
        """Whether it may change along each axis."""
        return np.ones(self.ndim, bool)

    def _sizes(self) -> tuple[float | None, ...]:
        """Its pixel size along each axis where that is known."""
        return self.voxel_size or (None,) * self.ndim

    def _single_psf(self) -> np.ndarray | None:
        """Its PSF, if it has just one."""
        return None

    def _order(self) -> str | None:
        """If it is a sum of PSFs under windows: "nagy-oleary" or "filter-flow"."""
        return None

    def _terms(self, coordinates: Sequence[np.ndarray]) -> Iterator[Term]:
        """If it has an order: each PSF whose window is not zero at these pixels, and the window."""
        if (psf := self._single_psf()) is not None:
            yield psf, np.ones([len(row) for row in coordinates])

    def _some_psfs(self, field: Shape) -> list[np.ndarray]:
        """Its PSFs in the middle and the corners of an image, as a sample of them all."""
        if (psf := self._single_psf()) is not None:
            return [psf]
        ends = [
            (0, n - 1) if varies else (0,) for n, varies in zip(field, self._varies(), strict=True)
        ]
        return [self.psf_at(at) for at in ([(n - 1) / 2 for n in field], *itertools.product(*ends))]

    def _regridded(self, onto: Regridding) -> dict[str, Any] | None:
        """The arguments that change on other pixels, or None if it cannot follow."""
        return None

    def _likely_field(self, shape: Shape) -> Shape:
        """The image that it seems made for; `shape` along the axes where nothing tells."""
        return self.field_shape or shape

    def _doubts(self, shape: Shape) -> list[str]:
        """Why it may be meant for another image than one of `shape` and unknown pixel size."""
        return []

    def operator(self, shape: Sequence[int], boundary: str = "reflect") -> Operator:
        """Plan the blur for images of `shape`.

        Parameters
        ----------
        shape
            The image's shape, with one length for each axis of the model.
        boundary
            What lies beyond the edges: "reflect" (the edge pixel is repeated, as in
            `scipy.ndimage`), "periodic", "zero" or "nearest". Under "unknown" the operator
            takes the image together with its surroundings, of shape `operator.domain`.
        """
        field = checked_shape(shape, self.ndim)
        if boundary not in BOUNDARIES:
            raise unknown_name("boundary", boundary, BOUNDARIES)
        return self._block_operator(field, (0,) * self.ndim, field, boundary)

    def _block_operator(
        self, field: Shape, origin: Shape, shape: Shape, boundary: str, thin: bool = False
    ) -> Operator:
        """The rows of the whole image's operator that give one block of it.

        With `thin`, unknown surroundings that are far away may be lumped together.
        """
        if boundary == "periodic" and shape != field:
            boundary = "unknown"
        if thin and boundary == "unknown" and self._thin_reach:
            view = View(field, origin, shape, self._thin_reach, boundary)
            return Operator(view, haze_core(self._single_psf(), view))  # type: ignore[arg-type]
        view = View(field, origin, shape, self._reach(field), boundary)
        return Operator(view, self._core(view))

    @cached_property
    def _thin_reach(self) -> Reach | None:
        return None if (psf := self._single_psf()) is None else thin_reach(psf)

    def replace(self, **changes: Any) -> Self:
        """A model like this one, with some of its arguments changed."""
        return type(self)(**{**self.arguments(), **changes})

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of the content."""
        sha = hashlib.sha256(self.kind.encode())
        for name, value in sorted(self.arguments().items()):
            sha.update(name.encode())
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, np.ndarray):
                    sha.update(repr(part.shape).encode() + part.tobytes())
                else:
                    sha.update(repr(part).encode() + b";")
        return sha.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blur) and self.digest == other.digest

    def __hash__(self) -> int:
        return int(self.digest[:15], 16)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self.arguments()), ()

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A blur model cannot be changed. Use .replace({name}=...).")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A blur model cannot be changed.")

    def __repr__(self) -> str:
        given = {name: value for name, value in self.arguments().items() if value is not None}
        return f"{type(self).__name__}({', '.join(f'{k}={_brief(v)}' for k, v in given.items())})"


def _brief(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_brief, value))})"
    if isinstance(value, np.ndarray):
        return f"<{'×'.join(map(str, value.shape))}>"
    return repr(value)
