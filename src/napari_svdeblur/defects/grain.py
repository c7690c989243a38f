"""A quick measure of the noise at each level, which defects in a few pixels do not move."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

_TAPS = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)
_SAMPLE = 6000
# Groups of pixels, by their rank in brightness. The few brightest show the gain.
_RANKS = np.array([0, 0.3, 0.6, 0.85, 0.97, 1])


@dataclass(frozen=True)
class Grain:
    """A variance of base + gain·(level - ground), and at least that of rounding."""

    base: float = 0.0
    gain: float = 0.0
    ground: float = 0.0
    #: Whether most pixels equal their neighbours, as in a drawing and in no capture.
    drawn: bool = False

    def deviation(self, level: np.ndarray | float) -> np.ndarray:
        return np.sqrt(self.base + self.gain * np.maximum(level - self.ground, 0))

    def at_least(self, other: "Grain") -> "Grain":
        ground = min(self.ground, other.ground)
        return Grain(max(self.base, other.base), max(self.gain, other.gain), ground, self.drawn)


def measure_grain(blocks: Sequence[tuple[np.ndarray, np.ndarray]]) -> Grain:
    """From pairs of values and their validity."""
    runs = np.concatenate([_runs(*block, _SAMPLE // len(blocks) + 1) for block in blocks], axis=1)
    if runs.shape[1] < 40:
        return Grain(drawn=True)
    level, detail = _median_of_five(*runs), np.abs(_TAPS @ runs)
    steps = np.abs(np.diff(runs, axis=0))
    grey = float(steps[steps > 0].min(initial=math.inf))
    lit = steps.compress(runs.min(axis=0) > runs.min(), axis=1)
    page = np.mean(runs == runs.max()) > 0.5
    if page or (lit.size > 0.05 * steps.size and np.mean(lit == 0) > 0.8):
        return Grain(drawn=True)
    groups = np.split(np.argsort(level), (_RANKS[1:-1] * len(level)).astype(int))
    groups = [group for group in groups if len(group) >= 12]
    levels = np.array([level[group].mean() for group in groups])
    variances = np.array([_variance(detail[group], grey) for group in groups])
    rises = (variances[1:] - variances[0]) / np.maximum(levels[1:] - levels[0], grey)
    # Rounding in single precision, or to grey levels.
    least = max(grey**2 / 4, (1e-4 * np.ptp(levels)) ** 2, (1e-6 * np.abs(levels).max()) ** 2)
    if np.mean(runs == runs.min()) > 0.3 and (runs > runs.min()).any():
        # Photons arrive one by one on an empty ground, and each counts for this much.
        photon = float(np.median(runs[runs > runs.min()]) - runs.min())
        rises = np.append(rises, min(photon, 1e3 * grey))
    gain = float(np.median(np.sort(rises)[-2:])) if rises.size else 0.0
    return Grain(max(float(variances[0]), least), max(gain, 0.0), float(levels[0]))


@lru_cache(8)
def _places(shape: tuple[int, ...], count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(0, shape, (count, len(shape)))


def _runs(values: np.ndarray, valid: np.ndarray, count: int) -> np.ndarray:
    """Runs of five valid pixels along Y and along X, from all over. Each is a column."""
    places = _places(values.shape, count)
    found = [np.empty((len(_TAPS), 0))]
    for axis in (-2, -1):
        if (room := values.shape[axis] - len(_TAPS) + 1) > 0:
            index = list(places[axis % 2 :: 2].T)
            index[axis] = index[axis] % room + np.arange(len(_TAPS))[:, np.newaxis]
            found.append(values[*index].compress(valid[*index].all(axis=0), axis=1))
    return np.concatenate(found, axis=1)


def _median_of_five(*rows: np.ndarray) -> np.ndarray:
    """`np.median` is slow on short runs. Of four, the least and the greatest cannot be it."""
    a, b, c, d, e = rows
    one = np.maximum(np.minimum(a, b), np.minimum(c, d))
    other = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return e.clip(np.minimum(one, other), np.maximum(one, other))


def _variance(detail: np.ndarray, grey: float) -> float:
    # Hot pixels gather in the brightest group, where they may be most of it.
    low = np.quantile(detail[detail > 0], 0.35) if detail.any() else 0.0
    tame = detail[detail <= min(4 * np.quantile(detail, 0.7), 25 * low) + 2 * grey]
    return float(np.mean(tame**2))
