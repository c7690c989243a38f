"""Each result's resolution and warnings for the summary, and its page."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..image import Image
from ..io import open_image
from ..pipeline import Result
from .jobs import Job

if TYPE_CHECKING:
    from ..assessment import Report

COLUMNS = ("resolution before", "resolution after", "unit", "residual", "warnings")


def page_for(job: Job, path: Path | None, several: bool) -> Path | None:
    """Of several images, each has its output's name added."""
    own = job.output.name.removesuffix(job.output.suffix).removesuffix(".ome")
    return path.with_stem(f"{path.stem}_{own}") if path and several else path


def checked(
    job: Job, image: Image, result: Result, mask: Any, page: Path | None
) -> "Report | None":
    """Of the output as it was written, since a lazy result would be computed again."""
    from ..assessment import assess

    try:
        stored = open_image(job.output)[0].data
    except InputError:  # A bare array does not keep its axes.
        stored = None
    if stored is not None and stored.shape == image.shape:
        result = replace(result, image=stored)
    try:
        report = assess(image, result, mask=mask)
    except InputError:
        if page:
            raise
        return None
    if page:
        report.save(page, title=Path(job.name).name)
    return report


def columns(report: "Report") -> dict[str, object]:
    def rounded(figures: Any) -> object:
        row = [
            float(f"{it:.3g}") if it == it else None
            for it in (figures if isinstance(figures, tuple) else [figures])
        ]
        return row[0] if len(row) == 1 else tuple(row)

    before, after = rounded(report.resolution_before), rounded(report.resolution_after)
    row = before, after, report.unit, rounded(report.residual), " ".join(report.warnings)
    return dict(zip(COLUMNS, row, strict=True))
