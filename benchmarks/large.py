"""Large images and long stacks: memory, time, seams and the gain from a second core.

python -m benchmarks.large [size] [krylov] [stack] [seams] [cores]

Unless it says otherwise, a timed run is the command line, from file to file, in its own process.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import imageio.v3 as iio
import numpy as np
import tifffile
from scipy import ndimage

import napari_svdeblur as sv

from .common import classic, output_path, print_table, psnr, run_parts, seconds
from .problems.photographs import field, filter_flow

LARGE = (4912, 7360)

# A child's peak memory starts at that of its parent, so a small process stands in between.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def scene(shape):
    boat = classic("boat")
    return np.pad(boat, [(0, max(0, n - 512)) for n in shape], "symmetric")[: shape[0], : shape[1]]


def run(observed, blur, truth, *options, cores=None):
    """(seconds, peak MB, dB) of `svdeblur restore`."""
    with tempfile.TemporaryDirectory() as name:
        source, model, out = (Path(name) / n for n in ("in.tif", "blur.npz", "out.ome.tif"))
        axes = "TYX"[-observed.ndim :]
        tifffile.imwrite(source, observed.astype(np.float32), imagej=True, metadata={"axes": axes})
        sv.save_blur(model, blur)
        command = [Path(sys.executable).with_name("svdeblur"), "restore", source, "--blur", model]
        pinned = ["taskset", "-c", ",".join(map(str, cores))] if cores else []
        start = time.perf_counter()
        peak = subprocess.check_output(
            [sys.executable, "-c", _MEASURE, *pinned, *command, "-o", out, *options]
        )
        return (
            time.perf_counter() - start,
            int(peak) * 1024 / 1e6,
            psnr(tifffile.imread(out), truth),
        )


def field_problem(shape):
    truth = scene(shape)
    observed, psfs, nodes = field(truth)
    return observed, sv.PSFGrid(psfs, nodes), truth


def size():
    rows = []
    for shape in (2048, 2048), LARGE:
        took, peak, score = run(*field_problem(shape))
        rows.append([f"{shape[1]}×{shape[0]}", took, 1e6 * took / np.prod(shape), peak, score])
    print_table("Field blur, defaults", ["Size", "s", "µs a pixel", "Peak MB", "dB"], rows)
    print(f"\nTime per pixel, large over small: {rows[1][2] / rows[0][2]:.2f}")


def krylov():
    """Yun and Yang's blur of type 2 at a BSNR of 60 dB."""
    truth = blurred = scene(LARGE)
    sigmas = [2.5 - 4 * np.abs(0.5 - np.arange(n) / n) for n in LARGE]
    offsets = np.arange(-10, 11)
    for axis, row in enumerate(sigmas):
        taps = np.exp(-((offsets[:, None] / row) ** 2) / 2)
        taps = np.expand_dims(taps / taps.sum(0), 2 - axis)
        blurred = sum(t * np.roll(blurred, k, axis) for k, t in zip(offsets, taps, strict=True))
    noise = blurred.std() / 1000
    observed = blurred + np.random.default_rng(0).normal(0, noise, LARGE)
    options = ["--solver", "krylov-admm", "--boundary", "periodic", "--noise-level", str(noise)]
    rows = [[psnr(observed, truth), *run(observed, sv.GaussianField(sigmas), truth, *options)]]
    print_table("krylov-admm, 7360×4912", ["Blurred dB", "s", "Peak MB", "dB"], rows)


def stack():
    observed, blur, truth = field_problem((512, 512))
    rows = [[n, *run(np.stack([observed] * n), blur, truth)] for n in (16, 160)]
    rows.append(["Ratio", *(rows[1][k] / rows[0][k] for k in (1, 2)), ""])
    print_table("A stack of 512² frames", ["Time points", "s", "Peak MB", "dB"], rows)


def volume_problem():
    """Blobs under a Gaussian that widens with depth."""
    rng, shape = np.random.default_rng(0), (96, 128, 160)
    truth = ndimage.gaussian_filter(rng.normal(size=shape), 2.5)
    truth = np.clip(truth / truth.std() - 0.5, 0.05, 1)
    psfs = np.array([sv.psf.gaussian((s, s / 2, s / 2), (15, 9, 9)) for s in (1.5, 2, 2.5)])
    psfs, nodes = psfs[:, None, None], ([0, 48, 95], [0], [0])
    observed = filter_flow(truth, psfs, nodes) + rng.normal(0, 0.005, shape)
    return observed, sv.PSFGrid(psfs, nodes), truth


def seams():
    rows = []
    for name, (observed, blur, truth), tile in [
        ("2D", field_problem((512, 512)), 128),
        ("3D", volume_problem(), (48, 64, 80)),
    ]:
        observed = observed.astype(np.float32)
        whole = sv.restore(observed, blur, tile=None)
        tiled = sv.restore(observed, blur, **{**whole.settings, "tile": tile}).image
        gap = tiled - whole.image
        rows.append([name, tile, *(f"{psnr(x, truth):.3f}" for x in (whole.image, tiled))])
        rows[-1] += [float(gap.std()), float(np.abs(gap).max())]
        plane = gap if gap.ndim == 2 else gap[:, 40]
        # Black to white is the noise of the input, from -1 to +1 deviation.
        picture = np.clip(127.5 + 127.5 * plane / 0.005, 0, 255).astype(np.uint8)
        iio.imwrite(output_path(f"seams-{name}.png"), picture)
    header = ["Image", "Tile", "Whole, dB", "Tiled, dB", "RMS difference", "Largest"]
    print_table("Tiled against untiled", header, rows)


def cores():
    observed, blur, _ = field_problem((2048, 2048))
    observed = observed.astype(np.float32)

    def timed(count):
        with mock.patch.dict(os.environ, SVDEBLUR_THREADS=str(count)):
            return seconds(lambda: sv.restore(observed, blur), repeats=1, warm=False)

    timed(2)
    # In turns, so that a slow spell of the machine falls on both.
    rows = [
        [
            "`restore`, 2048², medians of three",
            *np.median([[timed(1), timed(2)] for _ in range(3)], 0),
        ]
    ]
    allowed, problem = sorted(os.sched_getaffinity(0)), field_problem((4096, 4096))
    rows.append(["File to file, 4096²", *(run(*problem, cores=allowed[:n])[0] for n in (1, 2))])
    with ThreadPoolExecutor() as pool:
        apart = pool.map(lambda core: run(*problem, cores=[core])[0], allowed[:2])
        rows.append(["The machine's limit: two one-core runs at once", rows[1][1], max(apart) / 2])
    header = ["Work", "One core, s", "Two, s", "Ratio"]
    print_table("Field blur, defaults", header, [[*row, row[1] / row[2]] for row in rows])


if __name__ == "__main__":
    run(*field_problem((300, 400)))  # compiles
    parts = {part.__name__: part for part in (size, krylov, stack, seams, cores)}
    run_parts(parts)
