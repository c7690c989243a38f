"""`svdeblur restore`."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ..errors import InputError, SvdeblurWarning
from .console import FLAGS, progress, say, tell
from .optics import Typed, with_optics
from .options import Output, Overwrite, Scene, with_restore_options

if TYPE_CHECKING:
    from ..batch import Outcome, Recipe, Status

Inputs = Annotated[
    list[Path],
    Argument(help="Image files, or folders of them.", metavar="INPUT", readable=False),
]
Format = Annotated[
    str, Option("--format", help="The format in an output folder: tif, ome.tif, ome.zarr or png.")
]
Dtype = Annotated[
    str | None,
    Option(help="The type to store, such as uint16, or 'input'. Clipping is reported."),
]
Planes = Annotated[
    bool, Option("--planes", help="Each input folder is one stack of planes, not many images.")
]
Mask = Annotated[Path | None, Option(help="An image that is non-zero where a pixel is valid.")]
Scheduler = Annotated[
    str | None, Option(help="The address of a dask.distributed scheduler to compute on.")
]


@with_restore_options
@with_optics
def restore(
    inputs: Inputs,
    output: Output,
    options: dict[str, Any],
    typed: Typed,
    blur: Annotated[
        list[Path] | None,
        Option(
            help="A saved blur model (.npz) or an image of the PSF. Repeat it for each channel. "
            "Without it, each file's optics give the PSFs."
        ),
    ] = None,
    mask: Mask = None,
    scene: Scene = None,
    planes: Planes = False,
    suffix: Format = "tif",
    dtype: Dtype = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    report: Annotated[
        Path | None,
        Option(help="Write a page of HTML with pictures, resolution, warnings and methods."),
    ] = None,
) -> None:
    """Restore images, by their optics or with a given blur.

    The output is a file (.tif, .ome.tif, .ome.zarr, .png, .npy) for one input, or a folder for
    any number. Run the same command again to resume work that was interrupted.
    """
    from ..batch import Recipe
    from ..io import open_blurs
    from ..pipeline.rehearsal import compile_ahead

    compile_ahead()
    if report:
        from ..assessment.report import check_report_name

        check_report_name(report)
    if blur and typed.optics:
        raise InputError("--blur and the optics both give the blur. Leave out one of them.")
    model, notes = open_blurs(blur) if blur else (typed.optics, [])
    files = (*(blur or ()), *filter(None, [mask]))
    recipe = Recipe(model, options, mask and open_mask(mask), dtype, files=files, scale=typed.scale)
    with _cluster(scheduler):
        run_batch(
            inputs,
            output,
            recipe,
            overwrite,
            notes,
            report,
            scene=scene,
            planes=planes,
            suffix=suffix,
        )


def open_mask(path: Path) -> Any:
    from ..io import open_scenes

    scene = open_scenes(path)[0]
    # A mask takes its axes from the image, so it need not name any.
    return (scene.image()[0].data if scene.record else scene.data) != 0


def run_batch(
    inputs: Sequence[Path],
    output: Path,
    recipe: "Recipe",
    overwrite: bool,
    notes: Sequence[str] = (),
    page: Path | None = None,
    **choices: Any,
) -> None:
    """Run a batch and print what becomes of it. `choices` go to `batch.plan`.

    `notes` are on what all jobs share, and are printed with the first result.
    """
    from .. import batch
    from ..batch.jobs import names_a_file

    axes = recipe.options.get("axes")
    jobs = batch.plan(inputs, output, axes=axes, exclude=recipe.files, **choices)
    many = len(jobs) > 1 or not names_a_file(output)
    summary = None if names_a_file(output) else output / batch.SUMMARY
    pending = list(notes)
    # The outcomes carry the notes that would otherwise come as warnings.
    quiet = warnings.catch_warnings(action="ignore", category=SvdeblurWarning)
    with quiet, progress("Starting") as update:
        # Except those from a cluster's workers, and on the summary.
        warnings.filterwarnings("always", "In one tile|The summary", SvdeblurWarning)

        def report(status: "Status") -> None:
            place = f"{status.number}/{status.count} " if many else ""
            text = f"{place}{status.stage} {Path(status.job.name).name}"
            update(status.fraction, text, status.seconds_left)
            if status.outcome:
                _announce(status.outcome, pending)

        try:
            outcomes = batch.run(
                jobs,
                recipe,
                overwrite=overwrite,
                summary=summary,
                report=report,
                resume=many,
                phrases=FLAGS,
                page=page,
            )
        except KeyboardInterrupt:
            tell(["Run the same command again to go on."], "Interrupted")
            raise
    counts = Counter(outcome.state for outcome in outcomes)
    summary = next((it.summary for it in outcomes), summary)
    if many:
        tally = ", ".join(f"{count} {state}" for state, count in counts.items())
        say(f"{tally}. The summary is in {summary}" if summary else f"{tally}.")
    if counts["failed"]:
        raise typer.Exit(1)


def _announce(outcome: "Outcome", shared_notes: list[str]) -> None:
    job = outcome.job
    if outcome.state == "failed":
        tell([outcome.message], "Error")
    elif outcome.state == "skipped":
        say(f"Skipped {job.name}: {job.output} is done already")
    else:
        say(f"Restored {job.name} to {job.output} in {outcome.seconds:.1f} s")
        for choice in outcome.choices:
            say(f"  {choice}")
        tell([*shared_notes, *outcome.notes])
        shared_notes.clear()


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client

        client = Client(address)
    except ImportError as error:
        raise InputError(
            '--scheduler needs dask.distributed: pip install "napari-svdeblur[cluster]"'
        ) from error
    except (OSError, ValueError) as error:
        raise InputError(
            f"No scheduler answers at {address}. Give the address that dask scheduler printed, "
            "as in tcp://host:8786."
        ) from error
    with client:
        yield
