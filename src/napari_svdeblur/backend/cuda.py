"""Building and launching the CUDA twins of kernels. This code has not yet run on a GPU."""

from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from .arrays import namespace

_C_TYPES = {"float32": "float", "float64": "double", "int64": "long long", "int32": "int"}
_BLOCK = 256

# Each argument's name, C type, and number of axes (0 for a scalar).
Signature = tuple[tuple[str, str, int], ...]


def source(name: str, signature: Signature, body: str) -> str:
    """A whole kernel around `body`, which does one element of the first array.

    The body sees that element's index as `i0`, `i1`, ..., its type as `T`, and a 64-bit integer
    type as `I`. It reads and writes an array `a` as `a(i, j)`; the lengths are `a_n0`, `a_n1`.
    """
    parameters, macros = [], []
    for argument, c_type, ndim in signature:
        if ndim == 0:
            parameters.append(f"{c_type} {argument}")
            continue
        parameters += [f"{c_type}* {argument}_", *(f"I {argument}_n{k}" for k in range(ndim))]
        offset = "(I)(k0)"
        for k in range(1, ndim):
            offset = f"({offset} * {argument}_n{k} + (k{k}))"
        indices = ", ".join(f"k{k}" for k in range(ndim))
        macros.append(f"#define {argument}({indices}) {argument}_[{offset}]")
    first, real, ndim = signature[0]
    unravel = [
        f"const I i{k} = rest_ % {first}_n{k}; rest_ /= {first}_n{k};" for k in range(ndim)[::-1]
    ]
    return "\n".join(
        [
            f"typedef {real} T;",
            "typedef long long I;",
            *macros,
            f'extern "C" __global__ void {name}_twin({", ".join(parameters)}) {{',
            "I rest_ = (I)blockIdx.x * blockDim.x + threadIdx.x;",
            *unravel,
            "if (rest_ > 0) return;",
            body,
            "}",
        ]
    )


@cache
def _compiled(cupy: ModuleType, name: str, signature: Signature, body: str) -> Any:
    return cupy.RawKernel(source(name, signature, body), f"{name}_twin")


def launch(name: str, arguments: Mapping[str, Any], body: str) -> None:
    """Run `body` once for each element of the first argument."""
    first = next(iter(arguments.values()))
    signature, values = [], []
    for argument, given in arguments.items():
        value = np.int64(given) if isinstance(given, int | np.integer | np.bool_) else given
        if value.ndim and not value.flags.c_contiguous:
            raise ValueError(f"{name}: {argument} is not contiguous")
        signature.append((argument, _C_TYPES[value.dtype.name], value.ndim))
        values += [value, *map(np.int64, value.shape)]
    if first.size:
        compiled = _compiled(namespace(first), name, tuple(signature), body)
        compiled((-(-first.size // _BLOCK),), (_BLOCK,), tuple(values))
