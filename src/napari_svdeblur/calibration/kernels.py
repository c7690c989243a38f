"""From averaged bead images to PSFs."""

import numpy as np
from scipy import fft, ndimage, special

from ..errors import InputError
from ..psf.cleaning import denoised
from ..psf.geometry import resized, support
from ..psf.measured import MEASURED_LOSS
from .stages import Stage

REGULARIZATION = 0.01  # of the division by the bead's spectrum; it amplifies fivefold at most


def check_diameter(diameter: float, width: np.ndarray) -> list[str]:
    """Refuse a bead that is wider than its own image, whose lateral FWHM is `width` µm."""
    narrowest = float(width.min())
    if diameter > 1.3 * narrowest:
        raise InputError(
            f"Beads of {diameter:g} µm cannot give spots only {narrowest:.3g} µm wide. "
            "Give the diameter in µm (0.2 for 200 nm), and check the pixel size."
        )
    if diameter > 0.8 * narrowest:
        return [
            f"Beads of {diameter:g} µm are nearly as wide as their image, so they say little of "
            "the PSF's finest detail. Smaller beads would do better."
        ]
    return []


def finished(
    images: np.ndarray, noises: np.ndarray, diameter: np.ndarray | None, stage: Stage
) -> np.ndarray:
    """Non-negative PSFs of one shape, freed of noise and of a bead `diameter` pixels wide."""

    def finish(node: int) -> np.ndarray:
        psf = _cleaned(images[node].astype(float), noises[node])
        return psf if diameter is None else _without_bead(psf, diameter)

    psfs = stage.map(finish, range(len(images)))
    shape = np.max([support(psf, MEASURED_LOSS) for psf in psfs], axis=0)
    return np.array([resized(psf, shape) for psf in psfs])


def _cleaned(image: np.ndarray, noise: float) -> np.ndarray:
    """Drop the frequencies, and then the places, that hold nothing but noise."""
    spectrum = fft.fftn(image)
    power = ndimage.uniform_filter(abs(spectrum) ** 2, 5, mode="wrap")
    response = np.clip(1 - 1.5 * image.size * noise**2 / np.maximum(power, 1e-30), 0, 1)
    return denoised(fft.ifftn(spectrum * response).real, noise * np.sqrt(np.mean(response**2)))


def _without_bead(image: np.ndarray, diameter: np.ndarray) -> np.ndarray:
    """Divide out a solid sphere. In 2D the same spectrum is that of its projection."""
    padded = np.pad(image, 8, mode="edge")
    frequencies = np.ix_(*(fft.fftfreq(n) * d for n, d in zip(padded.shape, diameter, strict=True)))
    phase = np.maximum(np.pi * np.sqrt(sum(f**2 for f in frequencies)), 1e-6)
    sphere = 3 * special.spherical_jn(1, phase) / phase
    response = sphere * (1 + REGULARIZATION) / (sphere**2 + REGULARIZATION)
    sharp = resized(fft.ifftn(fft.fftn(padded) * response).real, image.shape)
    return np.clip(sharp, 0, None) * (image > 0)
