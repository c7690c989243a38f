"""The best weight and the best number of iterations, found with the truth in hand."""

from functools import cache

import napari_svdeblur as sv

from .common import psnr


def best_weight(image, blur, truth, guess, factor=2.0, **options):
    """The `Result` of least error among the weights guess·factorᵏ, walking downhill from k = 0."""

    @cache
    def trial(k):
        result = sv.restore(image, blur, weight=guess * factor**k, **options)
        return psnr(result.image, truth), result

    k = 0
    for way in (-1, 1):
        while abs(k) < 12 and trial(k + way)[0] > trial(k)[0] + 0.005:
            k += way
    return trial(k)[1]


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
