"""Which spots are single, whole, well exposed beads."""

from collections import Counter

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..psf.geometry import window
from .detection import Spots
from .frames import Frame

KEPT = "kept"
CLUMP = "clump"
NEIGHBOR = "close neighbour"
SATURATED = "saturated"
DIM = "dim"
CUT_OFF = "cut off"
BY_USER = "rejected by user"

REMEDIES = {
    CLUMP: "sonicate or dilute the beads",
    NEIGHBOR: "dilute the beads",
    SATURATED: "lower the exposure",
    DIM: "raise the exposure",
    CUT_OFF: "image a wider field, or more planes above and below the beads",
    BY_USER: "reject fewer",
}

SEPARATION = 2.5  # FWHMs to the nearest other spot
MARGIN = np.array([1.0, 1.8, 1.8])  # FWHMs to the edge, along Z, Y and X
MIN_SNR = 10  # of the whole spot, through a matched filter
MIN_BRIGHTNESS = 0.25  # of a typical bead's
MIN_MISFIT = 0.1  # relative error below which a shape is never called wrong
PEERS = 15  # nearby beads with which one is compared


def first_verdicts(frames: list[Frame], spots: Spots) -> np.ndarray:
    """The verdicts that need no model of the PSF. The later rule wins."""
    verdicts = np.full(len(spots), KEPT, dtype="U16")
    width = spots.typical(spots.width)
    light = spots.height * np.clip(spots.width, 0.7 * width, 2 * width).prod(axis=1)
    noise = np.array([frame.noise for frame in frames])[spots.frame]
    snr = spots.height * np.sqrt(spots.width.prod(axis=1)) / noise
    verdicts[separations(spots) < SEPARATION] = NEIGHBOR
    verdicts[(snr < MIN_SNR / 1.2) | (light < MIN_BRIGHTNESS * spots.typical(light))] = DIM
    # Where the haze of several beads meets it can form a spot, wide and much lower than they are.
    rows = np.flatnonzero(verdicts != DIM)
    heights = spots.height[rows]
    around = np.median(heights[_peers(spots.position[rows])], axis=1) if len(rows) else heights
    verdicts[rows[heights < 0.8 * MIN_BRIGHTNESS * around]] = DIM
    core = 2 * np.ceil(MARGIN[-len(width) :] * width - 0.5).astype(int) + 1
    core, top = core.tolist(), (2 * np.ceil(width).astype(int) + 1).tolist()
    pixels = np.rint(spots.position).tolist()
    for index, (number, pixel) in enumerate(zip(spots.frame, pixels, strict=True)):
        if not window(frames[number].valid, pixel, core).all():
            verdicts[index] = CUT_OFF
        elif window(frames[number].saturated, pixel, top).any():
            verdicts[index] = SATURATED
    return verdicts


def separations(spots: Spots) -> np.ndarray:
    """Distance in FWHMs to the nearest spot that is bright enough to matter."""
    width = spots.typical(spots.width)
    local = np.clip((spots.width / width).prod(axis=1) ** (1 / len(width)), 1, 1.5)
    nearest = np.full(len(spots), np.inf)
    rows, others = spots.neighbors(2 * SEPARATION * width)
    steps = (spots.position[others] - spots.position[rows]) / (width * local[rows, None])
    bright = spots.height[others] > 0.1 * spots.height[rows]
    np.minimum.at(nearest, rows[bright], np.linalg.norm(steps[bright], axis=1))
    return nearest


def misfits(stamps: np.ndarray, models: np.ndarray) -> np.ndarray:
    """Relative error of each stamp near its core, after smoothing away most of the noise."""
    axes = tuple(range(1, stamps.ndim))
    rest, core = (ndimage.gaussian_filter(it, 0.8, axes=axes) for it in (stamps - models, models))
    rest *= core > 0.02 * core.max(axes, keepdims=True)
    return np.sqrt((rest**2).sum(axes) / (core**2).sum(axes))


def clumps(places: np.ndarray, flux: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Spots that are much brighter than their peers, or of another shape, or somewhat both."""
    if len(flux) < 3:
        return np.zeros(len(flux), bool)
    peers = _peers(places)
    brightness = flux / np.median(flux[peers], axis=1)
    usual = np.median(misfit[peers], axis=1) / np.minimum(brightness, 1)
    misshapen = misfit > np.maximum(3 * usual, MIN_MISFIT)
    if len(flux) < PEERS // 2:
        return misshapen
    scatter = 1.48 * np.median(abs(np.log(brightness)))
    bright = brightness > max(1.55, np.exp(3 * scatter))
    return (
        misshapen | bright | ((brightness > 1.3) & (misfit > np.maximum(2 * usual, MIN_MISFIT / 2)))
    )


def _peers(places: np.ndarray) -> np.ndarray:
    """The rows of the nearest spots to each, itself included."""
    return KDTree(places).query(places, range(1, min(PEERS, len(places)) + 1))[1]


def summary(verdicts: np.ndarray) -> str:
    """How many spots were found and kept, and why the others were not."""
    counts = Counter(verdicts.tolist())
    kept = counts.pop(KEPT, 0)
    reasons = ", ".join(f"{verdict}: {count}" for verdict, count in counts.most_common())
    found = f"Found {len(verdicts)} bead{'s' * (len(verdicts) != 1)} and kept {kept}"
    return f"{found} ({reasons})." if reasons else f"{found}."


def remedy(verdicts: np.ndarray) -> str:
    """What would give more beads."""
    commonest = Counter(verdicts[verdicts != KEPT].tolist()).most_common(1)
    return "add more bead images" + "".join(f", or {REMEDIES[name]}" for name, _ in commonest)
