"""`svdeblur estimate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .console import progress, say, tell
from .optics import Typed, with_optics
from .options import Axes, Output, Overwrite, Scene


@with_optics
def estimate(
    images: Annotated[
        list[Path],
        Argument(help="Images of one size from one instrument: files, or folders of planes."),
    ],
    output: Output,
    typed: Typed,
    mask: Annotated[
        Path | None, Option(help="An image that is non-zero where a pixel is valid.")
    ] = None,
    scene: Scene = None,
    axes: Axes = None,
    overwrite: Overwrite = False,
) -> None:
    """Estimate each channel's blur from the specimen alone, and save it as a model (.npz).

    Optics, from the file or from the flags, are refined.
    """
    from .. import io
    from ..image import resized
    from ..pipeline.specimen_blur import capture_of, each_channel
    from .restore import open_mask

    io.check_model_name(output)
    io.check_output(output, [*images, *filter(None, [mask])], overwrite)
    captures, valid = [], mask and open_mask(mask)
    for path in images:
        image, notes = io.open_image(path, scene=scene, axes=axes)
        captures.append(capture_of(resized(image, typed.scale), valid))
        tell(notes)
    with progress("Estimating") as update:
        blurs, notes, words = each_channel(captures, typed.optics, update)
    io.save_blur(output, blurs)
    for line in (*words, f"Saved {output}"):
        say(line)
    tell(notes)
