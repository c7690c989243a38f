"""Nonlocal total variation, with the graph of Yun and Woo."""

from typing import NamedTuple

import numpy as np

from ...backend.arrays import Array, Shape, as_volume, like, namespace
from ...backend.fused import clip, pointwise
from .nonlocal_kernels import nonlocal_adjoint, nonlocal_ascend, nonlocal_gradient, patch_distances
from .regularizer import Regularizer, ascent_sizes

# No graph is built from this iteration on, so the problem is then convex.
_FIXED_FROM = 50
_PATCH_SIGMA = 2.0
_WIDTH = 1.5
# The least weight between adjacent pixels, before scaling.
_ADJACENT = 0.01
# The most that a pixel's weights sum to: as in local TV, so that the same weights suit both.
_DEGREE = 2.0
_FAR = 1e12


class Recipe(NamedTuple):
    """How the graph is made from the estimate."""

    #: The iterations from one graph to the next.
    period: int
    #: A patch's radius within a plane.
    radius: int
    #: The multiple of its fine detail that is added to the estimate first.
    sharpening: float
    #: h² = (_WIDTH·noise)² + widening·(d² of the pixel's best match).
    widening: float


PLANE = Recipe(period=5, radius=3, sharpening=1.5, widening=0.25)
# The paper's patches and period. Volumes gain nothing from the dearer recipe.
PLAIN = Recipe(period=10, radius=2, sharpening=0.0, widening=0.15)


class NonlocalTV(Regularizer):
    """(Dx)(p, q) = √w(p, q)·(x(q) - x(p)), for each q in a 7×7 window round p.

    w grows with exp(-d²/2h²), d being the distance between the patches at p and q in the
    estimate. A plane is sharpened first, or a texture that it holds only faintly would be linked
    across its stripes and smoothed away for good.

    Left at that, flat regions have 48 strong edges a pixel and textures next to none, so that no
    one weight suits both. Hence h widens where even the best match is poor, adjacent pixels always
    keep an edge, and w is divided by the larger degree of its two ends. It stays symmetric, and
    depends on nothing but nearby pixels and the noise, as tiles need.
    """

    name = "nonlocal-tv"
    summary = "nonlocal total variation: keeps textures and repeating patterns, but is slower"
    arrays = (170, 170)
    adaptive = True

    def __init__(self, shape: Shape, periodic: bool) -> None:
        super().__init__(shape, periodic)
        self._volume = (1,) * (3 - len(shape)) + tuple(shape)
        self._offsets = _window(len(shape))
        self._recipe = PLANE if len(shape) == 2 else PLAIN
        self._graph: tuple[Array, Array] | None = None

    def adapt(self, x: Array, iteration: int, noise: float) -> None:
        if iteration in range(0, _FIXED_FROM, self._recipe.period):
            self._graph = None
            self._graph = self._build(x, noise)

    def forward(self, x: Array) -> Array:
        xp = namespace(x)
        out = xp.empty((len(self._offsets), *x.shape), x.dtype)
        volume = xp.ascontiguousarray(x).reshape(self._volume)
        nonlocal_gradient(as_volume(out, x.ndim), volume, *self._edges(x), rows=self._lines)
        return out

    def adjoint(self, coefficients: Array) -> Array:
        xp = namespace(coefficients)
        out = xp.empty(self.shape, coefficients.dtype)
        field = as_volume(xp.ascontiguousarray(coefficients), out.ndim)
        nonlocal_adjoint(out.reshape(self._volume), field, *self._edges(out), rows=self._lines)
        return out

    def ascend(
        self, dual: Array, x: Array, step: float, weight: float, smoothing: float, relax: float
    ) -> None:
        sizes = ascent_sizes(step, weight, smoothing, relax)
        volume, field = x.reshape(self._volume), as_volume(dual, x.ndim)
        nonlocal_ascend(volume, field, *self._edges(x), *sizes, rows=self._lines)

    def power(self, grid: Shape) -> float:
        # DᵀD is twice the graph's Laplacian, whose norm is at most twice the greatest degree.
        return 4 * _DEGREE

    @property
    def _lines(self) -> int:
        return self._volume[0] * self._volume[1]

    def _edges(self, x: Array) -> tuple[Array, Array]:
        """The roots of the weights, and the offsets. Before `adapt`, those of a flat image."""
        if self._graph is None:
            self._graph = self._build(namespace(x).zeros_like(x), 1.0)
        return self._graph

    def _build(self, x: Array, noise: float) -> tuple[Array, Array]:
        weights = self._weights(self._distances(x.reshape(self._volume)), noise)
        return np.sqrt(weights, out=weights), namespace(x).asarray(self._offsets % self._volume)

    def _weights(self, edges: Array, noise: float) -> Array:
        """Turn d² into w, in place."""
        self._fill_outside(edges, _FAR)
        width = (_WIDTH * noise) ** 2 + self._recipe.widening * edges.min(axis=0)
        for plane, offset in zip(edges, self._offsets, strict=True):
            np.exp(_exponent(plane, width, _at(width, offset), out=plane), out=plane)
            if abs(offset).sum() == 1:
                clip(plane, _ADJACENT, 1, out=plane)
        self._fill_outside(edges, 0)
        degree = edges.sum(axis=0)
        for plane, offset in zip(edges, self._offsets, strict=True):
            _share(plane, degree, _at(degree, offset), out=plane)
        return edges

    def _fill_outside(self, edges: Array, value: float) -> None:
        """Set the edges that leave the image."""
        if self.periodic:
            return
        for plane, offset in zip(edges, self._offsets.tolist(), strict=True):
            for axis, step in enumerate(offset):
                outside = slice(-step, None) if step > 0 else slice(-step)
                plane[(*(slice(None),) * axis, outside)] = value

    def _distances(self, volume: Array) -> Array:
        """d² of every edge: the mean squared difference of its two patches, under a Gaussian."""
        xp, reach = namespace(volume), np.abs(self._offsets).max(axis=0)
        radii = (len(self.shape) - 2, self._recipe.radius, self._recipe.radius)
        volume = self._padded(self._sharpened(volume), reach + radii)
        out = xp.empty((len(self._offsets), *self._volume), volume.dtype)
        places = map(xp.asarray, (reach, self._offsets + reach))
        taps = (like(out, _gaussian(radius)) for radius in radii[:2])
        patch_distances(out, xp.ascontiguousarray(volume), *places, *taps, rows=self._lines)
        return out

    def _sharpened(self, volume: Array) -> Array:
        """An unsharp mask of each plane, with the 3×3 binomial blur."""
        if not self._recipe.sharpening:
            return volume
        soft = self._padded(volume, np.array([0, 1, 1]))
        soft = soft[:, :-2] + 2 * soft[:, 1:-1] + soft[:, 2:]
        soft = soft[..., :-2] + 2 * soft[..., 1:-1] + soft[..., 2:]
        return volume + self._recipe.sharpening * (volume - soft / 16)

    def _padded(self, volume: Array, widths: np.ndarray) -> Array:
        mode = "wrap" if self.periodic else "symmetric"
        return namespace(volume).pad(volume, [(n, n) for n in widths.tolist()], mode)


def _window(ndim: int) -> np.ndarray:
    """The offsets of a pixel's neighbours along three axes: 48 in a plane, 56 in a volume."""
    offsets = np.argwhere(np.ones((7, 7, 7))).astype(np.int64) - 3
    squares = (offsets**2).sum(axis=1)
    return offsets[(squares > 0) & (offsets[:, 0] == 0 if ndim == 2 else squares <= 5)]


def _gaussian(radius: int) -> np.ndarray:
    taps = np.exp(-((np.arange(-radius, radius + 1) / _PATCH_SIGMA) ** 2) / 2)
    return taps / taps.sum()


def _at(volume: Array, offset: np.ndarray) -> Array:
    """The value at the far end of each pixel's edge."""
    return namespace(volume).roll(volume, tuple((-offset).tolist()), (0, 1, 2))


@pointwise
def _exponent(distance: Array, here: Array, there: Array) -> Array:
    # The floor keeps subnormal numbers out of the graph.
    return np.maximum(-distance / (here + there), np.float32(-30))


@pointwise
def _share(weight: Array, here: Array, there: Array) -> Array:
    return np.float32(_DEGREE) * weight / np.maximum(np.maximum(here, there), np.float32(_ADJACENT))
