"""The one step that looks at pixels before anything is estimated from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..backend import threads
from ..errors import unknown_name
from ..psf.kernels import gaussian
from ..psf.measure import peak_index
from .flicker import axial_profile, find_flicker
from .gaps import CLEAR, find_gaps
from .grain import Grain, measure_grain
from .report import Damage
from .spikes import find_spikes, steepness
from .suspects import find_suspects, harshness

KINDS = ("gaps", "spikes", "flicker")
# A blur that is not known yet is taken to be as narrow as one that is sampled well enough.
_NARROW = (0.9, 0.8, 0.8)
# A plane with less than this share of its light is not evened out but left out.
_DARK = 0.4
_LEAST_PLANES = 4
# Fewer zeros together are dead pixels. In a sharp image, up to its square are black detail.
_LEAST_AREA = 16

Pixels = tuple[np.ndarray, np.ndarray]


def checked_kinds(mend: object) -> tuple[str, ...]:
    """The kinds of defect that the option `mend` names."""
    if mend is None or isinstance(mend, bool):
        return KINDS if mend else ()
    listed = mend if isinstance(mend, list | tuple | set) else [mend]
    names = {str(name).strip().lower() for name in listed}
    if unknown := names - {"all", "none", *KINDS}:
        raise unknown_name("mend", min(unknown), ("all", "none", *KINDS))
    return tuple(kind for kind in KINDS if names & {kind, "all"})


class Inspected(NamedTuple):
    """The values, evened out and with spikes smoothed over, and the pixels that still count."""

    values: np.ndarray
    valid: np.ndarray
    #: True where the result is to stay zero, and where a spike was.
    gaps: np.ndarray | None = None
    spikes: np.ndarray | None = None
    #: Planes that were left out whole.
    lost: np.ndarray | None = None
    flicker: float = 0.0

    def damage(self, part: tuple[slice, ...] = ()) -> Damage:
        masks = self.gaps, self.spikes, self.lost
        counts = (0 if mask is None else int(np.count_nonzero(mask[part])) for mask in masks)
        return Damage(next(counts), next(counts), next(counts), self.flicker)


@dataclass(frozen=True, eq=False)
class Inspector:
    """What a channel's blur and noise allow. Each block is judged by itself against that."""

    kinds: tuple[str, ...] = ()
    steep: np.ndarray = field(default_factory=lambda: np.zeros(0))
    profile: np.ndarray | None = None
    depth: int = 4
    harsh: float = np.inf
    grain: Grain = field(default_factory=lambda: Grain(ground=np.inf))
    #: Whether zero lies far below the channel's ground.
    foreign: bool = False
    #: The height that a spike must have, where the image is sharper than its blur.
    least: float = 0.0

    @classmethod
    def under(cls, psfs: Sequence[np.ndarray] | None, kinds: Sequence[str] = KINDS) -> "Inspector":
        """For a blur with these PSFs, of which the sharpest counts, or for an unknown one."""
        psfs = psfs or [gaussian(_NARROW)]
        planes = [psf[peak_index(psf)[:-2]] for psf in psfs]
        steep = np.max(list(map(steepness, planes)), axis=0)
        bright = [plane > plane.max() / 2 for plane in planes]
        widest = max(int(it.sum(axis).max()) for it in bright for axis in (0, 1))
        profile = axial_profile(max(psfs, key=lambda psf: psf.max()))
        depth = int(np.clip(widest / 2 + 2, 4, 16))
        return cls(tuple(kinds), steep, profile, depth, max(map(harshness, planes)))

    def taught(self, sample: Sequence[Pixels]) -> tuple["Inspector", list[Inspected]]:
        """With what a sample shows of the channel, and that sample inspected."""
        lit = [(values, valid & (values != 0)) for values, valid in sample]
        grain = measure_grain(lit)
        some = np.concatenate(
            [v.flat[:: v.size // 4000 | 1][ok.flat[:: v.size // 4000 | 1]] for v, ok in lit]
        )
        # Interpolation leaves a few pixels between a gap and the ground.
        low = float(np.quantile(some, 0.1)) if some.size else 0.0
        foreign = not grain.drawn and bool(low > (CLEAR + 2) * grain.deviation(low))
        wiser = replace(self, grain=grain if foreign else measure_grain(sample), foreign=foreign)
        found = threads.run(lambda pixels: wiser._inspect(*pixels), sample)
        spikes = sum(_events(it.spikes) for it, _ in found)
        if len(sharp := np.concatenate([sharp for _, sharp in found])) > spikes / 2:
            # The image is sharper than its blur, so its sharpest detail is real too.
            wiser = replace(wiser, least=3 * float(sharp.max()))
            found = [
                first if first[0].damage() == Damage() else wiser._inspect(*pixels)
                for first, pixels in zip(found, sample, strict=True)
            ]
        return wiser, [it for it, _ in found]

    def inspect(self, values: np.ndarray, valid: np.ndarray) -> Inspected:
        """A plane or a volume of floats, which is not changed."""
        return self._inspect(values, valid)[0]

    def trusted(self, values: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """The valid pixels without those that could spoil an estimate, with or without mending."""
        suspects = (
            None if self.grain.drawn else find_suspects(values, valid, self.grain, self.harsh)
        )
        return valid if suspects is None or suspects[valid].all() else valid & ~suspects

    def _inspect(self, values: np.ndarray, valid: np.ndarray) -> tuple[Inspected, np.ndarray]:
        found, sharp = Inspected(values, valid), np.zeros(0)
        if not self.kinds or not valid.any():
            return found, sharp
        counted = valid & (values != 0) if self.foreign else valid
        grain = measure_grain([(values, counted)]).at_least(self.grain)
        if grain.drawn and (self.grain.drawn or counted.any() or not self.foreign):
            return found, sharp
        foreign = self.foreign and _stands_clear(values, counted, grain)
        area = _LEAST_AREA ** (2 if self.least else 1)
        gaps = "gaps" in self.kinds and find_gaps(values, valid, grain, self.depth, area, foreign)
        if gaps:
            blank = gaps[1] & ~gaps[0] & (gaps[1] | ~valid).all((-2, -1), keepdims=True)
            lost = blank & ~gaps[0].any((-2, -1), keepdims=True)
            found = found._replace(valid=valid & ~gaps[1], gaps=gaps[0], lost=lost)
        if "spikes" in self.kinds:
            found, sharp = self._without_spikes(found, grain)
        if "flicker" in self.kinds and self.profile is not None and values.ndim == 3:
            found = self._evened(found, self.profile)
        if found.spikes is not None:
            found = found._replace(valid=found.valid & ~found.spikes)
        return found, sharp

    def _without_spikes(self, found: Inspected, grain: Grain) -> tuple[Inspected, np.ndarray]:
        valid = found.valid
        spikes, values, sharp = find_spikes(found.values, valid, grain, self.steep, self.least)
        if values.ndim == 3 and len(values) >= _LEAST_PLANES:
            spikes, values = self._in_every_plane(spikes, values, found, grain)
        return found._replace(values=values, spikes=spikes if spikes.any() else None), sharp

    def _in_every_plane(
        self, spikes: np.ndarray, values: np.ndarray, found: Inspected, grain: Grain
    ) -> Pixels:
        """A faulty pixel that noise hides in some planes shows in their mean."""
        planes = found.valid[found.valid.any(axis=(1, 2))]
        if not len(planes):
            return spikes, values
        whole = np.asarray(planes.all(axis=0))
        mean = np.asarray(np.sum(found.values, 0, np.float64, where=found.valid)) / len(planes)
        # A camera's fixed pattern does not average out, so the noise is measured anew.
        calm = measure_grain([(mean, whole)])
        if calm.drawn:
            return spikes, values
        least = max(6 * float(grain.deviation(np.median(mean))), self.least)
        faulty, level, sharp = find_spikes(mean, whole, calm, self.steep, least)
        if not faulty.any() or len(sharp) > np.count_nonzero(faulty):
            return spikes, values
        new = faulty & found.valid & ~spikes
        return spikes | new, np.where(new, values - (mean - level).astype(values.dtype), values)

    def _evened(self, found: Inspected, profile: np.ndarray) -> Inspected:
        if (flicker := find_flicker(found.values, found.valid, profile)) is None:
            return found
        factors, offset = flicker
        dark = factors < _DARK
        factors[dark] = 1
        values = (found.values - offset) / factors[:, None, None].astype(
            found.values.dtype
        ) + offset
        lost = found.valid & dark[:, None, None]
        return found._replace(
            values=np.where(found.valid, values, found.values),
            valid=found.valid & ~lost,
            lost=lost if found.lost is None else lost | found.lost,
            flicker=float(np.abs(factors - 1).max()),
        )


def _events(spikes: np.ndarray | None) -> float:
    """Their number, in which a line counts for little: a sharp image has many."""
    if spikes is None:
        return 0.0
    starts = spikes[..., 1:, 1:] & ~spikes[..., :-1, 1:] & ~spikes[..., 1:, :-1]
    return np.count_nonzero(starts & ~spikes[..., :-1, :-1]) + np.count_nonzero(spikes) / 10


def _stands_clear(values: np.ndarray, lit: np.ndarray, grain: Grain) -> bool:
    """Whether this block too has its ground far above zero. A late frame may have bleached."""
    step = values.size // 4000 | 1
    some = values.flat[::step][lit.flat[::step]]
    return not some.size or bool((low := np.quantile(some, 0.3)) > CLEAR * grain.deviation(low))
