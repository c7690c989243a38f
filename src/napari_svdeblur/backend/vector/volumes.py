"""A circulant filter on a float32 volume on the CPU, in three passes over memory.

Each plane is transformed while it is in the cache, into a *sheet*: a run of *panels*, each of
eight frequencies along x, with one vector for each row. Then every vector is filtered along z,
so the grid's other planes never exist. `circulant` says what the cells are.
"""

import numpy as np
from numba.extending import register_jitable

from .. import threads
from ..arrays import Array, Shape, writable
from ..jit import jit
from ..room import Room, aligned
from .butterflies import FFTPlan, forward_real, inverse_real, planned, scratch, transform
from .lanes import (
    LANES,
    WIDTH,
    clear,
    gather,
    load,
    load_across,
    store,
    store_across,
    stretched,
    times,
    times_reals,
)

# So many vectors of each plane are filtered along z together: a page of memory.
_RUN = 64


def arranged(response: np.ndarray) -> np.ndarray:
    """A response on `rfftn`'s frequencies, in the order in which the filter reads it."""
    depth, height, width = response.shape
    rows, panels = np.argsort(planned(height, False).order), -(-width // LANES)
    floats = WIDTH if np.iscomplexobj(response) else LANES
    # A real response takes half a vector, but whole ones are read.
    out = aligned(panels * height * depth * floats + WIDTH)[:-WIDTH]
    vectors = out.view(np.complex64 if floats == WIDTH else np.float32)
    vectors = vectors.reshape(panels, height, depth, LANES)
    vectors[-1] = 0

    def arrange(panel: int) -> None:
        part = response[:, rows, panel * LANES : (panel + 1) * LANES].swapaxes(0, 1)
        # The loops leave the division by the lengths of two inverses to this.
        np.multiply(part, 1 / (depth * height), out=vectors[panel, ..., : part.shape[2]])

    threads.run(arrange, range(panels))
    return out


def filter_into(
    out: np.ndarray,
    x: np.ndarray,
    response: np.ndarray,
    grid: Shape,
    reads: tuple[np.ndarray, ...],
    writes: tuple[np.ndarray, ...],
    conjugate: bool,
    room: Room,
) -> None:
    """All of `x` is read before `out` is written, so the two may overlap."""
    x, lengths = writable(x), (*grid[:2], grid[2] // 2)
    there, back = ([planned(n, inverse) for n in lengths] for inverse in (False, True))
    vectors = (lengths[2] // LANES + 1) * grid[1]
    sheets = room.take("sheets", max(len(x), len(out)) * vectors * WIDTH).reshape(
        -1, vectors * WIDTH
    )
    sign, work = np.float32(-1 if conjugate else 1), 4 * sheets.size
    along_z = sheets, response, sign, reads[0], writes[0], there[0], back[0]
    to_sheets = sheets, x, *reads[1:], *there[1:]
    from_sheets = sheets, out, *writes[1:], there[1].order, *back[1:]
    threads.split(lambda start, stop: _into_sheets(start, stop, *to_sheets), len(x), work)
    threads.split(lambda start, stop: _along_z(start, stop, *along_z), vectors, work)
    threads.split(lambda start, stop: _out_of_sheets(start, stop, *from_sheets), len(out), work)


@register_jitable
def _straight(cells: Array, k: int) -> bool:
    """Whether a vector's worth of places from `k` begin as many cells."""
    begins = k == 0 or cells[k] != cells[k - 1]
    return k + WIDTH <= len(cells) and cells[k + WIDTH - 1] - cells[k] == WIDTH - 1 and begins


@register_jitable
def _term(cells: Array, k: int) -> int:
    """For `gather`: zero at a cell's first place."""
    return int(k > 0 and cells[k] == cells[k - 1])


@jit
def _into_sheets(
    start: int,
    stop: int,
    sheets: Array,
    x: Array,
    down: Array,
    along: Array,
    columns: FFTPlan,
    rows: FFTPlan,
) -> None:
    """The frequencies along y stay in the order in which the transform leaves them."""
    _, height, width = x.shape
    half, length, pitch = len(rows.order), len(columns.order), (height | 1) * WIDTH
    panels = half // LANES + 1
    work, done, held = scratch(half + LANES), scratch(half + LANES), scratch(LANES)
    sheet = scratch(panels * (height | 1))
    for z in range(start, stop):
        for y in range(0, height, LANES):
            first, left = (z * height + y) * width, height - y
            for k in range(0, len(along), WIDTH):
                if _straight(along, k):
                    load_across(work, k * LANES, x, first + along[k], width, left, WIDTH)
                    continue
                count = min(WIDTH, len(along) - k)
                for row in range(min(LANES, left)):
                    for i in range(count):
                        held[row * WIDTH + i] = x[z, y + row, along[k + i]]
                load_across(work, k * LANES, held, 0, WIDTH, left, count)
            filled = (len(along) + 1) // 2
            clear(work, filled * WIDTH, half - filled)
            forward_real(work, done, rows)
            for panel in range(panels):
                at = panel * pitch + y * WIDTH
                store_across(done, panel * LANES * WIDTH, sheet, at, WIDTH, left, WIDTH)
        target = sheets[z]
        for panel in range(panels):
            at = panel * length * WIDTH
            for k in range(len(down)):
                value = load(sheet, panel * pitch + down[k] * WIDTH, WIDTH)
                store(target, at + k * WIDTH, WIDTH, value)
            clear(target, at + len(down) * WIDTH, length - len(down))
            transform(target, at, columns)


@jit
def _along_z(
    start: int,
    stop: int,
    sheets: Array,
    response: Array,
    sign: float,
    reads: Array,
    writes: Array,
    there: FFTPlan,
    back: FFTPlan,
) -> None:
    length, plane = len(there.order), sheets.shape[1]
    # An odd pitch keeps the vectors from competing for the same places in the cache.
    pitch, held = (len(sheets) | 1) * WIDTH, scratch(_RUN * (len(sheets) | 1))
    work, product = scratch(length), scratch(length)
    floats = len(response) // (length * plane // WIDTH)
    for first in range(start, stop, _RUN):
        count = min(_RUN, stop - first)
        for z in range(reads[-1] + 1):
            for v in range(count):
                value = load(sheets, z * plane + (first + v) * WIDTH, WIDTH)
                store(held, v * pitch + z * WIDTH, WIDTH, value)
        for v in range(count):
            for k in range(len(reads)):
                store(work, k * WIDTH, WIDTH, load(held, v * pitch + reads[k] * WIDTH, WIDTH))
            clear(work, len(reads) * WIDTH, length - len(reads))
            transform(work, 0, there)
            for k in range(length):
                factor = load(response, ((first + v) * length + k) * floats, WIDTH)
                value = load(work, there.order[k], WIDTH)
                if floats == WIDTH:
                    value = times(value, stretched(factor, np.float32(1), sign))
                else:
                    value = times_reals(value, factor)
                store(product, k * WIDTH, WIDTH, value)
            transform(product, 0, back)
            for k in range(len(writes)):
                value = load(product, back.order[k], WIDTH)
                gather(held, v * pitch + writes[k] * WIDTH, _term(writes, k), value)
        for z in range(writes[-1] + 1):
            for v in range(count):
                value = load(held, v * pitch + z * WIDTH, WIDTH)
                store(sheets, z * plane + (first + v) * WIDTH, WIDTH, value)


@jit
def _out_of_sheets(
    start: int,
    stop: int,
    sheets: Array,
    out: Array,
    down: Array,
    along: Array,
    order: Array,
    columns: FFTPlan,
    rows: FFTPlan,
) -> None:
    """The way back, from frequencies along y that lie in `order`."""
    _, height, width = out.shape
    half, length, pitch = len(rows.order), len(columns.order), (height | 1) * WIDTH
    panels = half // LANES + 1
    work, line, held = scratch(half + LANES), scratch(half + LANES), scratch(LANES)
    sheet, column = scratch(panels * (height | 1)), scratch(length)
    for z in range(start, stop):
        source = sheets[z]
        for panel in range(panels):
            for k in range(length):
                value = load(source, panel * length * WIDTH + order[k], WIDTH)
                store(column, k * WIDTH, WIDTH, value)
            transform(column, 0, columns)
            for k in range(len(down)):
                value = load(column, columns.order[k], WIDTH)
                gather(sheet, panel * pitch + down[k] * WIDTH, _term(down, k), value)
        for y in range(0, height, LANES):
            first, left = (z * height + y) * width, height - y
            for panel in range(panels):
                at = panel * pitch + y * WIDTH
                load_across(line, panel * LANES * WIDTH, sheet, at, WIDTH, left, WIDTH)
            inverse_real(line, work, rows)
            for k in range((len(along) + 1) // 2):
                store(line, k * WIDTH, WIDTH, load(work, rows.order[k], WIDTH))
            for k in range(0, len(along), WIDTH):
                if _straight(along, k):
                    store_across(line, k * LANES, out, first + along[k], width, left, WIDTH)
                    continue
                store_across(line, k * LANES, held, 0, WIDTH, LANES, WIDTH)
                for i in range(min(WIDTH, len(along) - k)):
                    cell, later = along[k + i], _term(along, k + i)
                    for row in range(min(LANES, left)):
                        before = out[z, y + row, cell] if later else np.float32(0)
                        out[z, y + row, cell] = before + held[row * WIDTH + i]
