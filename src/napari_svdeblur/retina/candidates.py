"""Candidate PSFs from the optics of the eye and the instrument."""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, unknown_name, warn
from ..psf.checks import finite, positive
from ..psf.microscope import Microscope
from ..psf.pupil import NOLL, Aberrations, noll_index
from .spectrum import measurable, measure

INSTRUMENTS = ("flood", "confocal")
FOCAL_LENGTH = 16.7  # mm, of an emmetropic human eye, in air
DEFAULT_DEFOCUS = (0.0, 0.5)  # waves RMS: the cones' layer, and the light of the others
_MOST_DEFOCUS = 3.0  # waves RMS
_CUTOFFS = (0.2, 0.5)  # cycles per pixel


def retina_psfs(
    wavelength: float,
    pupil_diameter: float,
    pixel_size: float,
    defocus: Sequence[float] | None = None,
    *,
    instrument: str = "flood",
    pinhole: float = 1.0,
    aberrations: Aberrations | None = None,
    focal_length: float = FOCAL_LENGTH,
) -> np.ndarray:
    """Candidate PSFs for `restore_retina`: one for each depth in the retina.

    Parameters
    ----------
    wavelength
        In µm, such as 0.79.
    pupil_diameter
        At the eye, in mm.
    pixel_size
        On the retina, in µm. One degree is about 291 µm.
    defocus
        Of each candidate, in dioptres; 0.1 D is about 37 µm of depth. By default there are two
        candidates: in focus, and defocused by half a wave RMS.
    instrument
        "flood" for a flood-illuminated camera, "confocal" for a scanning ophthalmoscope.
    pinhole
        The confocal pinhole's diameter in Airy units.
    aberrations
        What the adaptive optics leave uncorrected, the same in all candidates: the RMS size in
        wavelengths of Zernike terms, by Noll index or by name as in `psf.widefield`.
    focal_length
        Of the eye, in mm.

    Returns
    -------
    numpy.ndarray
        Shape (candidates, rows, columns). Each sums to one.

    Examples
    --------
    >>> len(retina_psfs(0.85, 6.0, 0.8, defocus=[0, 0.15, 0.3]))
    3
    """
    if instrument not in INSTRUMENTS:
        raise unknown_name("instrument", instrument, INSTRUMENTS)
    pupil, pixel = positive("pupil_diameter", pupil_diameter), positive("pixel_size", pixel_size)
    na = pupil / (2 * positive("focal_length", focal_length))
    if not 0.01 < na < 0.7:
        raise InputError(
            f"No eye has a pupil of {pupil:g} mm and a focal length of {focal_length} mm. "
            "Give both in mm."
        )
    eye = Microscope.checked(na, wavelength, pinhole=pinhole if instrument == "confocal" else None)
    if not 0.02 < pixel * na / eye.wavelength < 5:
        raise InputError(
            f"Pixels of {pixel:g} µm are out of scale with a resolution of "
            f"{eye.wavelength / (2 * na):.2g} µm. Give pixel_size in µm on the retina."
        )
    waves_per_dioptre = (pupil / 2) ** 2 / (4 * math.sqrt(3) * eye.wavelength)
    waves = DEFAULT_DEFOCUS if defocus is None else _waves(defocus, waves_per_dioptre)
    psfs = _family(eye, pixel, waves, aberrations or {})
    warn(eye.sampling_notes((pixel, pixel)))
    return psfs


def default_psfs(frame: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The default family of a flood camera whose cut-off lies well past the frame's detail.

    Detail sinks into the noise long before the cut-off. One that is set too high only sharpens
    less, but one set too low turns noise into spots.
    """
    cutoff = _CUTOFFS[1]
    if measurable(valid):
        spectrum = measure(frame, valid, np.ones((1, 1, 1)))
        if spectrum.band:
            cutoff = float(np.clip(1.75 * spectrum.frequency[spectrum.band - 1], *_CUTOFFS))
    eye = Microscope.checked(na=0.2, wavelength=0.8)  # only their ratio to the pixel matters
    return _family(eye, cutoff * eye.wavelength / (2 * eye.na), DEFAULT_DEFOCUS, {})


def _waves(defocus: Sequence[float], per_dioptre: float) -> list[float]:
    listed = defocus if np.iterable(defocus) and not isinstance(defocus, str) else [defocus]
    waves = [finite("defocus", each) * per_dioptre for each in listed]
    if not waves or max(map(abs, waves)) > _MOST_DEFOCUS:
        raise InputError(
            f"defocus={defocus!r} is not valid. Give one value for each candidate, in dioptres, "
            f"within ±{_MOST_DEFOCUS / per_dioptre:.2g} for this pupil."
        )
    return waves


def _family(
    eye: Microscope, pixel: float, defocus: Sequence[float], aberrations: Aberrations
) -> np.ndarray:
    shared = {noll_index(term): finite(str(term), size) for term, size in aberrations.items()}
    focus = NOLL["defocus"]
    fronts: list[dict] = [{**shared, focus: shared.get(focus, 0) + waves} for waves in defocus]
    shape = max(eye.shape_for((pixel, pixel), None, 0, front) for front in fronts)
    return np.array([eye.psf((pixel, pixel), shape, 0, front) for front in fronts])
