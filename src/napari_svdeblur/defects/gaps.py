"""Zeros that mean "no data": dropped planes and lines, seams, wedges and corners.

Blurred light fades before it reaches zero. So zeros are a gap where the light beside them is as
bright as it is further in, and where chance cannot have left so many together.
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from .grain import Grain

_LEAST_SLAB = 16
# A level is clear of zero by so many deviations of its noise.
CLEAR = 4.5
# Among dim pixels, a gap must hold a square of this side, and this share of its rim must be lit.
_SQUARE, _LIT = 9, 0.3
_PLANE = (-2, -1)


def find_gaps(
    values: np.ndarray, valid: np.ndarray, grain: Grain, depth: int, area: int, foreign: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """The gaps, and those together with the pixels that interpolation has mixed with them.

    A blurred edge is up to `depth` pixels wide, and a gap that is no whole line has at least `area`
    pixels. `foreign` says that zero is far below the ground.
    """
    zero = (values == 0) & valid
    gaps = _frozen_planes(values, valid)
    if zero.any():
        light = valid & ~zero
        if not light.any():
            return (zero, zero) if foreign else None
        gaps |= _empty_slabs(values, zero, light, depth, foreign)
        if (rest := zero & ~gaps).any():
            gaps |= _regions(values, rest, valid & ~gaps, grain, depth, area, foreign)
            if foreign:  # What is left of a gap once its whole lines are taken.
                gaps = ndimage.binary_propagation(gaps, mask=zero | gaps)
    if not gaps.any():
        return None
    left_out = gaps | _mixed(values, gaps, valid & ~gaps, grain)
    return gaps & zero, left_out


def _frozen_planes(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Planes that were filled with one value, between planes that show something."""
    found = np.zeros(values.shape, bool)
    if values.ndim == 3 and values[0].size >= 256:
        corner = values[:, :16, :16].reshape(len(values), -1)
        noisy = np.mean(corner[:, 1:] != corner[:, :-1], axis=1) > 0.5
        for z in np.flatnonzero((corner == corner[:, :1]).all(axis=1) & (corner[:, 0] != 0)):
            if noisy.mean() > 0.5 and (values[z] == corner[z, 0]).all():
                found[z] = valid[z]
    return found


def _empty_slabs(
    values: np.ndarray, zero: np.ndarray, light: np.ndarray, depth: int, foreign: bool
) -> np.ndarray:
    """Whole planes, rows and columns."""
    found = np.zeros(values.shape, bool)
    for across in [*([_PLANE] if values.ndim == 3 else []), (-1,), (-2,)]:
        empty = zero.any(across, keepdims=True) & ~light.any(across, keepdims=True)
        size = values.size // empty.size
        if size < _LEAST_SLAB or not (empty & ~found).any():
            continue
        if not foreign:
            counts = np.count_nonzero(light, axis=across, keepdims=True)
            sums = np.sum(values, across, np.float64, keepdims=True, where=light)
            along = 0 if len(across) == 2 else -3 - across[0]
            profiles = [np.moveaxis(np.asarray(it), along, -1) for it in (empty, counts, abs(sums))]
            gone, counts, sums = profiles
            full = counts >= (lit := np.clip(0.4 * size, 25, 150))
            beside = gone[..., 1:] & full[..., :-1] | gone[..., :-1] & full[..., 1:]
            gone &= beside.any(axis=-1, keepdims=True)
            for line in map(tuple, np.argwhere(gone.any(axis=-1))):
                gone[line] = _abrupt(gone[line], counts[line], sums[line], depth, lit)
        found |= empty & zero
    return found


def _abrupt(
    empty: np.ndarray, counts: np.ndarray, sums: np.ndarray, depth: int, lit: float
) -> np.ndarray:
    """The runs of empty slabs that have full light on one side, in at least `lit` pixels each."""
    kept = np.zeros_like(empty)
    for (run,) in ndimage.find_objects(ndimage.label(empty)[0]):
        for side in (np.arange(run.stop, len(empty)), np.arange(run.start)[::-1]):
            side = side[~empty[side]][: 0 if empty[side][: depth // 2 + 1].any() else depth]
            if len(side) >= 3 and counts[side].min() >= lit:
                kept[run] |= sums[side[0]] >= 0.75 * sums[side[1:]].max()
    return kept


def _regions(
    values: np.ndarray,
    zero: np.ndarray,
    valid: np.ndarray,
    grain: Grain,
    depth: int,
    area: int,
    foreign: bool,
) -> np.ndarray:
    nothing = np.zeros_like(zero)
    near = grown(zero)
    rim = values[grown(near) & ~near & valid]
    if rim.size and np.mean(rim > CLEAR * grain.deviation(rim)) > 0.7:
        joined = np.ones((3, 3), bool)
        joined = np.pad(joined[np.newaxis], [(1, 1), (0, 0), (0, 0)]) if zero.ndim == 3 else joined
        labels = ndimage.label(zero, joined)[0]
        solid = zero & (np.bincount(labels.ravel()) >= area)[labels]
        if foreign:
            return solid
    elif np.count_nonzero(zero) < 0.9 * np.count_nonzero(valid):
        solid = ~grown(~zero & valid, _SQUARE // 2)
        solid = grown(solid, _SQUARE // 2) & zero if solid.any() else nothing
        # Among many scattered zeros, a few squares are chance.
        if np.count_nonzero(solid) < 0.05 * np.count_nonzero(zero):
            return nothing
    else:
        return nothing
    if not solid.any():
        return nothing
    _, second, third, *_, last = (np.abs(values[ring]) for ring in _rings(solid, valid, depth))
    # Islands of light, such as spots, have no inside.
    if last.size < max(0.4 * second.size, 30) or np.mean(second > 0) < _LIT:
        return nothing
    level = second.mean()
    return solid if level > max(0.85 * third.mean(), 0.65 * last.mean()) else nothing


def _mixed(values: np.ndarray, gaps: np.ndarray, valid: np.ndarray, grain: Grain) -> np.ndarray:
    """The rings around the gaps that are darker than the ring inside them."""
    rings, mixed = _rings(gaps, valid, 3), np.zeros_like(gaps)
    for outer, inner in pairwise(rings):
        if not (outer.any() and inner.any()):
            break
        # The darkest of each, since a specimen may be brighter further in.
        edge, inside = (np.quantile(values[ring], 0.1) for ring in (outer, inner))
        if abs(edge - inside) < max(grain.deviation(inside), 0.02 * abs(inside)):
            break
        mixed |= outer
    return mixed


def _rings(region: np.ndarray, valid: np.ndarray, count: int) -> list[np.ndarray]:
    rings = []
    for _ in range(count):
        wider = grown(region)
        rings.append(wider & ~region & valid)
        region = wider
    return rings


def grown(region: np.ndarray, steps: int = 1) -> np.ndarray:
    """By a pixel in each direction of its planes. Shifts are quicker than SciPy's filters."""
    for _ in range(steps):
        for axis in _PLANE:
            before, region = np.moveaxis(region, axis, -1), region.copy()
            after = np.moveaxis(region, axis, -1)
            after[..., 1:] |= before[..., :-1]
            after[..., :-1] |= before[..., 1:]
    return region
