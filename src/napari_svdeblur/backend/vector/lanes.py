"""Eight complex numbers side by side, as a Numba type that maps to the CPU's vector registers.

Numba's vectoriser gives up on an FFT, so its steps are written in LLVM's portable vectors.
Arrays are contiguous float32, with real and imaginary parts interleaved. A place counts floats
from the array's start, and is not checked against its end.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8
#: The floats in a vector.
WIDTH = 2 * LANES

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_FLAGS = ("contract", "nsz")
_INDEX = ir.IntType(32)
_INDICES = ir.VectorType(_INDEX, WIDTH)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("svdeblur.Lanes")


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _FLOATS)


@dataclass(frozen=True)
class Vector:
    """A vector while code is being generated: its arithmetic writes out instructions."""

    builder: ir.IRBuilder
    value: ir.Value

    def _with(self, operation: str, other: ir.Value) -> Self:
        result = getattr(self.builder, operation)(self.value, other, flags=_FLAGS)
        return type(self)(self.builder, result)

    def __add__(self, other: Self) -> Self:
        return self._with("fadd", other.value)

    def __sub__(self, other: Self) -> Self:
        return self._with("fsub", other.value)

    def __mul__(self, factor: "Vector | complex | ir.Value") -> Self:
        """Lane by lane, or by a constant, or by a real or complex number of the running code."""
        if isinstance(factor, Vector):
            real, imag = (factor.picked([k & ~1 | part for k in range(WIDTH)]) for part in (0, 1))
            return self._with("fmul", real.value) + (self * 1j)._with("fmul", imag.value)
        if isinstance(factor, ir.Value):
            if factor.type == _FLOATS.element:
                return self._with("fmul", _repeated(self.builder, factor))
            a, b = cgutils.unpack_tuple(self.builder, factor, 2)
            return self * a + self * 1j * b
        if abs(factor.imag) < 1e-12:
            return self.scaled(factor.real, factor.real)
        turned = self.picked([k ^ 1 for k in range(WIDTH)]).scaled(-factor.imag, factor.imag)
        return turned if abs(factor.real) < 1e-12 else turned + self * factor.real

    def scaled(self, real: float, imag: float) -> Self:
        return self._with("fmul", _FLOATS([float(real), float(imag)] * LANES))

    def picked(self, indices: Sequence[int], other: Self | None = None) -> Self:
        """Floats by their index in this vector followed by `other`."""
        value = self.builder.shuffle_vector(self.value, (other or self).value, _INDICES(indices))
        return type(self)(self.builder, value)


@dataclass(frozen=True)
class Place:
    """A place in an array, while code is being generated."""

    builder: ir.IRBuilder
    pointer: ir.Value

    def past(self, count: ir.Value, times: int = 1) -> "Place":
        offset = self.builder.mul(count, count.type(times))
        return Place(self.builder, self.builder.gep(self.pointer, [offset]))

    def load(self, count: ir.Value | None = None) -> Vector:
        """With `count`, no more floats than that are read, and the rest are zero."""
        if count is None:
            return Vector(self.builder, self.builder.load(self._whole(), align=4))
        value = self._masked("load", _FLOATS, [], count, [_FLOATS(None)])
        return Vector(self.builder, value)

    def store(self, vector: Vector, count: ir.Value | None = None) -> None:
        if count is None:
            self.builder.store(vector.value, self._whole(), align=4)
        else:
            self._masked("store", ir.VoidType(), [vector.value], count, [])

    def _whole(self) -> ir.Value:
        return self.builder.bitcast(self.pointer, _FLOATS.as_pointer())

    def _masked(self, verb: str, outcome: Any, before: list, count: Any, after: list) -> Any:
        builder = self.builder
        limit = _repeated(builder, builder.trunc(count, _INDEX))
        mask = builder.icmp_signed("<", _INDICES(list(range(WIDTH))), limit)
        args = [*before, self._whole(), _INDEX(4), mask, *after]
        kind = ir.FunctionType(outcome, [arg.type for arg in args])
        name = f"llvm.masked.{verb}.v{WIDTH}f32.p0"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _repeated(builder: ir.IRBuilder, *numbers: ir.Value) -> ir.Value:
    first = ir.VectorType(numbers[0].type, WIDTH)(None)
    for k, number in enumerate(numbers):
        first = builder.insert_element(first, number, _INDEX(k))
    return builder.shuffle_vector(first, first, _INDICES([k % len(numbers) for k in range(WIDTH)]))


def instruction(write: Callable[..., Vector | None]) -> Any:
    """Make a function that writes instructions callable from Numba.

    Where the caller passes an array and then a place in it, the function gets one `Place`.
    """
    outcome = LanesType() if write.__annotations__["return"] is Vector else types.none

    def typed(typing_context: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(kinds, cgutils.unpack_tuple(builder, values[0]), strict=True)
            operands = []
            for kind, value in given:
                if isinstance(kind, types.Array):
                    start = context.make_array(kind)(context, builder, value).data
                    value = Place(builder, start).past(next(given)[1])
                operands.append(Vector(builder, value) if isinstance(kind, LanesType) else value)
            result = write(*operands)
            return context.get_dummy_value() if result is None else result.value

        return outcome(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(typed)


def _either(place: Place, count: ir.Value, write: Callable[[ir.Value | None], None]) -> None:
    """Masks are slow on some CPUs, so `write` is given one only for less than a vector."""
    whole = place.builder.icmp_signed(">=", count, count.type(WIDTH))
    with place.builder.if_else(whole, likely=True) as (unmasked, masked):
        with unmasked:
            write(None)
        with masked:
            write(count)


@instruction
def load(source: Place, count: ir.Value) -> Vector:
    """Up to `count` floats, and then zeros."""
    held = Place(source.builder, cgutils.alloca_once(source.builder, _FLOATS))
    _either(source, count, lambda limit: held.store(source.load(limit)))
    return held.load()


@instruction
def store(target: Place, count: ir.Value, vector: Vector) -> None:
    """Up to `count` floats."""
    _either(target, count, lambda limit: target.store(vector, limit))


@instruction
def gather(target: Place, term: ir.Value, vector: Vector) -> None:
    """Sum terms at a place: term 0 replaces what was there."""
    builder = target.builder
    later = builder.icmp_signed(">", term, term.type(0))
    total = builder.select(later, (target.load() + vector).value, vector.value)
    target.store(Vector(builder, total))


@instruction
def clear(first: Place, vectors: ir.Value) -> None:
    with cgutils.for_range(first.builder, vectors) as loop:
        first.past(loop.index, WIDTH).store(Vector(first.builder, _FLOATS(None)))


@instruction
def plus(a: Vector, b: Vector) -> Vector:
    return a + b


@instruction
def times(a: Vector, factor: Vector | ir.Value) -> Vector:
    """The factor is a vector, a float32 or a complex64."""
    return a * factor


@instruction
def times_reals(a: Vector, factors: Vector) -> Vector:
    """Each lane times one of the first `LANES` floats."""
    doubled = factors.picked([k // 2 for k in range(WIDTH)])
    return Vector(a.builder, a.builder.fmul(a.value, doubled.value, flags=_FLAGS))


@instruction
def stretched(a: Vector, real: ir.Value, imag: ir.Value) -> Vector:
    """The real parts times one float32, and the imaginary parts times another."""
    return Vector(
        a.builder, a.builder.fmul(a.value, _repeated(a.builder, real, imag), flags=_FLAGS)
    )


@instruction
def load_across(vectors: Place, first: Place, pitch: Any, rows: Any, count: Any) -> None:
    """Fill `LANES` vectors, so that each lane holds up to `count` floats of one of the rows."""

    def write(limit: ir.Value | None) -> None:
        loaded = [row.load(limit) for row in _rows(first, pitch, rows)]
        for k, vector in enumerate(_transposed(loaded)):
            vectors.past(pitch.type(k), WIDTH).store(vector)

    _either(first, count, write)


@instruction
def store_across(vectors: Place, first: Place, pitch: Any, rows: Any, count: Any) -> None:
    """The reverse of `load_across`."""
    lanes = _transposed([vectors.past(pitch.type(k), WIDTH).load() for k in range(LANES)])

    def write(limit: ir.Value | None) -> None:
        # The first row goes last, over what the lanes of missing rows wrote there.
        for row, vector in list(zip(_rows(first, pitch, rows), lanes, strict=True))[::-1]:
            row.store(vector, limit)

    _either(first, count, write)


def _rows(first: Place, pitch: ir.Value, rows: ir.Value) -> list[Place]:
    """Where `LANES` rows begin. The first stands in for any that are missing."""
    builder = first.builder
    exists = [builder.icmp_signed("<", rows.type(k), rows) for k in range(LANES)]
    return [
        first.past(builder.select(yes, pitch, pitch.type(0)), k) for k, yes in enumerate(exists)
    ]


def _transposed(rows: list[Vector]) -> list[Vector]:
    """By swapping blocks off the diagonal, each of which is one instruction at any width."""
    for size in (LANES >> k for k in range(1, LANES.bit_length())):
        low = [k + WIDTH - 2 * size if k & 2 * size else k for k in range(WIDTH)]
        high = [k + 2 * size for k in low]
        rows = [
            rows[k ^ size].picked(high, row) if k & size else row.picked(low, rows[k ^ size])
            for k, row in enumerate(rows)
        ]
    return rows
