"""Widefield stacks under a PSF as deep as themselves, beside a yardstick.

python -m benchmarks.stacks [volumes] [memory] [large] [huge]
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from scipy import fft, signal

import napari_svdeblur as sv

from .common import output_path, print_table, run_parts, seconds
from .problems import fluorescence as problems

_PEAK = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) * 1024 / 1e6"


def yardstick(capture, psf):
    """Fifty classic iterations of Richardson-Lucy by SciPy's FFTs, on the PSF's full extent."""
    light = np.maximum(capture - np.float32(problems.OFFSET), 1e-3)
    light = np.pad(light, [((n + 1) // 4 * 2,) * 2 for n in psf.shape], "symmetric")
    response, estimate = fft.rfftn(psf.astype("f4"), light.shape), np.full_like(light, light.mean())
    for _ in range(50):
        blurred = fft.irfftn(fft.rfftn(estimate, workers=-1) * response, light.shape, workers=-1)
        ratio = fft.rfftn(light / np.maximum(blurred, 1e-6), workers=-1)
        estimate *= fft.irfftn(ratio * response.conj(), light.shape, workers=-1)


def volumes():
    rows, psf = [], problems.widefield()
    cases = {k: problems.volume_case(it) for k, it in problems.sharp_images("volumes").items()}
    sv.restore(cases["golgi"].capture, psf, max_iter=14)
    for name, case in cases.items():
        ours, peer = (
            seconds(lambda work=work, case=case: work(case.capture, psf), 1, warm=False)
            for work in (sv.restore, yardstick)
        )
        rows.append([name, ours, peer, peer / ours])
    print_table("Volumes", ["Volume", "Defaults, s", "Yardstick, s", "Times as fast"], rows)


@contextmanager
def _folder_with(capture):
    with tempfile.TemporaryDirectory() as folder:
        sv.write_image(Path(folder, "in.tif"), sv.Image(capture, "ZYX"))
        sv.save_blur(Path(folder, "psf.npz"), sv.Convolution(problems.widefield()))
        yield folder


def _printed(code, folder, pinned=()):
    command = [*pinned, sys.executable, "-W", "ignore", "-c", code]
    done = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    return list(map(float, done.stdout.splitlines()[-1].split()))


def _file_to_file(folder, *options, pinned=()):
    """Seconds and peak MB of the command line."""
    words = ["restore", "in.tif", "--blur", "psf.npz", "-o", "out.tif", "--overwrite", *options]
    code = (
        "from napari_svdeblur.cli import main\n"
        f"import sys; sys.argv[1:] = {words}; assert not main(); print({_PEAK})"
    )
    began = time.perf_counter()
    (peak,) = _printed(code, folder, pinned)
    return time.perf_counter() - began, peak


def memory():
    capture = problems.volume_case(problems.sharp_images("volumes")["golgi"]).capture
    code = (
        "import numpy, napari_svdeblur as sv\n"
        "image, blur = numpy.array(sv.read_image('in.tif')), sv.load_blur('psf.npz')\n"
        f"print(*[sv.restore(image, blur) and {_PEAK} for _ in range(3)])"
    )
    with _folder_with(capture) as folder:
        print_table("Peak MB after each call", ["1", "2", "3"], [_printed(code, folder)])


def _mosaic(layers=1):
    """The light of 32×512×512 for each layer. It repeats across, so it can be laid side by side."""
    sharp = list(problems.sharp_images("volumes").values())
    mosaic = np.block(
        [[[sharp[(z + y + x) % 4] for x in range(4)] for y in range(4)] for z in range(layers)]
    )
    wide = np.pad(mosaic, [(0, 0), (64, 64), (64, 64)], "wrap")
    blurred = signal.fftconvolve(wide, problems.widefield().astype("f4"), "same")[:, 64:-64, 64:-64]
    return 1000 * blurred / np.quantile(blurred, 0.999)


def large():
    capture, one = problems.exposed(_mosaic()), ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
    with _folder_with(capture) as folder:
        ours, peak = min(_file_to_file(folder) for _ in range(2))
        alone, _ = _file_to_file(folder, pinned=one)
    peer = seconds(lambda: yardstick(capture, problems.widefield()), 1, warm=False)
    header = ["Defaults, s", "Yardstick, s", "Times as fast", "Peak MB", "One core over two"]
    row = [ours, peer, peer / ours, peak, alone / ours]
    print_table("32×512×512, from file to file", header, [row])


def huge():
    with _folder_with(problems.exposed(_mosaic())) as folder:
        small, _ = _file_to_file(folder)
    planes = [problems.exposed(np.tile(it, (4, 4)), z) for z, it in enumerate(_mosaic(2))]
    with _folder_with(np.stack(planes)) as folder:
        took, peak = _file_to_file(folder, "--memory", "4GB")
        result = tifffile.imread(Path(folder, "out.tif"))
    # The scene repeats and the tiles do not, so a seam is a step that the other repeats lack.
    seams = []
    for axis in (0, 1):
        steps = sum(np.abs(np.diff(it, axis=axis, append=0)).mean(1 - axis) for it in result)
        steps = steps.reshape(4, 512)
        seams.append((steps / np.median(steps, axis=0)).ravel()[64:-64].max())
    picture = np.vstack([result[16, :1024], np.repeat(result[:, 700], 3, axis=0)])[:, :1400]
    shown = np.sqrt((picture - problems.OFFSET).clip(0) / np.quantile(picture, 0.995)).clip(0, 1)
    iio.imwrite(output_path("huge-stack.png"), (255 * shown).astype(np.uint8))
    header = ["s", "Time per voxel over 32×512×512's", "Peak MB", "Largest step over the usual"]
    print_table(
        "64×2048×2048 in 4 GB", header, [[took, took / small / 32, peak, float(max(seams))]]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SvdeblurWarning)
    parts = {it.__name__: it for it in (volumes, memory, large, huge)}
    run_parts(parts)
