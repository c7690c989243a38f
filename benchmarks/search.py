"""The best weight, steps or number of iterations, found by trial with the truth in hand."""

from functools import cache

import napari_svdeblur as sv

from .common import psnr


def climb(score, start, strides, factor=2**0.5, margin=0.0):
    """The positive parameters near `start` with the highest `score`, and that score.

    Each parameter in turn moves by a stride, in powers of `factor`, while that gains `margin`.
    """

    def values(place):
        return tuple(first * factor**k for first, k in zip(start, place, strict=True))

    scored, best = cache(lambda place: score(*values(place))), (0,) * len(start)
    for stride in strides:
        last = None
        while best != last:
            last = best
            for axis in range(len(best)):
                moved = (
                    (*best[:axis], best[axis] + k, *best[axis + 1 :]) for k in (stride, -stride)
                )
                bar = scored(best) + margin
                best = next((trial for trial in moved if scored(trial) > bar), best)
    return values(best), scored(best)


def best_weight(image, blur, truth, guess, factor=2.0, **options):
    """The `Result` of least error among the weights guess·factorᵏ, walking from k = 0."""
    trial = cache(lambda weight: sv.restore(image, blur, weight=weight, **options))
    (best,), _ = climb(lambda w: psnr(trial(w).image, truth), [guess], [-1], factor, 0.005)
    return trial(best)


def lucy_scores(image, blur, score, enough, max_iter, **options):
    """`score` of Richardson-Lucy's estimate after each iteration, until `enough(scores)`."""
    scores = []

    def watch(progress):
        if progress.stage != "restoring":
            return False
        scores.append(score(progress.estimate))
        return bool(enough(scores))

    sv.restore(image, blur, solver="richardson-lucy", max_iter=max_iter, callback=watch, **options)
    return scores
