"""Yun and Woo's experiments on Barbara: nonlocal against local TV, the range of δ, and speed.

The paper's grey levels of 0 to 255 are scaled to 0..1. The kernels are Levin's eight.
"""

import argparse
import time
import warnings
from functools import partial
from itertools import islice
from unittest import mock

import numpy as np
from scipy import ndimage, signal

import napari_svdeblur as sv
from napari_svdeblur.solvers import lpama
from napari_svdeblur.solvers.base import Problem
from napari_svdeblur.terms import REGULARIZERS
from napari_svdeblur.terms.noise.gaussian import Gaussian
from napari_svdeblur.terms.priors.nonlocal_tv import PLAIN, NonlocalTV
from napari_svdeblur.terms.priors.tv import TotalVariation

from ..common import classic, print_table, psnr
from ..problems.photographs import levin
from ..search import best_weight
from .yun_woo_rivals import bossb, iadm, pdhg

NOISE, MU = 3 / 255, 1.1 / 255
FACE, QUARTER = np.s_[14:242, 270:498], np.s_[:256, 256:]
# The widths of the paper's kernels.
SIZES = (5, 7, 9, 11, 13, 15, 17, 27)

# Table 3, Barbara, reflexive boundary: PSNR and seconds with nonlocal TV, and PSNR with local TV.
PRINTED = {
    "LPAMA": (27.9, 4.8, 25.8),
    "LPAMA-h": (28.5, 4.8, 26.9),
    "BOSSB": (25.9, 11.6, 25.3),
    "PDHG": (27.3, 26.5, 25.6),
    "IADM": (27.7, 5.5, 25.3),
    "IADM-e": (27.7, 4.9, 25.3),
}
# Table 1, Barbara: PSNR and iterations.
PRINTED_STEPS = {
    0.001: "22.8, 78", 0.01: "24.0, 205", 0.1: "26.1, 146", 0.5: "27.1, 120", 1.0: "27.4, 124",
    1.5: "27.4, 123", 1.8: "27.5, 125", 2.0: "27.5, 1000", 2.1: "unstable",
}  # fmt: skip


class FixedGraph(NonlocalTV):
    def adapt(self, x, iteration, noise):
        if iteration == 0:
            super().adapt(x, iteration, noise)


class PlainPatches(NonlocalTV):
    """The paper's 5×5 patches of the estimate as it is, every 10 iterations."""

    def __init__(self, shape, periodic):
        super().__init__(shape, periodic)
        self._recipe = PLAIN


class WideWindow(NonlocalTV):
    def __init__(self, shape, periodic):
        super().__init__(shape, periodic)
        offsets = np.argwhere(np.ones((1, 11, 11))) - [0, 5, 5]
        self._offsets = offsets[offsets.any(axis=1)]


def true_graph(truth):
    """Nonlocal TV whose graph is the truth's, which no user has."""

    class TrueGraph(NonlocalTV):
        def adapt(self, x, iteration, noise):
            if iteration == 0:
                # `restore` scales the image and gives it a margin.
                guide = np.pad(truth, (len(x) - len(truth)) // 2, "symmetric")
                super().adapt((guide * x.mean() / guide.mean()).astype(x.dtype), 0, noise)

    return TrueGraph


class PlainGraph(PlainPatches):
    """Equation 7 as printed: w = exp(-d²/2h²) with h = 2σ, and nothing else."""

    def _weights(self, edges, noise):
        weights = np.exp(np.maximum(-edges / (8 * noise**2), -30))
        self._fill_outside(weights, 0)
        return weights

    def power(self, grid):
        return 120.0


def noisy(clean, noise=NOISE):
    return (clean + np.random.default_rng(0).normal(0, noise, clean.shape)).astype(np.float32)


def shrunk(psf, size):
    """Each tap goes to the nearest of a coarser grid."""
    nearest = np.eye(size)[np.linspace(0, size - 1, len(psf)).round().astype(int)]
    return nearest.T @ psf @ nearest


def captures(sizes=None):
    """228² of Barbara under each kernel, blurred together with its surroundings."""
    whole = np.pad(classic("barbara"), 16, "symmetric")
    psfs = [psf for _, _, psf, _ in islice(levin(), 8)]
    for psf in map(shrunk, sorted(psfs, key=len), sizes) if sizes else psfs:
        blurred = signal.fftconvolve(whole, psf / psf.sum(), "same")[16:-16, 16:-16]
        yield noisy(blurred[FACE]), sv.Convolution(psf)


def estimates(method, b, blur, prior, *, weight=MU, delta=1.0, boundary="reflect", count=50):
    """The estimates of a method, from the paper's start."""
    op, data = blur.operator(b.shape, boundary), Gaussian(b, np.ones_like(b), NOISE)
    # Bregman iteration adds the residual back, so it wants a far larger weight.
    weight *= 5 if method == "BOSSB" else 1
    options = {"delta": delta, "continuation": method == "LPAMA-h"}
    prior = prior(b.shape, boundary == "periodic")
    problem = Problem(blur, op, data, prior, weight, 0.0, (0, 1), count, options)
    start = op.adjoint(b).clip(0, 1)
    if method.startswith("LPAMA"):
        return (step.estimate for step in islice(lpama.iterate(problem, start), count))
    rivals = {"BOSSB": bossb, "PDHG": pdhg, "IADM": iadm, "IADM-e": partial(iadm, extended=True)}
    return islice(rivals[method](problem, start, delta, 20 * MU), count)


def mean_outcome(method, cases, truth, prior, count=None, **options):
    """The mean PSNR and CPU seconds, at the paper's numbers of iterations."""
    count = count or (30 if method == "BOSSB" or prior is TotalVariation else 50)
    began = time.process_time()
    ends = [[*estimates(method, *case, prior, count=count, **options)][-1] for case in cases]
    taken = (time.process_time() - began) / len(cases)
    return float(np.mean([psnr(u, truth) for u in ends])), taken


def methods(truth, cases):
    for name in PRINTED:
        list(estimates(name, *cases[0], NonlocalTV, count=2))  # Compile before timing.
    found = {name: mean_outcome(name, cases, truth, NonlocalTV) for name in PRINTED}
    rows = [
        [
            name,
            f"{found[name][0]:.1f} ({score})",
            f"{mean_outcome(name, cases, truth, TotalVariation)[0]:.1f} ({local})",
            f"{found[name][1] / found['LPAMA'][1]:.1f} ({taken / PRINTED['LPAMA'][1]:.1f})",
        ]
        for name, (score, taken, local) in PRINTED.items()
    ]
    header = ["Method", "Nonlocal TV, dB", "Local TV, dB", "Nonlocal time over LPAMA's"]
    print_table(f"Table 3 on {len(cases)} kernels: ours (printed)", header, rows)


def graphs(truth, cases):
    priors = {
        "Local TV": TotalVariation,
        "Nonlocal TV": NonlocalTV,
        "Nonlocal TV, the paper's patches": PlainPatches,
        "Nonlocal TV, equation 7 alone": PlainGraph,
        "Nonlocal TV, graph never refreshed": FixedGraph,
        "Nonlocal TV, graph of the truth": true_graph(truth),
    }
    shares = {"μ": 1, "μ/2": 1 / 2, "μ/4": 1 / 4}
    for method in ("LPAMA", "LPAMA-h"):
        rows = [
            [
                name,
                *(
                    f"{mean_outcome(method, cases, truth, prior, weight=s * MU)[0]:.2f}"
                    for s in shares.values()
                ),
            ]
            for name, prior in priors.items()
        ]
        print_table(f"{method}, dB", ["Regulariser", *shares], rows)


def causes(truth, cases):
    """Plain LPAMA's gain from nonlocal TV, as one thing at a time is changed."""

    def row(label, cases, **options):
        local, *others = (
            mean_outcome("LPAMA", cases, truth, prior, **options)[0]
            for prior in (TotalVariation, NonlocalTV, PlainPatches)
        )
        return [label, f"{local:.2f}", *(f"{score - local:.2f}" for score in others)]

    rows = [row("As in Table 3", cases), row("200 iterations", cases, count=200)]
    with mock.patch.object(lpama, "_penalty", return_value=50.0):
        rows.append(row("The printed α = 50", cases))
    rows.append(row("Kernels shrunk to the paper's sizes", [*islice(captures(SIZES), len(cases))]))
    rows += [row(f"μ/{n}", cases, weight=MU / n) for n in (2, 4)]
    print_table("LPAMA, dB", ["Change", "Local TV", "Gain", "Gain, the paper's patches"], rows)


def streak(truth, cases):
    """The upper right quarter under each diagonal of 9×9, by `restore`."""
    whole = classic("barbara")
    truth, columns = whole[QUARTER], []
    for psf in (np.eye(9) / 9, np.eye(9)[::-1] / 9):
        b = noisy(ndimage.convolve(whole, psf)[QUARTER])
        passed = abs(np.fft.fft2(psf, truth.shape)) > 0.05
        images = {
            "Blurred": b,
            "The truth less what the blur erases": np.fft.ifft2(passed * np.fft.fft2(truth)).real,
        }
        for label, prior, options in (
            ("TV", TotalVariation, {}),
            ("Nonlocal TV", NonlocalTV, {}),
            ("Nonlocal TV, the paper's patches", PlainPatches, {}),
            ("Nonlocal TV, 200 iterations", NonlocalTV, {"max_iter": 200, "tol": 0}),
            ("Nonlocal TV, 11×11 window", WideWindow, {}),
            ("Nonlocal TV, graph of the truth", true_graph(truth), {}),
        ):
            with mock.patch.dict(REGULARIZERS, {prior.name: prior}):
                options["regularizer"] = prior.name
                images[label] = best_weight(b, psf, truth, MU / 7, 2**0.5, **options).image
        for label, name in (("TV", "tv"), ("Nonlocal TV", "nonlocal-tv")):
            images[f'{label}, weight="auto"'] = sv.restore(b, psf, regularizer=name).image
        columns.append([f"{psnr(image, truth):.2f}" for image in images.values()])
    print_table("A streak, dB", ["Image", "Falling", "Rising"], zip(images, *columns, strict=True))


def defaults(truth, cases):
    rows = []
    for name in ("tv", "nonlocal-tv"):
        auto = [sv.restore(*case, regularizer=name) for case in cases]
        best = [
            best_weight(*case, truth, result.weight, regularizer=name)
            for case, result in zip(cases, auto, strict=True)
        ]
        rows.append([name, *(np.mean([psnr(r.image, truth) for r in rs]) for rs in (auto, best))])
    print_table("The default solver, dB", ["Regulariser", 'weight="auto"', "Best weight"], rows)


def scenes(truth, cases):
    """The graph against the paper's patches on other images and blurs, each at its best weight."""
    kernels = [psf for _, _, psf, _ in islice(levin(), 6)]
    rows = []
    for name, y, x, label, psf, noise in (
        ("barbara", 300, 40, "disk of radius 2", sv.psf.disk(2), 0.005),
        ("baboon", 40, 40, "Levin's second", kernels[1], NOISE),
        ("peppers", 40, 32, "disk of radius 3", sv.psf.disk(3), 0.03),
        ("cameraman", 40, 32, "Gaussian of σ = 1.5", sv.psf.gaussian(1.5), 0.01),
        ("boat", 100, 200, "motion of 9", sv.psf.motion(9, 30), 0.03),
        ("house", 60, 60, "Levin's sixth", kernels[5], 0.004),
    ):
        whole, part = classic(name), np.s_[y : y + 160, x : x + 160]
        b = noisy(ndimage.convolve(whole, psf / psf.sum())[part], noise)
        rows.append([name, label, f"{noise:.3f}"])
        for prior in (TotalVariation, PlainPatches, NonlocalTV):
            with mock.patch.dict(REGULARIZERS, {prior.name: prior}):
                best = best_weight(b, psf, whole[part], noise**1.5, 2**0.5, regularizer=prior.name)
            rows[-1].append(f"{psnr(best.image, whole[part]):.2f}")
    header = ["Image", "Blur", "Noise", "TV", "The paper's patches", "Nonlocal TV"]
    print_table("Other scenes, dB", header, rows)


def steps(truth, cases):
    psf = sv.psf.motion(4, 30)
    case = noisy(ndimage.convolve(truth, psf, mode="wrap")), sv.Convolution(psf)
    rows = []
    for delta, printed in PRINTED_STEPS.items():
        before, changes = np.zeros_like(case[0]), []
        for u in estimates(
            "LPAMA", *case, FixedGraph, delta=delta, boundary="periodic", count=1000
        ):
            changes.append(np.linalg.norm(u - before) / np.linalg.norm(u))
            before[:] = u
            if changes[-1] <= 1e-4 or (len(changes) > 10 and changes[-1] > 0.5):
                break
        outcome = "unstable" if changes[-1] > 0.5 else f"{psnr(u, truth):.1f}, {len(changes)}"
        rows.append([delta, outcome, printed])
    title = f"Table 1: dB and iterations, from {psnr(case[0], truth):.1f} dB (printed: 23.3)"
    print_table(title, ["δ", "Ours", "Printed"], rows)


def main():
    parts = {
        part.__name__: part for part in (methods, causes, graphs, defaults, streak, scenes, steps)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(parts), choices=parts)
    parser.add_argument("--kernels", type=int, default=8, choices=range(1, 9))
    asked = parser.parse_args()
    for name in asked.parts:
        parts[name](classic("barbara")[FACE], [*islice(captures(), asked.kernels)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SvdeblurWarning)
    main()
