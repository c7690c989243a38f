"""Hot and dead pixels, and cosmic rays: what is far narrower than the image of a point.

A run of one to three pixels stands out by its height over the pixels on both sides. Beside a real
spot those are on a slope, since the blur spreads its light, and beside a spike they are level.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backend import threads
from ..backend.arrays import as_volume, slabs
from .grain import Grain

WIDTHS = 3
# A spike is this many times as steep as a point can be, and stands so many deviations out.
_MARGIN, _DEVIATIONS = 3.0, 9.0
# Under a blur as steep as this, nothing tells a spike from a point.
_STEEPEST = 5.0
# Runs with this share of a spike's steepness are too sharp for the blur, and yet no spikes.
_NEARLY = 0.45
# A spike is this many times as high as the bends around it.
_ALONE = 3.0
_ROUNDS = 4


def steepness(plane: np.ndarray) -> np.ndarray:
    """For Y and X, and each width of run: a point's greatest height over the slope beside it."""
    plane = np.pad(plane / plane.max(), WIDTHS + 2)
    found = np.zeros((2, WIDTHS))
    for axis, lines in enumerate((plane.T, plane)):
        lines = lines[lines.max(axis=1) > 0.3]
        # A point may also lie between two pixels.
        lines = np.concatenate([lines, (lines + np.roll(lines, 1, 1)) / 2])
        for width in range(1, WIDTHS + 1):
            a, b, *inner, d, e = np.moveaxis(
                np.lib.stride_tricks.sliding_window_view(lines, width + 4, 1), -1, 0
            )
            height = np.min(inner, axis=0) - np.maximum(b, d)
            slope = np.abs(b - a + d - e) / 2
            found[axis, width - 1] = np.max(height / (slope + 0.02), where=height > 0.1, initial=0)
    return found


class Spikes(NamedTuple):
    where: np.ndarray
    #: With the spikes smoothed over.
    values: np.ndarray
    #: The heights of what is too sharp for the blur, and yet no spike.
    sharp: np.ndarray


def find_spikes(
    values: np.ndarray, valid: np.ndarray, grain: Grain, steep: np.ndarray, least: float
) -> Spikes:
    """No spike is lower than `least`."""
    if len(parts := slabs(values.shape)) == 1:
        return _find_spikes(values, valid, grain, steep, least)
    where = np.empty(values.shape, bool)

    def search(part: slice) -> tuple[np.ndarray, np.ndarray]:
        where[part], mended, sharp = _find_spikes(values[part], valid[part], grain, steep, least)
        return mended[where[part]], sharp

    levels, heights = map(np.concatenate, zip(*threads.run(search, parts), strict=True))
    if levels.size:
        values = values.copy()
        values[where] = levels
    return Spikes(where, values, heights)


def _find_spikes(
    values: np.ndarray, valid: np.ndarray, grain: Grain, steep: np.ndarray, least: float
) -> Spikes:
    steep = np.where(steep < _STEEPEST, np.maximum(steep, 0.8), np.nan)
    # Noise can level the slope beside a faint spot, and more so beside a steep one.
    bars = np.maximum(_DEVIATIONS, 5 * steep)
    before = np.array(as_volume(values - grain.ground, values.ndim), np.float32, order="C")
    if not valid.all():
        before[~as_volume(valid, valid.ndim)] = np.nan
    after, found, heights = before, np.zeros(before.shape, bool), None
    # Spikes that lie close together hide each other, until the highest are gone.
    for _ in range(_ROUNDS):
        if not (scored := _score(after, _MARGIN * steep, bars, grain, least)):
            break
        scores, levels = scored
        if heights is None:
            nearly = np.nonzero(scores > _NEARLY)
            heights = np.abs(before[nearly] - levels[nearly])
        if not (new := scores > 1).any():
            break
        found, after = found | new, np.where(new, levels, after)
    if heights is None:
        return Spikes(found.reshape(values.shape), values, np.zeros(0))
    at = np.nonzero(found)
    found[at] = np.abs(before[at] - after[at]) > _ALONE * _texture(after, at)
    sharp = heights[~_windows(found, nearly, 2).any(axis=(1, 2))]
    found = found.reshape(values.shape)
    if found.any():
        values = np.where(
            found, after.reshape(values.shape) + values.dtype.type(grain.ground), values
        )
    return Spikes(found, values, sharp)


def _texture(planes: np.ndarray, at: tuple[np.ndarray, ...]) -> np.ndarray:
    """How much the image bends around each of these pixels."""
    around = _windows(planes, at, 3)
    bends = [np.diff(around, 2, axis).reshape(-1, 35) for axis in (1, 2)]
    return np.quantile(np.abs(np.nan_to_num(np.hstack(bends))), 0.8, axis=1)


def _windows(planes: np.ndarray, at: tuple[np.ndarray, ...], reach: int) -> np.ndarray:
    z, y, x = (index[:, None, None] for index in at)
    steps, (_, rows, columns) = np.arange(-reach, reach + 1), planes.shape
    return planes[z, (y + steps[:, None]).clip(0, rows - 1), (x + steps).clip(0, columns - 1)]


def _score(
    planes: np.ndarray, steep: np.ndarray, bars: np.ndarray, grain: Grain, least: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """For the pixels of each run that stands out: its steepness over a spike's, and their level."""
    flat, runs = planes.ravel(), []
    # The planes are already less the ground.
    deviation = replace(grain, ground=0.0).deviation
    for axis, step in enumerate((planes.shape[2], 1)):
        length, cliffs = planes.shape[axis + 1], _cliffs(flat, step, grain)
        place = cliffs // step % length
        for width in range(1, WIDTHS + 1):
            if not (first := cliffs[(place >= 2) & (place + width + 2 <= length)]).size:
                break
            lines = flat[first + step * np.arange(-2, width + 2)[:, None]].astype(float)
            (a, b), inner, (d, e) = lines[:2], lines[2:-2], lines[-2:]
            k, slope, sign = np.arange(width)[:, None], (b - a + e - d) / 2, np.sign(inner[0] - b)
            sides = b + (k + 1) * slope, d - (width - k) * slope
            height = np.minimum(*(sign * (inner - side) for side in sides)).min(axis=0)
            noise = deviation((b + d + np.maximum(sign, 0) * height) / 2)
            out = height > np.maximum(bars[axis, width - 1] * noise, least)
            if not out.any():
                continue
            first, height, a, b, d, e = (it[out] for it in (first, height, a, b, d, e))
            relief = np.maximum(np.abs(b - a + d - e) / 2 - deviation((b + d) / 2), 1e-3 * height)
            ratio = height / relief / steep[axis, width - 1]
            levels = b + (d - b) * (k + 1) / (width + 1)
            runs += [(first + n * step, ratio, levels[n]) for n in range(width)]
    if not runs:
        return None
    scores, levels = np.zeros_like(planes), np.empty_like(planes)
    for at, ratio, level in runs:
        higher = ratio > scores.flat[at]
        scores.flat[at[higher]], levels.flat[at[higher]] = ratio[higher], level[higher]
    return scores, levels


def _cliffs(flat: np.ndarray, step: int, grain: Grain) -> np.ndarray:
    """Where a run may begin: far from the pixel before, and from the line of the two before."""
    a, b, c = flat[: -2 * step], flat[step:-step], flat[2 * step :]
    share = (_DEVIATIONS / 1.5) ** 2
    with np.errstate(over="ignore", invalid="ignore"):
        screen = np.minimum(b, c).clip(0) * np.float32(share * grain.gain)
        screen += np.float32(share * grain.base)
        at = np.flatnonzero(np.square(c - b) > screen)
        return at[np.square(c[at] + a[at] - 2 * b[at]) > screen[at]] + 2 * step
