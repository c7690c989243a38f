"""A formula of a pixel's neighbours, written out for a vector of pixels.

The same formula takes whole arrays on the GPU, so it may only add, subtract, multiply and take
the power -0.5.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from operator import mul
from typing import Any, Self

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

#: So many pixels are read and written at once, whatever their precision.
RUN = 8

_FLAGS = ("contract", "nsz")
_INDEX = ir.IntType(32)


@dataclass(frozen=True)
class _Reals:
    builder: ir.IRBuilder
    value: ir.Value

    def _with(self, operation: str, other: Self) -> Self:
        done = getattr(self.builder, operation)(self.value, other.value, flags=_FLAGS)
        return type(self)(self.builder, done)

    def __add__(self, other: Self) -> Self:
        return self._with("fadd", other)

    def __sub__(self, other: Self) -> Self:
        return self._with("fsub", other)

    def __mul__(self, other: Self) -> Self:
        return self._with("fmul", other)

    def __pow__(self, power: float) -> Self:
        assert power == -0.5
        builder, kind = self.builder, self.value.type
        name = f"llvm.sqrt.v{RUN}{kind.element.intrinsic_name}"
        sqrt = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        return type(self)(
            builder, builder.fdiv(kind([1.0] * RUN), builder.call(sqrt, [self.value]))
        )


def stencil(formula: Callable[..., Any], strides: tuple[int, ...]) -> Any:
    """From `formula(*images, numbers)`, where `image(offsets)` gives a neighbour.

    The strides of the last axes are fixed, since so many addresses would not fit the registers.
    Numba calls the outcome with `(out, place, images, place, count, numbers)`. The images
    are a tuple of flat arrays. The count is rounded up to whole runs, and no end is checked.
    """

    def typed(typing_context: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            unpacked = partial(cgutils.unpack_tuple, builder)
            out, target, images, source, count, numbers = unpacked(values[0])
            vector = ir.VectorType(context.get_data_type(kinds[0].dtype), RUN)

            def pointer(kind: Any, array: Any, place: Any) -> Any:
                start = context.make_array(kind)(context, builder, array).data
                return builder.bitcast(
                    builder.gep(start, [builder.add(place, past)]), vector.as_pointer()
                )

            def neighbour(image: Any, offsets: tuple[int, ...]) -> _Reals:
                shift = sum(map(mul, offsets[::-1], strides[::-1]))
                place = builder.add(source, source.type(shift))
                return _Reals(builder, builder.load(pointer(kinds[2][0], image, place), align=4))

            def repeated(number: Any) -> _Reals:
                one = builder.insert_element(vector(None), number, _INDEX(0))
                return _Reals(
                    builder, builder.shuffle_vector(one, one, ir.VectorType(_INDEX, RUN)(None))
                )

            readers = [cache(partial(neighbour, image)) for image in unpacked(images)]
            constants = list(map(repeated, unpacked(numbers)))
            with cgutils.for_range_slice(builder, count.type(0), count, count.type(RUN)) as (
                past,
                _,
            ):
                done = formula(*readers, constants)
                builder.store(done.value, pointer(kinds[0], out, target), align=4)
            return context.get_dummy_value()

        return types.none(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(typed)
