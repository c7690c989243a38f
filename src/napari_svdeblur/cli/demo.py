"""`svdeblur demo`."""

import time
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..errors import InputError
from .console import progress, say
from .options import Overwrite

DEFAULT = Path("svdeblur-demo.png")
_CAPTION, _GAP, _ZOOM = 34, 8, 3


def demo(
    output: Annotated[Path, Option("--output", "-o", help="The PNG file to write.")] = DEFAULT,
    overwrite: Overwrite = False,
) -> None:
    """Restore a sample image, and save a before-and-after picture."""
    import numpy as np
    from skimage.metrics import peak_signal_noise_ratio

    from .. import samples
    from ..io import atomic, check_output
    from ..pipeline import restore
    from ..pipeline.rehearsal import compile_ahead

    output = output / DEFAULT if output.is_dir() or not output.suffix else output
    if output.suffix.lower() != ".png":
        raise InputError(f"The demo saves a PNG, and not {output}. End the name with .png.")
    # The demo's own file is replaced, so that it can be run twice.
    output = check_output(output, overwrite=overwrite or output == DEFAULT)
    compile_ahead()
    sample = samples.filaments()
    truth: Any = sample.truth
    with progress("Restoring") as update:
        began = time.perf_counter()
        result = restore(sample.image, sample.blur, callback=lambda now: update(now.fraction))
        seconds = time.perf_counter() - began
    low, high = np.percentile(truth, (1, 99)).tolist()
    panels = {}
    for title, image in (("Blurred", sample.image.data), ("Restored", result.image)):
        score = peak_signal_noise_ratio(
            truth.astype(float), image.astype(float), data_range=np.ptp(truth)
        )
        panels[f"{title}: {score:.1f} dB"] = (image - low) / (high - low)
    with atomic(output) as partial:
        _side_by_side(panels).save(partial, "PNG")
    say(f"Restored simulated filaments whose blur grows towards the corners, in {seconds:.1f} s.")
    say(f"{'. '.join(panels)} (PSNR against the sharp original).")
    say(f"Saved the picture as {output}")


def _side_by_side(panels: dict[str, Any]) -> Any:
    """Images from 0 to 1 under their captions, each with its lower edge enlarged below."""
    from PIL import Image, ImageDraw, ImageFont

    height, width = next(iter(panels.values())).shape
    strip = height // 2
    size = (len(panels) * (width + _GAP) + _GAP, _CAPTION + height + strip + 2 * _GAP)
    sheet = Image.new("L", size, "white")
    detail = (width / 2, height - strip / _ZOOM, width / 2 + width / _ZOOM, height)
    for number, (caption, image) in enumerate(panels.items()):
        left = _GAP + number * (width + _GAP)
        panel = Image.fromarray((image.clip(0, 1) * 255).round().astype("uint8"))
        ImageDraw.Draw(sheet).text((left, 6), caption, "black", ImageFont.load_default(20))
        sheet.paste(panel, (left, _CAPTION))
        enlarged = panel.resize((width, strip), Image.Resampling.NEAREST, detail)
        sheet.paste(enlarged, (left, _CAPTION + height + _GAP))
    return sheet
