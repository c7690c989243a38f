"""Lists of numbers and of Zernike terms, as they are typed in a box or after a flag."""

import re

from ..errors import InputError
from ..psf.checks import finite
from ..psf.pupil import noll_index


def numbers(name: str, text: str) -> list[float]:
    """From "0, 0.15, 0.3"."""
    return [finite(name, part) for part in re.split(r"[,;\s]+", text.strip("[]() ,;"))]


def aberrations(text: str) -> dict[int | str, float]:
    """From "spherical=0.05, 7=0.02", by Noll index."""
    terms: dict[int | str, float] = {}
    for part in filter(str.strip, re.split("[,;]", text)):
        name, equals, size = (piece.strip() for piece in part.partition("="))
        if not equals:
            raise InputError(
                f"{part.strip()!r} is no Zernike term with its size. Write spherical=0.05, 7=0.02."
            )
        terms[noll_index(int(name) if name.isdecimal() else name)] = finite(name, size)
    return terms
