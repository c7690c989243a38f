"""Blur models from beads and from optics. Run all parts, or those named, such as `field real`."""

import time
import warnings

import numpy as np
import tifffile
from scipy import ndimage, signal
from scipy.interpolate import RegularGridInterpolator

import napari_svdeblur as sv
from napari_svdeblur.psf.geometry import resized, window
from napari_svdeblur.psf.measure import fwhm, peak_index

from .common import classic, data_dir, print_table, psnr, run_parts, timed
from .problems.photographs import field, field_grid, field_psf, filter_flow
from .search import best_weight

SHAPE = (512, 512)


def interpolated(psfs, nodes):
    """The PSF at any position, by SciPy's interpolation."""
    inside = RegularGridInterpolator(nodes, psfs)
    return lambda at: inside(
        [np.clip(p, row[0], row[-1]) for p, row in zip(at, nodes, strict=True)]
    )[0]


def bead_slide(psf_at, seed, shape=SHAPE, count=150, clumps=12, photons=4000):
    """Beads at random places, some with a twin 1 to 4 pixels away, under photon and read noise."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, np.subtract(shape, 1), (count, 2))
    turn = rng.uniform(0, 2 * np.pi, clumps)
    twins = places[:clumps] + rng.uniform(1, 4, (clumps, 1)) * np.c_[np.sin(turn), np.cos(turn)]
    light = np.zeros(np.add(shape, 64))
    for place in [*places, *twins]:
        y, x = corner = np.floor(place).astype(int)
        spectrum = ndimage.fourier_shift(
            np.fft.fft2(resized(psf_at(place), (33, 33))), place - corner
        )
        flux = photons * rng.lognormal(0, 0.15)
        light[y + 16 : y + 49, x + 16 : x + 49] += flux * np.fft.ifft2(spectrum).real
    light = light[32:-32, 32:-32]
    return rng.poisson(light + 10) + rng.normal(100, 2, shape), places[:clumps]


def psf_errors(blur, psf_at, shape=SHAPE):
    """Relative L2 error of the PSF at 16×16 places, evenly over the field."""
    places = (np.indices((16, 16)).reshape(2, -1).T + 0.5) * shape / 16
    pairs = [[resized(each(at), (41, 41)) for each in (blur.psf_at, psf_at)] for at in places]
    return np.array([np.linalg.norm(found - true) / np.linalg.norm(true) for found, true in pairs])


def accuracy():
    truth, rows = interpolated(*field_grid(SHAPE)), []
    for photons in (4000, 1000):
        for seed in range(3):
            image, clumps = bead_slide(truth, seed, photons=photons)
            found = sv.calibrate(image)
            kept = found.beads[found.beads["kept"]]
            gaps = np.hypot(clumps[:, :1] - kept["y"], clumps[:, 1:] - kept["x"])
            errors = 100 * psf_errors(found.blur, truth)
            grid = "×".join(map(str, found.blur.psfs.shape[:2]))
            missed = int((gaps.min(axis=1) < 3).sum())
            rows.append([photons, seed, len(kept), missed, grid, np.median(errors), errors.max()])
    header = ["Photons", "Seed", "Kept", "Clumps kept", "Grid", "Median error, %", "Worst, %"]
    print_table("150 beads under the Field blur", header, rows)


def uniform():
    rows = []
    for name, psf in {
        "Round": field_psf((255.5,) * 2, SHAPE),
        "Oblique": field_psf((90, 90), SHAPE),
    }.items():
        slides = (bead_slide(lambda _, psf=psf: psf, seed)[0] for seed in range(5))
        blurs = [sv.calibrate(slide).blur for slide in slides]
        errors = [100 * np.median(psf_errors(blur, lambda _, psf=psf: psf)) for blur in blurs]
        rows.append([name, sum(blur.psfs.shape[:2] == (1, 1) for blur in blurs), max(errors)])
    print_table("A uniform instrument", ["PSF", "Slides of 5 with one PSF", "Worst error, %"], rows)


def scores(image, blur, truth):
    """PSNR with all defaults, and at the best weight."""
    default = sv.restore(image, blur)
    best = best_weight(image, blur, truth, default.weight)
    return psnr(default.image, truth), max(psnr(each.image, truth) for each in (default, best))


def restored_field():
    truth = classic("boat")
    blurred, psfs, nodes = field(truth)
    slide, _ = bead_slide(interpolated(psfs, nodes), 0)
    models = {
        "True model": sv.PSFGrid(psfs, nodes),
        "Calibrated": sv.calibrate(slide).blur,
        "One PSF, the mean of the beads": sv.calibrate(slide, grid=1).blur,
        "One PSF, the mean of the true ones": sv.Convolution(psfs.mean(axis=(0, 1))),
        "One PSF, the central one": sv.Convolution(psfs[4, 4]),
    }
    rows = [[name, *scores(blurred, blur, truth)] for name, blur in models.items()]
    rows.append(["Blurred", psnr(blurred, truth), ""])
    print_table("Field, Boat", ["Model", "Defaults, dB", "Best weight, dB"], rows)


def real_beads():
    paths = sorted((data_dir() / "beads" / "psf-extractor").glob("*.tif"))
    stack, voxel = np.stack([tifffile.imread(path) for path in paths]), (0.3, 0.108, 0.108)
    table = sv.calibrate(stack, voxel_size=voxel).beads
    held_out = np.flatnonzero(table["kept"])[1::2]
    found = sv.calibrate(stack, voxel_size=voxel, bead_diameter=0.2, reject=held_out)
    print(found)
    widths, chosen = [], {"axes": "ZYX", "max_iter": 40}
    for bead in table[held_out]:
        z, y, x = (round(bead[axis]) for axis in "zyx")
        top, left = max(y - 24, 0), max(x - 24, 0)
        crop = stack[:, top : y + 24, left : x + 24].astype(np.float32)
        psf = sv.Convolution(found.blur.psf_at((z, y, x)))
        result = sv.restore(crop, psf, **chosen)
        sharp, chosen = result.image, result.settings
        center = (z, y - top, x - left)
        widths.append([spot_width(each, center) * voxel for each in (crop, sharp)])
    before, after = 1000 * np.median(widths, axis=0)
    rows = zip("ZYX", before, after, 100 * (1 - after / before), strict=True)
    header = ["Axis", "FWHM before, nm", "After, nm", "Fall, %"]
    print_table(f"{len(held_out)} real beads left out of the calibration", header, rows)


def spot_width(stack, center):
    """FWHM above the background, through the brightest voxel within two of `center`."""
    peak = np.add(center, peak_index(window(stack, center, (5, 5, 5)))) - 2
    return fwhm(stack - np.median(stack), tuple(peak))


def specimen(shape, rng):
    """Solid and hollow spheres and straight fibres, scattered through a volume."""
    points = np.moveaxis(np.indices(shape), 0, -1) * (2.0, 1, 1)
    volume, extent = np.zeros(shape), points[-1, -1, -1]
    for number in range(30):
        step = points - rng.uniform(0, extent)
        if number < 6:
            along = rng.normal(size=3)
            inside = np.linalg.norm(np.cross(step, along / np.linalg.norm(along)), axis=-1) < 1.6
        else:
            distance, radius = np.linalg.norm(step, axis=-1), rng.uniform(2, 8)
            inside = (distance < radius) & (distance > (radius - 2.5) * (number % 2))
        volume[inside] = rng.uniform(0.5, 1)
    return volume


def thick_specimen():
    rng = np.random.default_rng(0)
    truth = specimen((80, 40, 40), rng)
    optics = {"sample_index": 1.36, "shape": (31, 15, 15), "excitation": 0.488, "pinhole": 1.0}
    fine, model = (
        sv.depth_varying_blur(1.3, 0.52, (0.25, 0.125, 0.125), len(truth), nodes=nodes, **optics)
        for nodes in (20, 5)
    )
    blurred = filter_flow(truth, fine.psfs, fine.nodes) + rng.normal(0, 0.005, truth.shape)
    default = sv.restore(blurred, model)
    singles = {f"The PSF of plane {z}": fine.psf_at((z, 0, 0)) for z in (0, 10, 20, 40, 60)}
    singles["The mean PSF"] = fine.psfs.mean(axis=(0, 1, 2))
    rows = [["Depth-varying, 5 PSFs, all defaults", psnr(default.image, truth)]]
    former = sv.restore(blurred, model, regularizer="tv")
    rows.append(["The same with TV", psnr(former.image, truth)])
    guess = 9 * former.weight
    for name, psf in singles.items():
        best = best_weight(blurred, sv.Convolution(psf), truth, guess, factor=3)
        rows.append([f"{name}, best weight", psnr(best.image, truth)])
        guess = best.weight
    print_table(
        "A thick specimen", ["Model", "PSNR, dB"], [*rows, ["Blurred", psnr(blurred, truth)]]
    )


def nucleus():
    stack = tifffile.imread(data_dir() / "beads" / "neubias" / "xyzc_16bit__dna_conf_wf.tif")
    confocal, widefield = stack[:, 0].astype(float), stack[:, 1].astype(np.float32)
    voxel = (0.4994, 0.5119, 0.5119)
    psf = sv.psf.widefield(1.2, 0.455, voxel, (31, 61, 61), immersion_index=1.333)
    restored = sv.restore(widefield, sv.Convolution(psf), axes="ZYX", max_iter=60).image
    rows = []
    for name, image in {"Widefield": widefield, "Restored": restored}.items():
        a, b = image - image.mean(), confocal - confocal.mean()
        lags = signal.correlate(a, b) / np.sqrt((a**2).sum() * (b**2).sum())
        shift = tuple(int(lag) - n + 1 for lag, n in zip(peak_index(lags), a.shape, strict=True))
        rows.append([name, np.corrcoef(a.ravel(), b.ravel())[0, 1], float(lags.max()), shift])
    header = ["Channel", "As recorded", "At the best shift", "Shift (Z, Y, X), voxels"]
    print_table("Correlation with the confocal channel", header, rows)


def speed():
    image = np.asarray(sv.read_image(data_dir() / "captures" / "nucleosomes-1.png"))
    reports = []
    blur = sv.calibrate(image).blur
    # With the automatic choices made beforehand, only the iterations are timed.
    settings = {**sv.restore(image, blur, max_iter=2).settings, "max_iter": 100, "tol": 0}

    def calibrate():
        reports.clear()
        sv.calibrate(image, callback=lambda done: reports.append((done, time.perf_counter())))

    def restore():
        assert sv.restore(image, blur, **settings).iterations == 100

    ours, theirs = np.min([[timed(calibrate), timed(restore)] for _ in range(3)], axis=0)
    rows = [["calibrate", *ours], ["100 iterations of restore", *theirs], ["Ratio", *ours / theirs]]
    print_table("Nucleosomes", ["Call", "Wall, s", "CPU, s"], rows)
    done, clock = np.transpose(reports)
    spent = (clock - clock[0]) / np.ptp(clock)
    header = ["Reports", "Longest silence, % of the time", "Furthest from the clock, points"]
    row = [len(done), 100 * np.diff(spent).max(), 100 * abs(done - spent).max()]
    print_table("Progress of calibrate", header, [row])


PARTS = {
    "accuracy": accuracy,
    "uniform": uniform,
    "field": restored_field,
    "real": real_beads,
    "speed": speed,
    "depth": thick_specimen,
    "nucleus": nucleus,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SvdeblurWarning)
    run_parts(PARTS)
