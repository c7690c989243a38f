"""Tables for spreadsheets."""

import csv
from collections.abc import Iterable, Sequence

from .failures import PathLike
from .outputs import atomic


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table in which text stays text: no cell opens as a formula."""
    # The byte-order mark is what makes Excel read UTF-8.
    with (
        atomic(path) as partial,
        partial.open("w", newline="", encoding="utf-8-sig", errors="replace") as file,
    ):
        csv.writer(file).writerows([_cell(value) for value in row] for row in (header, *rows))


def _cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
