"""What is measured in a frame: power in rings of spatial frequency, in cycles per pixel."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import scipy  # loads `signal` on first use
from scipy import fft, ndimage, special

from ..backend.fft import transfer
from ..backend.holes import nearest_filled
from .cones.survey import orders

TAPER = 0.25  # share of each side under the window's slopes
MASK_TAPER = 16  # pixels over which the window rises from a masked area
RING_GROWTH = 0.025  # a ring is one sample wide, or this share of its radius
SMALLEST_SIDE = 32
LARGEST_SIDE = 2048  # more adds time, and little else
NOISE_BAND = 0.4  # beyond this frequency a well-sampled frame holds only noise
ILLUMINATION_RINGS = 5
FIRST_RING = 1.5  # in samples; uneven illumination rules the ones below
_ORDER_SIDE = 384
_ORDER_FREQUENCIES = np.geomspace(0.04, 0.33, 14)


@dataclass(frozen=True)
class Spectrum:
    """Ring averages of a frame's periodogram, and of what the candidates would do to it.

    Attributes
    ----------
    frequency, power, samples
        Each ring's mean frequency, its mean power, and how many independent samples it averages.
    noise
        The power of the white noise.
    band
        How many rings, from the first, hold the signal.
    cross
        Shape (candidates, candidates, rings). A mix w passes the share wᵀ·cross·w of the power.
    envelope
        The power, in the lowest rings, of the local contrast of the finest detail.
    coherence
        The squared coherence of that local contrast with the frame.
    order
        In each ring, how like a mosaic of that spacing the frame is, from 0 to about 0.6. No blur
        changes it much. It is measured only where there are candidates to tell apart.
    """

    frequency: np.ndarray
    power: np.ndarray
    samples: np.ndarray
    noise: float
    band: int
    cross: np.ndarray
    envelope: np.ndarray
    coherence: float
    order: np.ndarray

    def passed(self, weights: np.ndarray) -> np.ndarray:
        """The share of the power that each mix, a row of `weights`, passes in each ring."""
        pairs = weights[..., :, None] * weights[..., None, :]
        flat = self.cross.reshape(-1, len(self.frequency))
        return np.maximum(pairs.reshape(*weights.shape[:-1], -1) @ flat, 1e-12)


def measurable(valid: np.ndarray) -> bool:
    return min(valid.shape) >= SMALLEST_SIDE and int(valid.sum()) >= SMALLEST_SIDE**2


def measure(frame: np.ndarray, valid: np.ndarray, psfs: np.ndarray) -> Spectrum:
    """The spectrum of the valid part of a frame, for candidates of shape (count, rows, columns)."""
    part = _middle(valid)
    frame, window = nearest_filled(frame[part], valid[part]).astype(float), _window(valid[part])
    rings = _Rings(window)
    transform = rings.transform(frame)
    power = rings.power(transform, transform)
    far = rings.frequency > NOISE_BAND
    noise = float(np.average(power[far], weights=rings.samples[far]))
    cross = np.empty((len(psfs), len(psfs), len(power)))
    lags = _autocorrelation(window, psfs.shape[1:])
    for i, j in combinations_with_replacement(range(len(psfs)), 2):
        pair = scipy.signal.fftconvolve(psfs[i], psfs[j, ::-1, ::-1])
        cross[i, j] = cross[j, i] = rings.of_lags(pair * lags)
    band = _band(power, noise, rings.samples, np.einsum("iir->ir", cross).max(axis=0))
    envelope, coherence, order = np.empty(0), 0.0, np.zeros_like(power)
    if band:
        edge = rings.frequency[band - 1]
        contrast = rings.transform(_local_contrast(frame, rings.frequency, power, noise, edge))
        low = rings.frequency < edge / 3
        envelope = rings.power(contrast, contrast)[low]
        shared = rings.power(transform, contrast)[low] ** 2 / (envelope * power[low])
        coherence = float(np.average(shared, weights=rings.samples[low])) if low.any() else 0.0
        if len(psfs) > 1:
            order = _order(frame, valid[part], rings.frequency, edge)
    return Spectrum(
        rings.frequency, power, rings.samples, noise, band, cross, envelope, coherence, order
    )


def _order(frame: np.ndarray, valid: np.ndarray, frequency: np.ndarray, edge: float) -> np.ndarray:
    part = _middle(valid, _ORDER_SIDE)
    seen = _ORDER_FREQUENCIES[edge > _ORDER_FREQUENCIES]
    found = np.zeros_like(_ORDER_FREQUENCIES)
    found[: len(seen)] = orders(frame[part], valid[part], seen)
    return np.interp(frequency, _ORDER_FREQUENCIES, found.clip(0, 0.65))


def _band(power: np.ndarray, noise: float, samples: np.ndarray, passed: np.ndarray) -> int:
    """How many rings reach to the last one with signal; none if the frame is featureless."""
    # Power that no candidate could have passed is noise, whatever its colour.
    clear = (passed > 1e-5) & (power > noise * (1.3 + 4 / np.sqrt(samples)))
    # Smooth illumination fills the first rings by itself, and its rounding adds a little.
    detail = (clear & (power > 3 * noise))[ILLUMINATION_RINGS:]
    return int(np.flatnonzero(clear)[-1]) + 1 if np.count_nonzero(detail) >= 3 else 0


class _Rings:
    """Periodograms under one window, averaged in rings.

    They are taken of the gradient, whose spectrum is nearly flat. So little power leaks between
    rings that the window can keep most of the frame.
    """

    def __init__(self, window: np.ndarray) -> None:
        self._window = window / np.sqrt(np.sum(window**2))
        self._shape = tuple(fft.next_fast_len(n, real=True) for n in window.shape)
        fy, fx = fft.fftfreq(self._shape[0])[:, None], fft.rfftfreq(self._shape[1])
        radius = np.hypot(fy, fx)
        step = 1 / min(self._shape)
        edges = [FIRST_RING * step]
        while edges[-1] < 0.5:
            edges.append(edges[-1] + max(step, RING_GROWTH * edges[-1]))
        ring = np.searchsorted(edges, radius) - 1
        self._used = (ring >= 0) & (ring < len(edges) - 1) & ((fx > 0) | (fy > 0))
        self._ring = ring[self._used]
        self._count = np.bincount(self._ring)
        self._response = 4 * np.sin(np.pi * fy) ** 2 + 4 * np.sin(np.pi * fx) ** 2
        self._gradient = self._mean(self._response)
        self.frequency = self._mean(radius)
        self.samples = self._count / (radius.shape[0] * self._shape[1] * np.sum(self._window**4))

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._ring, values[self._used]) / self._count

    def transform(self, frame: np.ndarray) -> np.ndarray:
        """The Fourier transforms of both differences, less their means."""
        slopes = np.stack([np.diff(frame, axis=0)[:, :-1], np.diff(frame, axis=1)[:-1]])
        slopes -= np.tensordot(slopes, self._window)[:, None, None] / self._window.sum()
        return fft.rfft2(slopes * self._window, self._shape)

    def power(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The cross power of two frames in each ring, from their transforms."""
        return self._mean((first * second.conj()).real.sum(axis=0)) / self._gradient

    def of_lags(self, correlation: np.ndarray) -> np.ndarray:
        """The ring averages of the spectrum of a centred correlation of any size."""
        spectrum = transfer(correlation, self._shape).real
        return self._mean(spectrum * self._response) / self._gradient


def _middle(valid: np.ndarray, side: int = LARGEST_SIDE) -> tuple[slice, ...]:
    """At most `side` pixels a side, about a valid pixel amid the others."""
    rows = np.flatnonzero(valid.any(axis=1))
    row = rows[len(rows) // 2]
    columns = np.flatnonzero(valid[row])
    middle = np.array([row, columns[len(columns) // 2]])
    starts = np.minimum(middle - side // 2, np.subtract(valid.shape, side)).clip(0)
    return tuple(slice(start, start + side) for start in starts)


def _window(valid: np.ndarray) -> np.ndarray:
    """A window on the differences that falls to zero at the edges and at masked areas."""
    window = np.outer(*(scipy.signal.windows.tukey(n + 1, TAPER)[1:-1] for n in valid.shape))
    # Specks are filled in: tapering round each of them would leave nothing of the frame.
    outside = ndimage.maximum_filter(ndimage.minimum_filter(~valid, 5), 5)[:-1, :-1]
    if outside.any() and not outside.all():
        depth = np.minimum(ndimage.distance_transform_edt(~outside) / MASK_TAPER, 1)
        window *= np.sin(np.pi / 2 * depth) ** 2
    return window


def _autocorrelation(window: np.ndarray, reach: tuple[int, ...]) -> np.ndarray:
    """The window's autocorrelation at lags shorter than `reach`: it smooths every spectrum."""
    shape = [fft.next_fast_len(n + k, real=True) for n, k in zip(window.shape, reach, strict=True)]
    circular = fft.irfft2(np.abs(fft.rfft2(window, shape)) ** 2, shape)
    return circular[np.ix_(*(np.arange(1 - k, k) for k in reach))] / circular[0, 0]


def _local_contrast(
    frame: np.ndarray, frequency: np.ndarray, power: np.ndarray, noise: float, edge: float
) -> np.ndarray:
    """The local amplitude of the whitened detail, which lies between a third of `edge` and it."""
    smooth = np.exp(ndimage.gaussian_filter1d(np.log(power), 2))
    passed = np.maximum(1 - noise / smooth, 0) * special.expit((frequency / edge - 0.3) / 0.05)
    radius = np.hypot(*np.ix_(*(np.arange(n) / (2 * n) for n in frame.shape)))
    response = np.interp(radius, frequency, passed / np.sqrt(smooth))
    detail = fft.idctn(fft.dctn(frame - frame.mean()) * response)
    return np.sqrt(ndimage.gaussian_filter(detail**2, 0.2 / edge))
