"""A circular pupil, its Zernike aberrations, and the intensity that it forms."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from ..errors import InputError, unknown_name
from .checks import finite

NOLL = {
    "defocus": 4,
    "oblique astigmatism": 5,
    "astigmatism": 6,
    "coma y": 7,
    "coma x": 8,
    "trefoil y": 9,
    "trefoil x": 10,
    "spherical": 11,
}
MAX_NOLL = 231  # radial order 20

Aberrations = Mapping[int | str, float]


def noll_index(term: int | str) -> int:
    """The Noll index of a term given by index or by name."""
    if isinstance(term, str):
        name = term.strip().lower().replace("_", " ")
        if name not in NOLL:
            raise unknown_name("Zernike term", term, NOLL)
        return NOLL[name]
    if not isinstance(term, int | np.integer) or not 1 <= term <= MAX_NOLL:
        raise InputError(f"{term!r} is no Zernike term. Give a Noll index from 1 to {MAX_NOLL}.")
    return int(term)


def orders(index: int) -> tuple[int, int]:
    """Radial and azimuthal order of a Noll index. A negative azimuthal order is a sine term."""
    n = (math.isqrt(8 * index - 7) - 1) // 2
    place = index - n * (n + 1) // 2
    m = 2 * ((place + n % 2) // 2) - n % 2
    return n, -m if index % 2 else m


def zernike(term: int | str, rho: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """A Zernike polynomial with unit RMS over the unit disk. `theta` runs from +X towards +Y."""
    n, signed = orders(noll_index(term))
    m = abs(signed)
    radial = rho**m * special.eval_jacobi((n - m) // 2, 0, m, 2 * rho**2 - 1)
    angular = np.sin(m * theta) if signed < 0 else np.cos(m * theta)
    return math.sqrt((n + 1) * (2 if m else 1)) * radial * angular


class Pupil:
    """The unit disk sampled on a square grid.

    Attributes
    ----------
    rho, theta
        Polar coordinates of the samples; `rho` stops at one.
    aperture
        The part of each sample that lies inside the disk.
    """

    def __init__(self, samples: int = 128) -> None:
        self._axis = (np.arange(samples) + 0.5) * 2 / samples - 1
        y, x = np.ix_(self._axis, self._axis)
        radius = np.hypot(y, x)
        self.rho, self.theta = np.minimum(radius, 1.0), np.arctan2(y, x)
        self.aperture = np.clip((1 - radius) * samples / 2 + 0.5, 0, 1)

    def wavefront(self, aberrations: Aberrations) -> np.ndarray:
        """The sum of Zernike terms, in the units of their RMS coefficients."""
        if not isinstance(aberrations, Mapping):
            raise InputError("Give aberrations by Zernike term, as in {'spherical': 0.05}.")
        total = np.zeros_like(self.rho)
        for term, size in aberrations.items():
            total += finite(f"Zernike term {term}", size) * zernike(term, self.rho, self.theta)
        return total

    def intensity(
        self,
        waves: np.ndarray,
        coordinates: Sequence[np.ndarray],
        amplitude: np.ndarray | float = 1.0,
    ) -> np.ndarray:
        """The image of a point, one at the peak for a clear and perfect pupil.

        `waves` is the wavefront in wavelengths, with any leading axes. `coordinates` are the y and
        x of the pixels in units of wavelength / NA; the pattern repeats every `samples / 2` units.
        The Fourier transform is two matrix products, so any pixel size is sampled exactly.
        """
        rows, columns = (np.exp(-2j * np.pi * np.outer(c, self._axis)) for c in coordinates)
        field = rows @ (self.aperture * amplitude * np.exp(2j * np.pi * waves)) @ columns.T
        return (field.real**2 + field.imag**2) / self.aperture.sum() ** 2
