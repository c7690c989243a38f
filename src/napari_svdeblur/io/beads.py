"""The table of beads on disk."""

import math

import numpy as np

from ..errors import InputError
from .failures import PathLike, as_path
from .outputs import check_output
from .tables import write_csv


def save_beads(path: PathLike, beads: np.ndarray, *, overwrite: bool = True) -> None:
    """Save the bead table of a calibration as CSV. A width that could not be measured is empty.

    Parameters
    ----------
    path
        The file to write, whose name ends in `.csv`.
    beads
        The `beads` of what `calibrate` returned.
    overwrite
        Whether an existing file is replaced.
    """
    path = as_path(path)
    names = beads.dtype.names if isinstance(beads, np.ndarray) else None
    if not names:
        raise InputError(f"Cannot save a {type(beads).__name__} as beads. Give calibration.beads.")
    check_table_name(path)
    check_output(path, overwrite=overwrite)
    write_csv(path, names, ([_cell(value) for value in row] for row in beads.tolist()))


def check_table_name(path: PathLike) -> None:
    if as_path(path).suffix.lower() != ".csv":
        raise InputError(f"Cannot save the bead table as {path}. End its name with .csv.")


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else float(f"{value:.6g}")
    return value
