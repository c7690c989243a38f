"""Choosing between the CPU and a CUDA device. The CUDA side has not yet run on a GPU."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

import numpy as np

from ..errors import InputError
from . import cuda, fft

DEVICES = ("auto", "cpu", "cuda")

NO_CUPY = "CuPy is not installed"


@dataclass(frozen=True)
class Device:
    """Where a run takes place, and why, if it is on the CPU for want of a GPU."""

    name: str
    reason: str = ""

    @property
    def xp(self) -> ModuleType:
        return import_module("cupy") if self.name == "cuda" else np

    def __str__(self) -> str:
        return f"{self.name} ({self.reason})" if self.reason else self.name


def choose_device(name: str) -> Device:
    if name == "cpu":
        return Device("cpu")
    obstacle = cuda_obstacle()
    if obstacle is None:
        return Device("cuda")
    if name == "cuda":
        raise InputError(
            f"device='cuda' cannot be used: {obstacle}. Use device='cpu', or install the CuPy "
            "that matches the NVIDIA driver, as with: pip install cupy-cuda12x"
        )
    return Device("cpu", obstacle)


def cuda_obstacle() -> str | None:
    """Why no GPU can be used, or None if one compiles and transforms."""
    try:
        cupy = import_module("cupy")
        if cupy.cuda.runtime.getDeviceCount() == 0:
            return "there is no CUDA device"
        probe = cupy.zeros(8, np.float32)
        cuda.launch("probe", {"x": probe}, "x(i0) = 1;")
        fft.transform("rfft", probe)
    except Exception as error:  # CuPy reports a missing driver or library in many ways.
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return NO_CUPY
        first_line = next(filter(None, str(error).splitlines()), type(error).__name__)
        return f"CuPy cannot use a CUDA device: {first_line}"
    return None


def free_device_memory() -> int:
    """Bytes that CuPy can still allocate, counting what its pool holds unused."""
    cupy = import_module("cupy")
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())
