"""Whatever goes wrong with a file becomes one line that names it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """`path` as a Path, with `~` expanded."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else ""
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{path!r:.80} is not a path. Give the name of a file or folder.")
    return Path(os.path.expanduser(text))


def cause(error: BaseException) -> str:
    """What an exception says, as one short phrase."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split())[:200].rstrip(".")


def damaged(path: Path, why: str) -> InputError:
    return InputError(f"Cannot read {path}: {why}. Copy or export the file again.")


def too_new(path: Path, version: object, known: object) -> InputError:
    return InputError(
        f"{path} has format version {version}, which is newer than the {known} that this "
        "release reads. Upgrade with: pip install -U napari-svdeblur"
    )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Parsers raise all manner of things on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(
                f"Cannot read {path}: {cause(error)}. Check the path and its permissions."
            ) from error
        raise damaged(path, f"it is damaged or cut short ({cause(error)})") from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {cause(error)}. Choose a folder that you can write to, "
            "on a disk with room."
        ) from error
