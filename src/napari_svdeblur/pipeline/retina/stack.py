"""The frames of a blind restoration, one after the other."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...backend.arrays import working_dtype
from ...errors import Cancelled
from ...retina.marginal import undecided
from ..layout import Frame
from ..plan import Plan
from ..result import Callback, Progress
from ..runner import tell
from ..settings import Settings
from ..tally import Account, Tally
from .admm import restore_jointly
from .frame import Plane, Restored, restore_marginal, trimmed


@dataclass(frozen=True)
class Stack:
    """What all frames share. Their pixels go to `out`, and their accounts to `tally`."""

    plan: Plan
    settings: Settings
    candidates: np.ndarray
    method: str
    regions: tuple[int, int] | None
    callback: Callback | None

    @cached_property
    def out(self) -> np.ndarray:
        return np.empty(self.plan.layout.shape, working_dtype(self.plan.source.data.dtype))

    @cached_property
    def tally(self) -> Tally:
        return Tally(len(list(self.plan.layout.frames())))

    def restore(self, frame: Frame) -> Restored:
        """Alpha, and whatever a stopped run has not reached, stays as it is."""
        layout, plane = self.plan.layout, read_plane(self.plan, frame)
        pixels, restored = plane.pixels, Restored(undecided(len(self.candidates), self.regions))
        channel = layout.channel(frame)
        if self.tally.total > 1 and not plane.valid.any():
            pixels = np.zeros(layout.field)
            restored = replace(restored, notes=("It has no valid pixel, and was left black.",))
        elif channel is not None and not self.tally.stop.is_set():
            with suppress(Cancelled):
                pixels, restored = self._solve(frame, plane, channel)
        self.out[_index(self.plan, frame)] = layout.stored(pixels)
        self.tally.record(Account(frame, restored.history, restored.converged))
        return restored

    def _solve(self, frame: Frame, plane: Plane, channel: int) -> tuple[np.ndarray, Restored]:
        settings = self.settings.for_channel(channel).model_copy(update={"axes": "YX"})
        psfs, watch = trimmed(self.candidates), partial(self._watch, frame)
        if self.method == "marginal":
            pixels, restored = restore_marginal(plane, psfs, self.regions, settings, watch)
        else:
            pixels, restored = restore_jointly(plane, psfs, self.method, settings, watch)
        # Nothing was seen in the border, so nothing is shown there.
        np.copyto(pixels, plane.pixels, where=plane.border)
        return pixels, restored

    def _watch(self, frame: Frame, progress: Progress) -> bool:
        """Pass one frame's progress on as the whole image's."""
        layout = self.plan.layout
        tile: Any = progress.index
        overall = replace(
            progress,
            fraction=self.tally.advance(frame, progress.fraction),
            index=tile and layout.index(frame, tile),
            _fetch=tile and (lambda: layout.stored(np.asarray(progress.estimate))),
        )
        tell(self.callback, overall, self.tally)
        return self.tally.stop.is_set()


def read_plane(plan: Plan, frame: Frame) -> Plane:
    def read(array: Any) -> np.ndarray:
        return plan.layout.upright(np.asarray(array[_index(plan, frame)]))

    return Plane(read(plan.source.data), None if plan.mask is None else read(plan.mask) != 0)


def _index(plan: Plan, frame: Frame) -> tuple[int | slice, ...]:
    return plan.layout.index(frame, tuple(slice(0, n) for n in plan.layout.field))
