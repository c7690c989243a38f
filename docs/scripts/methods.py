"""Make docs/images/regularizers.png and noise-models.png: python docs/scripts/methods.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

import napari_svdeblur as sv

FOLDER = Path(__file__).parents[1] / "images"
PSF = sv.psf.gaussian(1.3, 11)


def save(name: str, rows: list[tuple[np.ndarray, dict[str, np.ndarray]]]) -> None:
    """Each row shows a sharp image and then its versions, all with the same grey scale."""
    columns = len(rows[0][1]) + 1
    figure = Figure(figsize=(1.5 * columns, 1.72 * len(rows)), dpi=100, layout="constrained")
    for line, (truth, images) in zip(figure.subplots(len(rows), columns), rows, strict=True):
        for axes, (title, image) in zip(line, {"Sharp": truth, **images}.items(), strict=True):
            axes.imshow(image, cmap="gray", vmin=0, vmax=np.percentile(truth, 99.5))
            axes.set_title(title, fontsize=10)
            axes.set_axis_off()
    figure.savefig(FOLDER / name)
    Image.open(FOLDER / name).convert("L").save(FOLDER / name, optimize=True)


def versions(captured: np.ndarray, title: str, **choices: dict) -> dict[str, np.ndarray]:
    image = captured.astype(np.float32)
    return {title: image} | {n: sv.restore(image, PSF, **o).image for n, o in choices.items()}


def main() -> None:
    rng = np.random.default_rng(0)
    photograph = sv.samples.field().truth[110:206, 215:311].astype(float)
    filaments = sv.samples.filaments().truth[150:246, 200:296] - 100.0

    def noisy(truth: np.ndarray) -> np.ndarray:
        return ndimage.convolve(truth, PSF) + rng.normal(0, 0.015 * truth.max(), truth.shape)

    names = ("tv", "hessian", "nonlocal-tv", "wavelet", "curvelet")
    priors = {name: {"regularizer": name} for name in names}
    rows = [(x, versions(noisy(x), "Captured", **priors)) for x in (photograph, filaments)]
    save("regularizers.png", rows)

    dim = 50 * filaments / ndimage.convolve(filaments, PSF).max()
    photons = {name: {"noise": name} for name in ("gaussian", "poisson")}
    photons["richardson-lucy"] = {"noise": "poisson", "solver": "richardson-lucy"}
    hot = np.where(rng.random(photograph.shape) < 0.02, photograph.max(), noisy(photograph))
    robust = {name: {"noise": name} for name in ("gaussian", "huber", "l1")}
    rows = [
        (dim, versions(rng.poisson(ndimage.convolve(dim, PSF)), "50 photons", **photons)),
        (photograph, versions(hot, "Hot pixels", **robust)),
    ]
    save("noise-models.png", rows)


if __name__ == "__main__":
    main()
