"""Pixels that no estimate should rest on, whatever put them there. They are still restored."""

import math

import numpy as np
from scipy import ndimage

from ..backend import threads
from ..backend.arrays import slabs
from .gaps import grown
from .grain import Grain

# A sharp step's fourth difference is three times its height, and white noise's about as large.
_STEP = 3.0
_DEVIATIONS = 7 * math.sqrt(70)
# Past this share of a block they are the image, and no defect.
_MOST = 0.15


def harshness(plane: np.ndarray) -> float:
    """A bound on the fourth difference of five pixels over their range, under this PSF."""
    padded = np.pad(plane / plane.max(), 4)
    return max(1.5, 1.6 * max(float(np.abs(np.diff(padded, 4, axis)).max()) for axis in (0, 1)))


def find_suspects(
    values: np.ndarray, valid: np.ndarray, grain: Grain, harsh: float
) -> np.ndarray | None:
    """Edges that the blur cannot have left, and what they enclose, if they outweigh the noise."""
    if harsh >= _STEP or min(values.shape[-2:]) < 16 or not valid.any():
        return None
    wild = np.zeros(values.shape, bool)

    def mark(part: slice) -> float:
        return _mark_edges(wild[part], values[part], valid[part], grain, harsh)

    energy = sum(threads.run(mark, slabs(values.shape)))
    if not energy:
        return None
    if energy < values.size * grain.deviation(float(np.median(values[valid][::7]))) ** 2 / 4:
        return None
    wild = grown(wild, 2)
    for plane in wild.reshape(-1, *wild.shape[-2:]):
        if plane.any():
            labels = ndimage.label(~plane)[0]
            plane |= (np.bincount(labels.ravel()) < 0.05 * plane.size)[labels]
    return wild if wild.mean() < _MOST else None


def _mark_edges(
    wild: np.ndarray, values: np.ndarray, valid: np.ndarray, grain: Grain, harsh: float
) -> float:
    """Returns their energy."""
    energy = 0.0
    for axis in (-2, -1):
        lines, counted, marks = (np.moveaxis(it, axis, -1) for it in (values, valid, wild))
        with np.errstate(invalid="ignore"):
            detail = np.abs(np.diff(lines, 4))
            if not (screened := detail > (least := _DEVIATIONS * math.sqrt(grain.base))).any():
                continue
            # Photon noise passes that screen in many pixels, and this one in few.
            spans = _over_fives(np.maximum, lines) - _over_fives(np.minimum, lines)
            *rest, first = np.nonzero(screened & (detail > least + harsh * spans))
        index = (*(it[:, None] for it in rest), first[:, None] + np.arange(5))
        runs, size = lines[index], detail[*rest, first].astype(float)
        allowed = _DEVIATIONS * grain.deviation(runs.min(axis=1)) + harsh * np.ptp(runs, axis=1)
        beyond = counted[index].all(axis=1) & (size > allowed)
        marks[*(it[beyond] for it in rest), first[beyond] + 2] = True
        energy += float(size[beyond] @ size[beyond]) / 70
    return energy


def _over_fives(pick: np.ufunc, lines: np.ndarray) -> np.ndarray:
    pairs = pick(lines[..., :-1], lines[..., 1:])
    return np.asarray(pick(pick(pairs[..., :-3], pairs[..., 2:-1]), lines[..., 4:]))
