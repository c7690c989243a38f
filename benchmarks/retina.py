"""Blind retinal restoration: `python -m benchmarks.retina [PART ...]`, all parts by default."""

import time
import warnings
from itertools import islice

import imageio.v3 as iio
import numpy as np

import napari_svdeblur as sv
from napari_svdeblur.estimation.mix import bcd, joint, lap
from napari_svdeblur.estimation.mix.marginal import estimate

from .common import output_path, print_table, psnr, run_parts, seconds
from .problems import cones as problem


def weights():
    """The error of the estimated weight, and how often its interval holds the truth."""
    rows = []
    for scenes in (problem.centres, problem.corners, problem.simulated, problem.averages):
        name, found = scenes.__name__, []
        for radius, case in problem.cases(scenes()):
            mix = estimate(case.observed, np.isfinite(case.observed), case.psfs)
            low, high = mix.intervals[0]
            error = abs(mix.weights[0] - case.weight)
            found.append((radius, case.weight, error, low <= case.weight <= high, high - low))
        table = np.array(found)
        groups = {name: table}
        if name == "centres":
            groups |= {f"radius {r}": table[table[:, 0] == r] for r in problem.RADII}
            groups |= {f"w = {w}": table[table[:, 1] == w] for w in problem.WEIGHTS}
        for label, group in groups.items():
            error, held, width = group[:, 2:].T
            sizes = (f"{it:.3f}" for it in (*np.quantile(error, [0.5, 0.9]), np.median(width)))
            shares = (f"{np.mean(hit):.0%}" for hit in (error <= 0.1, held))
            rows.append([label, len(group), *sizes, *shares])
    header = ["Cases", "Count", "Median error", "Nine in ten", "Median width", "Within 0.10"]
    print_table("The weight", [*header, "Interval holds w"], rows)


def _known(case):
    return sv.restore(case.observed, case.psf, noise="gaussian", regularizer="hessian")


def quality():
    """PSNR beside `restore` with the true PSF."""
    found = []
    for _, case in problem.cases(problem.centres()):
        blind = sv.restore_retina(case.observed, case.psfs).image
        known = _known(case).image
        found.append([psnr(image, case.truth) for image in (case.observed, blind, known)])
    scores = np.array(found)
    columns = [*scores.T, scores[:, 2] - scores[:, 1]]
    header = ["Blurred", "restore_retina", "restore, true PSF", "Loss, case by case"]
    rows = [[of.__name__, *(f"{of(c):.2f}" for c in columns)] for of in (np.median, np.mean)]
    print_table("PSNR, dB", ["", *header], rows)


def speed():
    """Time beside `restore` with the true PSF, on one case in seven."""
    times = []
    for _, case in list(problem.cases(problem.centres()))[::7]:
        blind = seconds(lambda c=case: sv.restore_retina(c.observed, c.psfs), 1, not times)
        known = seconds(lambda c=case: _known(c), 1, not times)
        times.append((blind, known, blind / known))
    header = ["restore_retina, s", "restore, s", "Median ratio", "Worst ratio"]
    print_table("Time", header, [[*np.median(times, axis=0).tolist(), max(t[2] for t in times)]])


def paper():
    """Tables 4.1 and 4.2 of Chen et al., with w = 0.3, on a flood and on a confocal frame."""
    scenes = {path.stem: scene for path, scene in problem.centres()}
    for title, start, count in (("4.1", "retine_extrait", 10), ("4.2", "CS_", 15)):
        name = next(name for name in scenes if name.startswith(start))
        as_printed = {"max_iter": count, "tol": 0, "solver_options": {"start": "random"}}
        runs = [
            *((m, "as printed", as_printed) for m in ("admm-lap", "admm-bcd")),
            *((m, "defaults", {}) for m in ("admm-lap", "admm-bcd", "marginal")),
        ]
        rows = []
        for radius in problem.RADII:
            case = problem.case(scenes[name], radius, 0.3, np.random.default_rng(0))
            rows.append([radius, "blurred", "", "", "", "", *_errors(case.observed, case), ""])
            for method, label, options in runs:
                began = time.process_time()
                result = sv.restore_retina(case.observed, case.psfs, method, **options)
                spent, w = time.process_time() - began, result.psf_weights[0]
                found = result.iterations, f"{w:.2f}", f"{abs(w - 0.3) / 0.3:.2f}"
                rows.append(
                    [radius, method, label, *found, *_errors(result.image, case), f"{spent:.1f}"]
                )
        header = ["Radius", "Method", "Run", "Iterations", "w", "Rel. err. w", "Rel. err. x"]
        print_table(f"Table {title} on {name}", [*header, "SNR, dB", "CPU, s"], rows)


def _errors(image, case):
    error = np.linalg.norm(image - case.truth)
    snr = 20 * np.log10(np.linalg.norm(case.truth - case.truth.mean()) / error)
    return f"{error / np.linalg.norm(case.truth):.3f}", f"{snr:.1f}"


def drift():
    """The weight that the joint methods reach if left to run. The truth is 0.3."""
    scene = next(scene for path, scene in problem.centres() if path.name.startswith("CS_"))
    case, counts = problem.case(scene, 15, 0.3, np.random.default_rng(0)), (1, 10, 40)
    rows = []
    for method in ("admm-lap", "admm-bcd"):
        for start in ("flat", "random"):
            options = {"tol": 0, "solver_options": {"start": start}}
            runs = (
                sv.restore_retina(case.observed, case.psfs, method, max_iter=n, **options)
                for n in counts
            )
            rows.append([method, start, *(f"{run.psf_weights[0]:.2f}" for run in runs)])
    print_table("w after so many iterations", ["Method", "Start", *counts], rows)


def _joint_run(case, step, w, count, flat=False, held=False):
    """From the weight `w`: w after the first step, then w, the error in x and the objective."""
    peak = case.observed.max()
    data, mix, firsts = case.observed / peak, np.array([w, 1 - w]), []
    psfs = np.tensordot(mix, case.psfs, 1)[None] if held else case.psfs
    posed = joint.JointProblem(data, np.isfinite(data), psfs)
    blur = posed.candidates[0]
    x = np.full(blur.domain, data.mean()) if flat else np.random.default_rng(0).random(blur.domain)

    def watched(subproblem, at):
        at = step(subproblem, at)
        firsts.append(at.w[0])
        return at

    start = joint.Point(posed, x.astype(data.dtype), np.ones(1) if held else mix)
    *_, at = islice(joint.iterate(start, watched), count)
    error = np.linalg.norm(peak * at.x[blur.view.interior] - case.truth) / np.linalg.norm(
        case.truth
    )
    variation = np.hypot(*posed.gradient.forward(at.x)).sum()
    return firsts[0], at.w[0], error, posed.mu / 2 * np.sum(at.residual**2) + variation


def order():
    """Why ADMM-LAP and ADMM-BCD rank as they do: the objective, and the starting weight."""
    scenes = {path.stem: scene for path, scene in problem.centres()}
    cases = [
        (
            problem.case(
                next(v for k, v in scenes.items() if k.startswith(start)),
                radius,
                0.3,
                np.random.default_rng(0),
            ),
            count,
        )
        for start, count in (("retine_extrait", 10), ("CS_", 15))
        for radius in problem.RADII
    ]
    runs = {f"w held at {w}": (bcd.step, w, True) for w in (0.1, 0.3, 0.5, 0.7, 1.0)}
    runs |= {"admm-lap": (lap.step, 0.5, False), "admm-bcd": (bcd.step, 0.5, False)}
    rows = []
    for label, (step, w, held) in runs.items():
        _, found, error, value = _joint_run(cases[4][0], step, w, 40, flat=True, held=held)
        rows.append([label, f"{w if held else found:.2f}", f"{value:.0f}", f"{error:.3f}"])
    print_table("40 iterations from an even image", ["Run", "w", "Objective", "Rel. err. x"], rows)

    rows = []
    for w in (0.1, 0.3, 0.5, 0.7, 0.9):
        laps, bcds = (
            np.array([_joint_run(case, method.step, w, count) for case, count in cases])
            for method in (lap, bcd)
        )
        spans = (f"{ws.min():.2f} to {ws.max():.2f}" for ws in (laps[:, 0], laps[:, 1], bcds[:, 1]))
        errors = (f"{np.median(found[:, 2]):.3f}" for found in (laps, bcds))
        rows.append([w, *spans, *errors, int(np.sum(laps[:, 2] < bcds[:, 2]))])
    header = ["Starting w", "LAP's w after one step", "LAP's last w", "BCD's last w"]
    header += ["LAP's error", "BCD's error", "LAP wins, of 6"]
    print_table("As printed, by the starting weight", header, rows)


def real():
    """The real frames as they are, with the default family. Pictures go to benchmarks/output."""
    rows = []
    for path, frame in problem.frames():
        if min(frame.shape) < problem.SIDE:
            continue
        result = sv.restore_retina(frame)
        both = [
            np.interp(a, np.quantile(a, [0.001, 0.999]), (0, 255)) for a in (frame, result.image)
        ]
        iio.imwrite(output_path(f"retina-{path.stem}.png"), np.hstack(both).astype(np.uint8))
        low, high = result.psf_intervals[0]
        found = f"{result.psf_weights[0]:.2f}", f"{low:.2f} to {high:.2f}"
        rows.append([path.stem[:34], *found, " ".join(result.notes)])
    print_table("Real frames", ["Frame", "In focus", "90% interval", "Notes"], rows)


PARTS = {part.__name__: part for part in (weights, quality, speed, paper, drift, order, real)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SvdeblurWarning)
    run_parts(PARTS)
