"""Trial and error, as the papers choose their weights and steps."""

from functools import cache


def climb(score, start, strides):
    """The positive parameters near `start` with the highest `score`, and that score.

    Each parameter in turn moves by a stride, in powers of √2, for as long as that helps.
    """

    def values(place):
        return tuple(first * 2 ** (k / 2) for first, k in zip(start, place, strict=True))

    scored, best = cache(lambda place: score(*values(place))), (0,) * len(start)
    for stride in strides:
        last = None
        while best != last:
            last = best
            for axis in range(len(best)):
                moved = (
                    (*best[:axis], best[axis] + k, *best[axis + 1 :]) for k in (stride, -stride)
                )
                best = next((trial for trial in moved if scored(trial) > scored(best)), best)
    return values(best), scored(best)
