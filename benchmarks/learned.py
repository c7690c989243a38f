"""The learned prior beside the default: quality, light, invention, time, and real captures.

python -m benchmarks.learned [specimens] [spots] [unseen] [photographs] [wrong_psf] [invention]
                             [time] [captures]
"""

import warnings

import numpy as np
import tifffile
from matplotlib.figure import Figure
from scipy import signal

import napari_svdeblur as sv

from .common import classic, data_dir, output_path, print_table, psnr, run_parts, timed
from .gallery import GAMMA
from .microscopy import _dim_light, aligned_correlation
from .problems import captures as real
from .problems import fluorescence as problems
from .problems import photographs as photos
from .problems import probes

METHODS = ({}, {"regularizer": "learned"})
#: Rayleigh's dip between two points, from which a gap counts as shown; and one that does not.
SHOWN, CLOSED = 0.26, 0.13


def both(image, blur=None):
    """The default's result and the learned prior's."""
    blur = problems.airy() if blur is None else blur
    return [sv.restore(image, blur, **options).image for options in METHODS]


def _light(image, case):
    return float(
        np.sum(image - problems.OFFSET, dtype=float) / np.sum(case.truth - problems.OFFSET)
    )


def _ground(case):
    return problems.OFFSET + 0.02 * case.peak


def specimens():
    rows = []
    for name, sharp in problems.sharp_images("specimens").items():
        for photons in problems.PHOTONS:
            case = problems.plane_case(sharp, photons)
            default, learned = both(case.capture)
            others = problems.best_classic(case, problems.airy()), case.score(default)
            leads = [case.score(learned) - other for other in others]
            rows.append([name, photons, *leads, _light(learned, case)])
    figures = np.array([row[2:] for row in rows])
    rows += [[how.__name__, "", *how(figures, 0)] for how in (np.mean, np.min, np.max)]
    header = ["Specimen", "Photons", "Over Richardson-Lucy", "Over the default", "Light"]
    print_table("Specimens", header, rows)


def spots():
    rows = []
    for photons in problems.PHOTONS:
        for seed in range(3):
            case = problems.plane_case(problems.spots(seed), photons)
            default, learned = both(case.capture)
            lead = case.score(learned) - case.score(default)
            rows.append([photons, seed, lead, _light(learned, case), _dim_light(learned, case)])
    print_table("Spots", ["Photons", "Seed", "Over the default", "Light", "Of dim spots"], rows)


def unseen():
    scenes = {"Text": probes.text(), "Dark text": 1 - probes.text(), "Chart": probes.chart()}
    scenes |= {f"Cones {k}": scene for k, scene in enumerate(probes.cones(), 1)}
    rows = []
    for name, sharp in scenes.items():
        cases = [problems.plane_case(sharp, photons) for photons in problems.PHOTONS]
        clean = signal.fftconvolve(sharp, problems.airy(), "valid")
        noise = np.random.default_rng(0).normal(0, photos.FIELD_NOISE, clean.shape)
        cases.append(problems.Case(sharp[16:-16, 16:-16], (clean + noise).astype("f"), 1))
        leads = [np.diff([*map(case.score, both(case.capture))]).item() for case in cases]
        rows.append([name, *leads])
    header = ["Scene", "50 photons", "1000 photons", "Gaussian noise"]
    print_table("Kinds left out of training: dB over the default", header, rows)


def _field(truth):
    observed, psfs, nodes = photos.field(truth)
    return observed.astype(np.float32), sv.PSFGrid(psfs, nodes)


def photographs():
    rows = []
    for name in ("boat", "barbara", "cameraman", "house", "peppers"):
        truth = classic(name)
        rows.append([f"Field, {name}", *(psnr(it, truth) for it in both(*_field(truth)))])
    scores = [
        [photos.aligned_psnr(it, sharp) for it in both(captured, kernel)]
        for _, captured, kernel, sharp in photos.levin()
    ]
    rows.append(["Levin, mean", *np.mean(scores, axis=0)])
    print_table("Photographs, dB", ["Problem", "Default", "Learned"], rows)


def wrong_psf():
    rows = []
    for pixel, width in ((0.065, 0.85), (0.065, 1.15), (0.16, 1)):
        true, given = (problems.airy(1.4, 0.52 * k, pixel) for k in (1, width))
        cases = [
            problems.plane_case(sharp, photons, true)
            for sharp in problems.sharp_images("specimens").values()
            for photons in problems.PHOTONS
        ]
        leads = np.diff([[*map(it.score, both(it.capture, given))] for it in cases])
        rows.append([pixel, width, leads.mean(), leads.min()])
    header = ["Pixel, µm", "Width of the given PSF", "Mean", "Least"]
    print_table("Specimens with a wrong PSF or coarse pixels: dB over the default", header, rows)


def _pure_noise():
    rows = []
    for photons in (0, 2, 50, 1000):
        captures = [problems.exposed(np.full((224, 224), photons), seed) for seed in range(3)]
        left = np.array([[(it - it.mean()) / y.std() for it in both(y)] for y in captures])
        rows.append([photons, *left.std(axis=(0, 2, 3)), *np.abs(left).max(axis=(0, 2, 3))])
    header = ["Photons", "Deviation, default", "learned", "Highest, default", "learned"]
    print_table(
        "What is left of pure noise, in its deviations", header, [[*map(float, r)] for r in rows]
    )


def _splits():
    rows = []
    for photons in (50, 200, 1000):
        counts = np.zeros(3, int)
        for seed, width in enumerate((0.5, 0.8, 1.2, 1.8, 2.5)):
            sharp, places = probes.lone_spots(width, seed)
            # The same light in each size of spot.
            case = problems.plane_case(sharp * 2 / width**2, photons)
            default, learned = (
                probes.split(it, places, _ground(case)) for it in both(case.capture)
            )
            counts += default.sum(), learned.sum(), (learned & ~default).sum()
        rows.append([photons, 5 * len(places), *counts])
    header = ["Photons", "Spots", "Default", "Learned", "Learned alone"]
    print_table("Single spots with a second peak", header, rows)


def _gaps():
    rows = []
    for photons in (20, 50, 200, 1000):
        found = []
        for seed, gap in enumerate((0, 0, 1, 1, 2, 2, 3, 6)):
            sharp, *where = probes.broken_filaments(gap, seed)
            case = problems.plane_case(sharp, photons)
            found.append([probes.dips(it, *where, _ground(case)) for it in both(case.capture)])
        whole, (default, learned) = np.hstack(found[:2]), np.hstack(found[2:])
        shown = default >= SHOWN
        closed = shown & (learned < CLOSED)
        counts = [shown.sum(), closed.sum(), (learned >= SHOWN).sum(), *(whole >= SHOWN).sum(1)]
        rows.append([photons, *counts, learned[shown].min()])
    header = ["Photons", "Default shows", "Of those, closed", "Learned shows"]
    header += ["False, default", "False, learned", "Least dip of those shown"]
    print_table("150 gaps, and 50 filaments with none", header, rows)


def invention():
    _pure_noise()
    _splits()
    _gaps()


def timing():
    """The two take turns, and the best of three counts."""
    sharps, psf = problems.sharp_images("specimens"), problems.airy()
    cases = {name: (problems.plane_case(it, 1000).capture, psf) for name, it in sharps.items()}
    for side in (512, 1024):
        sharp = np.pad(sharps["microtubules"], (0, side - 224), "symmetric")
        cases[f"microtubules, {side}²"] = problems.plane_case(sharp, 1000).capture, psf
    cases["Field, boat"] = _field(classic("boat"))
    rows = []
    for name, case in cases.items():
        rounds = [[timed(sv.restore, *case, **options) for options in METHODS] for _ in range(3)]
        default, learned = np.min(rounds, axis=0)
        rows.append([name, learned[0], *(learned / default)[::-1]])
    print_table("Time", ["Image", "Seconds", "Over the default's, CPU", "Wall"], rows)


def captures():
    """A picture of each real capture that is a plane."""
    for make in (real.microtubules, real.confocal, real.nucleosomes):
        capture = make()
        classic = {"solver": "richardson-lucy", "noise": "poisson", "max_iter": capture.iterations}
        peer = sv.restore(capture.image, capture.blur, **classic).image
        images = {"Captured": np.asarray(capture.image.data), "Richardson-Lucy": peer}
        images["Default"], images["Learned"] = both(capture.image, capture.blur)
        if make is real.microtubules:
            sim = tifffile.imread(data_dir() / "captures/microtubules-sim.tif")
            rows = [[name, f"{aligned_correlation(it, sim):.4f}"] for name, it in images.items()]
            print_table("Correlation of the microtubules with SIM", ["Image", "Correlation"], rows)
        figure = Figure(figsize=(18, 4.9), layout="constrained")
        for axes, (title, image) in zip(figure.subplots(1, 4), images.items(), strict=True):
            scaled_by = image if title == "Captured" else images["Default"]
            low, high = np.quantile(scaled_by[capture.window], [0.001, 0.999])
            shown = np.clip((image[capture.window] - low) / (high - low), 0, 1) ** GAMMA
            axes.imshow(shown, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
            axes.set_title(title)
            axes.set_axis_off()
        figure.savefig(output_path(f"learned-{make.__name__}.png"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SvdeblurWarning)
    every = (specimens, spots, unseen, photographs, wrong_psf, invention, captures)
    parts = {it.__name__: it for it in every} | {"time": timing}
    run_parts(parts)
