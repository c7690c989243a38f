"""Test images, scores, timers and tables."""

import os
import sys
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy.io import loadmat

OUTPUT = Path(__file__).parent / "output"


def data_dir():
    folder = os.environ.get("SVDEBLUR_DATA")
    if not folder:
        sys.exit("Set SVDEBLUR_DATA to the folder of test data; see docs/benchmarks/README.md.")
    return Path(folder)


def classic(name):
    """A standard test image, in grey, scaled to 0..1."""
    if name == "grain":
        grain = loadmat(data_dir() / "classic" / "Grain.mat")["x_true"].astype(float)
        return grain / grain.max()
    image = iio.imread(next((data_dir() / "classic").glob(f"{name}.*"))) / 255
    return image[..., :3] @ [0.299, 0.587, 0.114] if image.ndim == 3 else image


def psnr(image, truth):
    """In dB, for a peak of one."""
    return float(-10 * np.log10(np.mean((np.asarray(image, float) - truth) ** 2)))


def seconds(function, repeats=3, warm=True):
    """The best wall time of `function`, after one call that compiles and fills caches."""
    if warm:
        function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def timed(function, *args, **options):
    """Wall and CPU seconds of one call."""
    wall, cpu = time.perf_counter(), time.process_time()
    function(*args, **options)
    return time.perf_counter() - wall, time.process_time() - cpu


def print_table(title, header, rows):
    """A Markdown table. Floats get four significant digits."""
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def output_path(name):
    OUTPUT.mkdir(exist_ok=True)
    return OUTPUT / name


def run_parts(parts):
    """Run the parts that the command line names, or else all of them."""
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown part {unknown.pop()!r}. Use any of: {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        parts[name]()
