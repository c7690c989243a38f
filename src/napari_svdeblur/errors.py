"""What the package raises and warns of."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


class SvdeblurWarning(UserWarning):
    """Something was done to the input, or is doubtful about the result."""


class Cancelled(Exception):
    """A callback stopped work that has no partial result to return."""


def warn(notes: Iterable[str]) -> None:
    """Issue each note as a warning, at the line that called the public function."""
    for note in notes:
        warnings.warn(note, SvdeblurWarning, stacklevel=3)


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest of them."""
    names = list(known)
    nearest = get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Use one of: {', '.join(names)}.")
