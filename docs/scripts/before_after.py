"""Make docs/images/before-after.png: python docs/scripts/before_after.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

import napari_svdeblur as sv

OUTPUT = Path(__file__).parents[1] / "images" / "before-after.png"
TOP, LEFT, SIDE = 262, 8, 112


def main() -> None:
    sample = sv.samples.filaments()
    images = {
        "Blurred, more towards the corners": sample.image.data,
        "Restored with the defaults": sv.restore(sample.image, sample.blur).image,
    }
    low, high = np.percentile(sample.truth, (1, 99))
    look = {"cmap": "inferno", "vmin": low, "vmax": high}
    figure = Figure(figsize=(10.4, 4.2), dpi=100, layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 2), images.items(), strict=True):
        axes.imshow(image, **look)
        axes.set_title(title)
        axes.set_axis_off()
        axes.add_patch(Rectangle((LEFT, TOP), SIDE, SIDE, fill=False, color="white"))
        inset = axes.inset_axes((0.58, 0, 0.42, 0.56), xticks=[], yticks=[])
        inset.imshow(image[TOP : TOP + SIDE, LEFT : LEFT + SIDE], **look)
        inset.spines[:].set(color="white", linewidth=2)
    figure.savefig(OUTPUT)
    Image.open(OUTPUT).convert("RGB").quantize(128).save(OUTPUT, optimize=True)


if __name__ == "__main__":
    main()
