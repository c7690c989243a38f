"""Background, noise and stray beads in a measured PSF."""

import numpy as np
from scipy import ndimage

from ..backend.holes import nearest_filled
from .measure import peak_index

SCALES = (1.0, 2.0, 4.0)  # of the smoothing that finds faint wings, in pixels


def count_step(values: np.ndarray) -> float:
    """The smallest difference between values, which is one count in a digitised image."""
    levels = np.unique(values)
    return float(np.diff(levels).min()) if len(levels) > 1 else 0.0


def inliers(values: np.ndarray, step: float = 0.0) -> np.ndarray:
    """The values without outliers. One count of `step` is never an outlier, however rare.

    Their mean is a level that, unlike a median, is not off by up to half a count.
    """
    low, middle, high = np.percentile(values, [16, 50, 84])
    return values[abs(values - middle) <= max(2 * (high - low), 2.5 * step)]


def flat_background(psf: np.ndarray) -> tuple[float, float] | None:
    """Level and noise of the floor under a PSF, or None if it has no flat floor.

    A floor is as high halfway out as in the far corners, which the wings of a PSF are not, and
    a peak stands well clear of it, which is not so in a box or a random kernel. It is judged in
    the plane of focus, since the other planes of a stack may be filled with haze.
    """
    smooth = ndimage.gaussian_filter(psf, 1.0) if min(psf.shape[-2:]) >= 11 else psf
    *z, y, x = peak_index(smooth)
    plane, smooth = psf[tuple(z)], smooth[tuple(z)]
    if min(plane.shape) < 5:
        return None
    distance = _distance_from(y, x, plane.shape)
    inner, middle, outer, last = np.percentile(distance, [55, 70, 80, 95])
    far, nearer = distance >= outer, (distance >= inner) & (distance <= middle)
    if not nearer.any():
        return None
    step = count_step(plane[far])
    dark = inliers(plane[far], step)
    floor, noise = float(dark.mean()), float(dark.std())
    slope = abs(inliers(plane[nearer], step).mean() - floor)
    height = smooth.max() - floor
    # In a tight crop the wings reach halfway out, and only the corners show the floor.
    tight = floor > 0.01 * height and abs(plane[distance >= last].mean() - floor) < 0.1 * floor
    if slope > 0.3 * abs(floor) and not tight:
        return None
    if height <= 10 * max(slope, inliers(smooth[far]).std()):
        return None
    if plane.size < 100 and noise > 0.01 * height:
        return None
    if z and noise > 0:  # other planes sharpen the estimate, as far as they are free of haze
        floors = np.array([inliers(each[far], step).mean() for each in psf])
        floor = float(floors[abs(floors - floor) <= 4 * noise / np.sqrt(far.sum())].mean())
    return floor, noise


def denoised(psf: np.ndarray, noise: float) -> np.ndarray:
    """The light that stands clear of white noise, the fainter the more smoothed.

    Clipping at zero would turn noise into a pedestal that can outweigh the PSF. Instead each
    scale takes what is significant in the remainder, exceeds the unevenness of the far
    background, and joins on to what was found before.
    """
    if noise <= 0:
        return np.clip(psf, 0, None)
    seeds = psf >= min(max(6 * noise, 0.1 * psf.max()), psf.max())
    found = np.where(_joined(psf > 2.5 * noise, seeds) | seeds, psf, 0.0)
    *_, y, x = peak_index(psf)
    distance = np.broadcast_to(_distance_from(y, x, psf.shape[-2:]), psf.shape)
    far = (psf != 0) & (distance >= np.percentile(distance[psf != 0], 60))
    for scale in SCALES:
        sigmas = [scale if size > 1 else 0 for size in psf.shape]
        rest = ndimage.gaussian_filter(np.where(found > 0, 0.0, psf), sigmas)
        share = ndimage.gaussian_filter((found <= 0).astype(float), sigmas)
        floor = noise / (2 * np.sqrt(np.pi) * scale) ** (np.count_nonzero(sigmas) / 2)
        limit = np.maximum(3 * floor * np.sqrt(share), 1.5 * np.percentile(rest[far], 95) * share)
        faint = _joined((rest > limit) | (found > 0), found > 0) & (found <= 0)
        found[faint] = rest[faint] / share[faint]
    return found


def without_neighbors(psf: np.ndarray, noise: float) -> tuple[np.ndarray, int]:
    """The spot nearest the middle alone, and the number of other spots that were removed."""
    view = ndimage.gaussian_filter(psf, 0.7).reshape(-1, *psf.shape[-2:]).max(axis=0)
    labels, count = ndimage.label(view > max(0.08 * view.max(), 2 * noise), np.ones((3, 3)))
    heights = np.array([view[labels == label].max() for label in range(1, count + 1)])
    spots = 1 + np.flatnonzero(heights > max(0.15 * view.max(), 4 * noise))
    if len(spots) < 2:
        return psf, 0
    places = np.array(ndimage.maximum_position(view, labels, spots))
    chosen = spots[np.argmin(np.linalg.norm(places - np.array(view.shape) // 2, axis=1))]
    owners = nearest_filled(labels, np.isin(labels, spots))
    return psf * (owners == chosen), len(spots) - 1


def _distance_from(y: int, x: int, shape: tuple[int, ...]) -> np.ndarray:
    rows, columns = np.indices(shape)
    return np.hypot((rows - y) / shape[0], (columns - x) / shape[1])


def _joined(region: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    labels, _ = ndimage.label(region)
    return np.isin(labels, np.unique(labels[seeds & region]))
