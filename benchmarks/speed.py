"""The speed of the operator and of the Field restoration, each beside PyLops in one run.

python -m benchmarks.speed [operator] [fft] [field] [start] [demo]
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from napari_svdeblur.backend.threads import cores

# PyLops runs in parallel only if this is set before it is imported.
os.environ["NUMBA_NUM_THREADS"] = str(cores())

import numpy as np
import pylops
import pyproximal
import scipy.fft

import napari_svdeblur as sv
from napari_svdeblur.backend import fft

from .common import classic, print_table, psnr, run_parts, seconds
from .problems.photographs import field, field_grid

TARGET = 30.8
WEIGHT = 2e-4


def peer_operator(shape, psfs, nodes):
    return pylops.signalprocessing.NonStationaryConvolve2D(
        shape, psfs.astype(np.float32), *nodes, engine="numba", dtype="float32"
    )


def operator():
    shape = (1024, 1024)
    x = np.random.default_rng(0).random(shape, np.float32)
    grids = {count: field_grid(shape, count) for count in (8, 16)}
    coarse, fine = (sv.PSFGrid(*grid).operator(shape, "zero") for grid in grids.values())
    plain = sv.Convolution(grids[8][0][0, 0]).operator(shape, "zero")
    padded = [scipy.fft.next_fast_len(n + 20, real=True) for n in shape]
    spectrum = scipy.fft.rfft2(grids[8][0][0, 0].astype(np.float32), padded)

    def convolve(image):
        product = scipy.fft.rfft2(image, padded, workers=-1) * spectrum
        return scipy.fft.irfft2(product, padded, workers=-1)[10:1034, 10:1034]

    peer = peer_operator(shape, *grids[8])
    work = {
        "8×8 kernels": (lambda: coarse.adjoint(coarse.forward(x)), 10),
        "16×16 kernels": (lambda: fine.adjoint(fine.forward(x)), 10),
        "One kernel": (lambda: plain.adjoint(plain.forward(x)), 10),
        "Two plain FFT convolutions by SciPy": (lambda: convolve(convolve(x)), 10),
        "PyLops, Numba engine, 8×8 kernels": (lambda: peer.rmatvec(peer.matvec(x.ravel())), 1),
    }
    in_turns("Forward plus adjoint, 1024², kernels of 21²", work)


def in_turns(title, work):
    """Time each (function, repeats) in nine rounds, so that a slow spell falls on all alike."""
    rounds = np.array([[seconds(*job, warm=not k) for job in work.values()] for k in range(9)])
    ratios = rounds / rounds[:, :1]
    spreads = [f"{column.min():.3g} to {column.max():.3g}" for column in ratios.T]
    print_table(
        f"{title}: medians of nine rounds",
        ["Work", "ms", "Time over the first", "Range"],
        zip(work, 1e3 * np.median(rounds, 0), np.median(ratios, 0), spreads, strict=True),
    )


def transforms():
    for shape in [(540, 540), (1050, 1050), (84, 280, 280)]:
        x = np.random.default_rng(0).random(shape, np.float32)

        def theirs(x=x):
            return scipy.fft.irfftn(scipy.fft.rfftn(x, workers=-1), overwrite_x=True, workers=-1)

        def ours(x=x):
            return fft.irfftn(fft.rfftn(x, x.shape), x.shape)

        in_turns(f"A real FFT of {shape} and back", {"Ours": (ours, 5), "SciPy": (theirs, 5)})


def peer_restoration(observed, psfs, nodes, truth, iterations):
    """PyProximal's PrimalDual with the surroundings as unknowns: (seconds, dB) per iteration."""
    rim = psfs.shape[-1] // 2
    start = np.pad(observed, rim, "edge")
    inner = np.s_[rim:-rim, rim:-rim]
    seen = np.arange(start.size).reshape(start.shape)[inner].ravel()
    trace, begun = [], time.perf_counter()

    def watch(x):
        trace.append((time.perf_counter() - begun, psnr(x.reshape(start.shape)[inner], truth)))

    blur = peer_operator(start.shape, psfs, [row + rim for row in nodes])
    crop = pylops.Restriction(start.size, seen, dtype="float32")
    gradient = 0.1 * pylops.Gradient(start.shape, kind="forward", dtype="float32")
    terms = [pyproximal.L2(b=observed.ravel()), pyproximal.L21(ndim=2, sigma=WEIGHT / 0.1)]
    pyproximal.optimization.primaldual.PrimalDual(
        pyproximal.Box(0, np.inf),
        pyproximal.VStack(terms, nn=[observed.size, 2 * start.size]),
        pylops.VStack([crop @ blur, gradient]),
        start.ravel(),
        tau=10.0,
        mu=0.095,
        niter=iterations,
        callback=watch,
    )
    return trace


def field_restoration():
    truth = classic("boat")
    observed, psfs, nodes = field(truth)
    observed = observed.astype(np.float32)
    peer_restoration(observed, psfs, nodes, truth, 1)
    trace = peer_restoration(observed, psfs, nodes, truth, 60)
    count, (theirs, quality) = next((k, t) for k, t in enumerate(trace, 1) if t[1] >= TARGET)

    def ours(**options):
        return sv.restore(observed, sv.PSFGrid(psfs, nodes), **options)

    scores = []
    ours(weight=WEIGHT, callback=lambda progress: scores.append(psnr(progress.estimate, truth)))
    enough = next(k for k, score in enumerate(scores, 1) if score >= TARGET)
    rows = [[f"PyLops + PyProximal, to {TARGET} dB", count, quality, theirs, 1.0]]
    for name, options in [
        (f"Weight given, to {TARGET} dB", {"weight": WEIGHT, "max_iter": enough}),
        ("Weight given, to its own stop", {"weight": WEIGHT}),
        ("All defaults", {}),
    ]:
        result, took = ours(**options), seconds(lambda options=options: ours(**options))
        rows.append([name, result.iterations, psnr(result.image, truth), took, theirs / took])
    print_table("Field, Boat", ["Work", "Iterations", "dB", "s", "Times as fast"], rows)
    print(f"\nBlurred: {psnr(observed, truth):.2f} dB.")
    print(f"The peer's best of 60 iterations: {max(score for _, score in trace):.2f} dB.")


def start():
    commands = {
        "import numpy, scipy.fft": [sys.executable, "-c", "import numpy, scipy.fft"],
        "import napari_svdeblur": [sys.executable, "-c", "import napari_svdeblur"],
        "svdeblur --help": [os.path.join(os.path.dirname(sys.executable), "svdeblur"), "--help"],
    }
    times = {
        name: seconds(lambda c=command: subprocess.run(c, check=True, capture_output=True), 7)
        for name, command in commands.items()
    }
    base = times["import numpy, scipy.fft"]
    rows = [(f"`{name}`", 1e3 * t, t / base) for name, t in times.items()]
    print_table("Starting", ["Command", "ms", "Ratio"], rows)


def first_demo():
    """With an empty cache for Numba, as after installing."""
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"NUMBA_CACHE_DIR": folder, "SVDEBLUR_COMPILE": ""}
        command = [os.path.join(os.path.dirname(sys.executable), "svdeblur"), "demo"]
        demo = partial(
            subprocess.run, command, cwd=folder, env=variables, check=True, capture_output=True
        )
        began = time.perf_counter()
        first, second = (seconds(demo, 1, warm=False) for _ in range(2))
        while not list(Path(folder).rglob("*.done")):
            time.sleep(0.5)
        compiling, later = time.perf_counter() - began, seconds(demo)
    header = ["First, s", "Over the second", "Over one after compiling", "Compiling, s"]
    print_table("svdeblur demo", header, [[first, first / second, first / later, compiling]])


if __name__ == "__main__":
    parts = {"operator": operator, "fft": transforms, "field": field_restoration, "start": start}
    run_parts(parts | {"demo": first_demo})
