"""How glibc keeps the memory of freed arrays. Elsewhere these do nothing."""

import ctypes
import sys
from functools import cache

_ARENA_MAX = -8


@cache
def keep_small_arrays() -> None:
    """Once glibc has freed a block this large, it reuses smaller ones without fresh pages."""
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        libc.malloc.restype = ctypes.c_void_p
        libc.free(ctypes.c_void_p(libc.malloc(ctypes.c_size_t(30_000_000))))


def release_memory() -> None:
    """glibc keeps the memory of arrays under 32 MB, and cannot use it for larger ones."""
    _glibc("malloc_trim", 0)


def share_one_heap() -> None:
    """For a program of our own. A heap for each thread would keep up to 64 MB that is free."""
    _glibc("mallopt", _ARENA_MAX, 1)


def _glibc(name: str, *numbers: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*numbers)
