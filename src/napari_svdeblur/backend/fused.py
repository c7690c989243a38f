"""Pointwise formulas and sums, each in one pass over memory."""

import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable

from . import threads
from .ahead import compiled
from .arrays import Array, namespace
from .jit import jit

_RUN = 1024


@intrinsic
def _elements(typing_context: Any, args: Any, index: Any) -> Any:
    """The tuple `args`, with each array replaced by its element at `index`."""
    outcome = types.Tuple([getattr(arg, "dtype", arg) for arg in args])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = []
        for position, arg in enumerate(args):
            item = builder.extract_value(values[0], position)
            if isinstance(arg, types.Array):
                data = context.make_array(arg)(context, builder, item).data
                item = builder.load(builder.gep(data, [values[1]]))
            items.append(item)
        return context.make_tuple(builder, outcome, items)

    return outcome(args, index), generate


class pointwise:
    """Decorate a module-level formula of numbers, to apply it to arrays of one shape.

    On the CPU it becomes one Numba loop. On the GPU the formula is its own twin, and is applied
    to whole arrays: so it may use arithmetic and NumPy ufuncs, but no `if`. The first argument
    is an array. The result goes to `out=`, which may be one of the arguments, or to a new array.
    """

    def __init__(self, formula: Callable[..., Any]) -> None:
        def loop(out: Array, args: tuple[Any, ...]) -> None:
            # Through a buffer: the compiler will not vectorise a loop that writes over its input.
            buffer = np.empty(_RUN, out.dtype)
            for start in range(0, out.size, _RUN):
                target = out[start : start + _RUN]
                for i in range(target.size):
                    buffer[i] = formula(*_elements(args, start + i))  # type: ignore[call-arg]
                for i in range(target.size):
                    target[i] = buffer[i]

        register_jitable(error_model="numpy")(formula)
        # Numba's cache finds a function by its name, and keys it on its pickled closure. So the
        # name follows the formula's code, and the formula is made to pickle by reference.
        code = formula.__code__
        digest = hashlib.sha256(repr((code.co_code, code.co_consts, code.co_names)).encode())
        loop.__qualname__ = f"{formula.__name__}_{digest.hexdigest()[:12]}"
        formula.__qualname__ += ".formula"
        self.formula = formula
        self._loop = jit(loop, formula)

    def __call__(self, *args: Any, out: Array | None = None) -> Array:
        first = args[0]
        xp = namespace(first)
        args = tuple(
            xp.ascontiguousarray(a) if getattr(a, "ndim", 0) else first.dtype.type(a) for a in args
        )
        result = xp.empty(first.shape, first.dtype) if out is None else out
        strided = xp is np and not result.flags.c_contiguous
        if strided or any(a.ndim and a.shape != result.shape for a in args):
            raise ValueError(f"{self.formula.__name__} takes contiguous arrays of one shape")
        if not compiled(first):
            with np.errstate(all="ignore"):
                result[...] = self.formula(*args)
            return result
        flat, target = [a.ravel() if a.ndim else a for a in args], result.ravel()

        def part(start: int, stop: int) -> None:
            self._loop(target[start:stop], tuple(a[start:stop] if a.ndim else a for a in flat))

        threads.split(part, result.size, result.size)
        return result


@jit
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


def dot(a: Array, b: Array) -> float:
    """⟨a, b⟩, summed in double precision. BLAS would start threads of its own."""
    if compiled(a):
        return float(_dot(a.ravel(), b.ravel()))
    return float((a * b).sum(dtype=np.float64))


def norm(a: Array) -> float:
    flat = a.ravel()
    return math.sqrt(dot(flat, flat))


@pointwise
def add_scaled(x: Array, scale: float, y: Array) -> Array:
    """x + scale·y."""
    return x + scale * y


@pointwise
def clip(x: Array, low: float, high: float) -> Array:
    return np.minimum(np.maximum(x, low), high)
