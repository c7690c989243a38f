"""A PSF that varies smoothly with position, and the grid that is fine enough to hold it.

The stamps are reduced to their mean and a few principal components. Each component's score is a
Gaussian process over the field, so a place with few beads borrows from its neighbours, and one
with none falls back to the mean. Leaving out one bead at a time chooses the smoothness.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import linalg, ndimage
from scipy.spatial.distance import cdist

from ..backend import threads
from .stages import Stage

Grid = tuple[int, ...]

MAX_COMPONENTS = 16
MAX_ANCHORS = 150  # beads whose positions span the space of smooth functions
MIN_BEADS = 8  # below which no variation can be told from chance
LENGTHS = (1.0, 0.5, 0.25, 0.125)  # of correlation, as parts of the field
RIDGES = np.logspace(-5, 1, 13)
NODE_COUNTS = (1, 2, 3, 4, 5, 7, 9, 13)
FAINT = {2: 0.004, 3: 0.03}  # of the peak; in a stack, other beads' haze lies below
FOLDS = 8
NEGLIGIBLE = 0.01  # relative error of the PSF that is worth no finer grid
UNIFORM = 0.03  # and that is worth no grid at all


class Smoother:
    """Regression of each column of `scores` on position, in coordinates from 0 to 1."""

    def __init__(self, places: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> None:
        self._anchors = places[:: math.ceil(len(places) / MAX_ANCHORS)]
        self._mean = np.average(scores, axis=0, weights=weights)
        root = np.sqrt(weights / weights.mean())[:, None]
        target = root * (scores - self._mean)
        fits = threads.run(lambda length: self._fit(places, target, root, length), LENGTHS)
        _, self._length, self._coefficients = min(fits, key=lambda fit: fit[0])

    def __call__(self, places: np.ndarray) -> np.ndarray:
        return self._mean + self._covariance(places, self._length) @ self._coefficients

    def _covariance(self, places: np.ndarray, length: float) -> np.ndarray:
        return np.exp(-0.5 * cdist(places, self._anchors, "sqeuclidean") / length**2)

    def _fit(
        self, places: np.ndarray, target: np.ndarray, root: np.ndarray, length: float
    ) -> tuple[float, float, np.ndarray]:
        """Ridge regression, with the best ridge for each column and its leave-one-out error."""
        values, vectors = np.linalg.eigh(self._covariance(self._anchors, length))
        large = values > 1e-8 * values[-1]
        whiten = vectors[:, large] / np.sqrt(values[large])
        design = root * self._covariance(places, length) @ whiten
        # With orthogonal columns, each ridge is a division.
        powers, turn = np.linalg.eigh(design.T @ design)
        design = design @ turn
        projected, gains = design.T @ target, 1 / (powers + RIDGES[:, None])
        best, coefficients = (target**2).sum(axis=0), np.zeros_like(projected)
        for gain, leverage in zip(gains, gains @ design.T**2, strict=True):
            trial = gain[:, None] * projected
            error = (1 - leverage) ** -2 @ (target - design @ trial) ** 2
            better = error < best
            best[better], coefficients[:, better] = error[better], trial[:, better]
        return float(best.sum()), length, whiten @ (turn @ coefficients)


class Field:
    """The PSF at any place, from stamps at `places` (0 to 1 along each axis that may vary)."""

    def __init__(self, stamps: np.ndarray, places: np.ndarray, weights: np.ndarray) -> None:
        self._shape, self._places = stamps.shape[1:], places
        self._weights = weights / weights.sum()
        flat = stamps.reshape(len(stamps), -1)
        mean = self._weights.astype(np.float32) @ flat
        # The faint rim is taken to be the same everywhere: it would add only noise.
        envelope = ndimage.gaussian_filter(mean.reshape(self._shape), 1.5).ravel()
        self._core = np.clip(envelope / (FAINT[len(self._shape)] * envelope.max()) - 0.5, 0, 1)
        # On one scale, stamps differ in shape alone.
        self._scales = np.maximum(flat @ mean / (mean @ mean), 0.1)
        flat = flat / self._scales[:, None]
        self._mean = self._weights.astype(np.float32) @ flat
        centered = (flat - self._mean) * self._core
        root, seen = np.sqrt(self._weights)[:, None], centered[:, self._core > 0]
        values, vectors = _principal(root.astype(np.float32) * seen, 1e-8 * self._mean @ self._mean)
        # Each component is a mix of the stamps, from which the noise in any PSF follows.
        self._mixes = (root * vectors / np.sqrt(values)).T
        self._components = self._mixes.astype(np.float32) @ centered
        self._scores = (centered @ self._components.T).astype(float)
        squares = np.einsum("np,np->n", seen, seen)
        self._unexplained = np.maximum(squares - (self._scores**2).sum(axis=1), 0)
        self._smoother = Smoother(places, self._scores, self._weights)

    def at(self, places: np.ndarray) -> np.ndarray:
        """The PSFs at some places, with unit light in the core. Few beads give their mean."""
        scores = self._smoother(places) * (len(self._places) >= MIN_BEADS)
        psfs = self._psfs(scores)
        light = np.maximum(psfs.reshape(len(psfs), -1) @ self._core, 0.2 * self._mean @ self._core)
        return psfs / light.reshape(-1, *(1,) * len(self._shape))

    def on_grid(self, grid: Grid, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The PSF at each node, and the noise in it given the noise in each stamp."""
        scores = _node_scores(self._smoother, grid) * (max(grid) > 1)
        mixes = self._weights + scores @ self._mixes
        return self._psfs(scores), np.linalg.norm(mixes * noise / self._scales, axis=1)

    def choose_grid(
        self, candidates: Sequence[Grid], stage: Stage
    ) -> tuple[Grid, dict[Grid, float]]:
        """The coarsest grid that predicts left-out beads as well as any, and each grid's error.

        The first candidate is the single PSF. It is given up only on clear evidence.
        """
        if len(self._places) < MIN_BEADS:
            return candidates[0], {}
        errors = self._left_out_errors(candidates, stage)
        means = errors @ self._weights
        excess = errors - errors[np.argmin(means)]
        gaps = excess @ self._weights
        doubts = np.linalg.norm((excess - gaps[:, None]) * self._weights, axis=1)
        adequate = gaps <= NEGLIGIBLE**2
        adequate[0] = gaps[0] <= max(2.5 * doubts[0], UNIFORM**2)
        table = dict(zip(candidates, np.sqrt(means).tolist(), strict=True))
        return candidates[int(np.argmax(adequate))], table

    def _left_out_errors(self, candidates: Sequence[Grid], stage: Stage) -> np.ndarray:
        """Squared relative error of each grid (rows) on each bead (columns)."""
        errors = np.empty((len(candidates), len(self._places)))
        folds = np.random.default_rng(0).permutation(len(self._places)) % FOLDS

        def leave(out: np.ndarray) -> None:
            places, scores, weights = self._places[~out], self._scores[~out], self._weights[~out]
            smoother = Smoother(places, scores, weights)
            for row, grid in zip(errors, candidates, strict=True):
                predicted = np.average(scores, axis=0, weights=weights)
                if max(grid) > 1:
                    predicted = _windows(self._places[out], grid) @ _node_scores(smoother, grid)
                row[out] = ((self._scores[out] - predicted) ** 2).sum(axis=1)

        stage.map(leave, [folds == fold for fold in range(FOLDS)])
        return (errors + self._unexplained) / (self._mean @ self._mean)

    def _psfs(self, scores: np.ndarray) -> np.ndarray:
        return (self._mean + scores.astype(np.float32) @ self._components).reshape(-1, *self._shape)


def _principal(rows: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The leading eigenvalues of `rows @ rows.T` that exceed `least`, and their vectors."""
    # Both Gram matrices have those values, so the smaller one serves.
    tall = len(rows) > rows.shape[1]
    gram = (rows.T @ rows if tall else rows @ rows.T).astype(float)
    leading = max(len(gram) - MAX_COMPONENTS, 0), len(gram) - 1
    values, vectors = linalg.eigh(gram, subset_by_index=leading)
    values, vectors = values[values > least], vectors[:, values > least]
    return values, rows @ vectors / np.sqrt(values) if tall else vectors


def candidate_grids(field: Sequence[int], beads: int, in_depth: bool) -> list[Grid]:
    """Grids with near-square cells and no more nodes than beads, coarsest first."""
    sides = np.array(field[-2:]) / max(field[-2:])
    lateral = {tuple(np.ceil((n - 1) * sides).astype(int) + 1) for n in NODE_COUNTS}
    axial = [(n,) for n in (NODE_COUNTS[:5] if in_depth else (1,))] if len(field) == 3 else [()]
    grids = [tuple(map(int, (*z, *yx))) for z in axial for yx in lateral]
    return sorted((g for g in grids if math.prod(g) <= beads), key=lambda g: (math.prod(g), g))


def _hats(coordinates: np.ndarray, count: int) -> np.ndarray:
    return np.clip(1 - abs(np.subtract.outer(coordinates * (count - 1), np.arange(count))), 0, 1)


def _windows(places: np.ndarray, grid: Grid) -> np.ndarray:
    """The multilinear weight of each node (columns) at each place (rows)."""
    hats = [_hats(row, count) for row, count in zip(places.T, grid, strict=True)]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), hats)


def _node_scores(smoother: Smoother, grid: Grid) -> np.ndarray:
    """The node values whose interpolation is nearest to the smooth field, by least squares."""
    rows = [(np.arange(n) + 0.5) / n for n in (max(2 * count, 8) for count in grid)]
    lattice = np.stack(np.meshgrid(*rows, indexing="ij"), axis=-1)
    scores = smoother(lattice.reshape(-1, len(grid)))
    values = scores.reshape(*lattice.shape[:-1], scores.shape[1])
    for axis, (row, count) in enumerate(zip(rows, grid, strict=True)):
        values = np.moveaxis(
            np.tensordot(linalg.pinv(_hats(row, count)), values, (1, axis)), 0, axis
        )
    return values.reshape(math.prod(grid), scores.shape[1])
