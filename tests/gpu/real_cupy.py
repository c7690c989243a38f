"""Run by a Python that has CuPy and NVRTC: check recorded calls and compile recorded kernels.

Reads JSON on standard input, and prints one line for each fault. It needs no device.
"""

import ast
import inspect
import json
import pkgutil
import re
import sys

import cupy
from cupy_backends.cuda.libs import nvrtc


def signature_of(function):
    """From the function, or from the first line of a compiled one's docstring."""
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        line = re.match(r"[\w.]+\((.*)\)", function.__doc__ or "")[1]
    # Drop C types and defaults, which Python cannot read.
    parts = [re.sub(r"=.*", "=None", part) for part in re.sub(r"\(.*?\)", "", line).split(",")]
    names = ", ".join(part.split(":")[0].split()[-1] for part in parts if part.strip())
    spec = ast.parse(f"def f({names}): pass")
    scope = {}
    exec(compile(spec, "signature", "exec"), scope)
    return inspect.signature(scope["f"])


def check_call(name, positional, keywords):
    found = pkgutil.resolve_name(name)
    if isinstance(found, cupy.ufunc):
        assert found.nin <= positional <= found.nin + found.nout
        assert set(keywords) <= {"out", "dtype", "casting"}
    elif positional is not None:
        signature_of(found).bind(*[None] * positional, **dict.fromkeys(keywords))


def compile_kernel(source):
    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    try:
        nvrtc.compileProgram(program, ["--gpu-architecture=compute_75"])
    except nvrtc.NVRTCError:
        raise ValueError(nvrtc.getProgramLog(program)) from None
    assert b".entry" in nvrtc.getPTX(program)


def main():
    work = json.load(sys.stdin)
    jobs = [(call, check_call, call) for call in work["calls"]]
    jobs += [(name, compile_kernel, [source]) for source, name in work["sources"].items()]
    for label, check, arguments in jobs:
        try:
            check(*arguments)
        except Exception as error:
            print(f"{label}: {error!r}")


if __name__ == "__main__":
    main()
