"""Make the pictures that open the manual's pages: python docs/scripts/tasks.py"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import napari_svdeblur as sv

FOLDER = Path(__file__).parents[1] / "images"
CORNER = np.s_[250:378, 8:136]


def panels(images: dict[str, Any], height: float = 3.15, **look: Any) -> Any:
    """A row of titled pictures, on the grey scale of the last unless `look` gives another."""
    arrays = [np.asarray(image) for image in images.values()]
    low, high = np.nanpercentile(arrays[-1], (0.5, 99.7))
    figure = Figure(figsize=(8.4, height), dpi=100, layout="constrained")
    row = figure.subplots(1, len(images))
    for axes, title, array in zip(row, images, arrays, strict=True):
        axes.imshow(array, **{"cmap": "gray", "vmin": low, "vmax": high, **look})
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    return row


def save(name: str, row: Any) -> None:
    path = FOLDER / f"{name}.png"
    row[0].figure.savefig(path)
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )


def psf() -> None:
    spot = sv.psf.airy(1.3, 0.52, 0.015, 81)
    spot /= spot.max()
    pictures = {"A point of light": spot == 1, "Its image: the PSF": spot**0.5, "": spot}
    row = panels(pictures, vmin=0, vmax=1)
    plot, x = row[-1], 0.015 * np.arange(-40, 41)
    plot.clear()
    plot.plot(x, spot[40], "k")
    half = np.interp(0.5, spot[40, 28:41], x[28:41])
    plot.annotate("", (half, 0.5), (-half, 0.5), arrowprops={"arrowstyle": "<->", "color": "C3"})
    plot.text(0.04 - half, 0.48, "FWHM", color="C3")
    plot.set(aspect="auto", xlabel="µm", yticks=[0, 0.5, 1])
    plot.set_title("A line through it", fontsize=11)
    save("psf", row)


def optics() -> None:
    voxel, shape = 0.04, (101, 101, 101)
    psfs = {
        "Widefield": sv.psf.widefield(1.3, 0.52, (voxel,) * 3, shape),
        "Confocal": sv.psf.confocal(1.3, 0.52, (voxel,) * 3, shape),
        "Widefield, 5 µm into water": sv.psf.widefield(
            1.3, 0.52, (voxel,) * 3, shape, sample_index=1.333, depth=5
        ),
    }
    sides = {name: np.sqrt(it[:, 50] / it.max()) for name, it in psfs.items()}
    save("optics", panels(sides, cmap="inferno", vmin=0, vmax=1))


def filaments() -> None:
    sample = sv.samples.filaments()
    image, result = np.asarray(sample.image), sv.restore(sample.image, sample.blur)
    blind = sv.restore(sample.image, sv.estimate_blur(sample.image))
    pictures = {
        "Captured": image,
        "With the estimated blur": blind.image,
        "With the true blur": result.image,
    }
    save("estimate", panels({name: it[CORNER] for name, it in pictures.items()}))

    learned = sv.restore(sample.image, sample.blur, regularizer="learned")
    pictures = {"Captured": image, "The default": result.image, "Learned": learned.image}
    save("learned", panels({name: it[CORNER] for name, it in pictures.items()}))

    factors = {"A thirtieth of the weight": 1 / 30, "The automatic weight": 1, "Thirty times": 30}
    pictures = {
        name: sv.restore(
            sample.image, sample.blur, **{**result.settings, "weight": factor * result.weight}
        ).image[CORNER]
        for name, factor in factors.items()
    }
    low, high = np.percentile(result.image[CORNER], (0.5, 99.7))
    save("weight", panels(pictures, vmin=low, vmax=high))

    report = sv.assess(sample.image, result)
    maps = {"Resolution before": report.map_before, "After": report.map_after}
    low, high = np.nanmin(report.map_after), np.nanmax(report.map_before)
    row = panels(maps, cmap="viridis", vmin=low, vmax=high)
    row[0].figure.colorbar(row[0].images[0], ax=row, label=report.unit)
    save("assess", row)


def defects() -> None:
    sample = sv.samples.filaments()
    image = np.array(sample.image)
    image[np.random.default_rng(0).random(image.shape) < 0.002] = 3 * image.max()
    pictures = {
        "Captured, with hot pixels": image,
        "Restored": sv.restore(image, sample.blur).image,
    }
    save("defects", panels({name: it[250:378, 8:200] for name, it in pictures.items()}))


def retina() -> None:
    video = sv.samples.cone_video().image
    average = sv.register_frames(video)
    frames = np.asarray(video)
    pictures = {
        "One frame": frames[average.reference],
        "The plain mean": frames.mean(axis=0),
        "Registered and averaged": average.image,
    }
    save("video", panels(pictures))

    image = sv.samples.cones().image
    cones = sv.find_cones(image)
    row = panels({"A mosaic": image, "Its cones": image, "Density": image}, 2.7)
    row[1].plot(*cones.centers.T[::-1], ".", color="cyan", markersize=1.5)
    row[2].images[0].remove()
    row[2].figure.colorbar(row[2].imshow(cones.maps["density"]), label="per mm²", shrink=0.8)
    save("cones", row)


if __name__ == "__main__":
    for make in (psf, optics, filaments, defects, retina):
        make()
