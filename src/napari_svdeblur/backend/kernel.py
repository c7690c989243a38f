"""A loop written twice: in Numba for the CPU, and in CUDA C for the GPU."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from . import cuda, threads
from .arrays import namespace
from .jit import jit

KERNELS: list["Kernel"] = []


class Kernel:
    """A Numba function `(start, stop, *args)` with its device twin.

    The function does rows `start` to `stop` of the work, and parts run side by side. Arrays are
    contiguous, and Python floats arrive in the precision of the first one. The twin is the body
    of a CUDA kernel that does one element of the first array; see `cuda.source`.
    """

    def __init__(self, function: Callable[..., None], twin: str, cost: int) -> None:
        self.name = function.__name__.strip("_")
        self.parameters = tuple(inspect.signature(function).parameters)[2:]
        self.twin, self._cost = twin, cost
        self._loop = jit(function)
        KERNELS.append(self)

    def __call__(self, *args: Any, rows: int) -> None:
        """Run over `rows` rows. With one row, the loop stays on the calling thread."""
        first = args[0]
        args = tuple(first.dtype.type(a) if isinstance(a, float) else a for a in args)
        if namespace(first) is np:
            work = self._cost * first.size
            threads.split(lambda start, stop: self._loop(start, stop, *args), rows, work)
        else:
            cuda.launch(self.name, dict(zip(self.parameters, args, strict=True)), self.twin)


def kernel(twin: str, cost: int = 4) -> Callable[[Callable[..., None]], Kernel]:
    """Decorate a loop as a `Kernel`. `cost` is an element's work, as `threads.split` counts it."""
    return lambda function: Kernel(function, twin, cost)
