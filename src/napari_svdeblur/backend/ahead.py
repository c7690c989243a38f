"""Compiling in another process after an installation, while small arrays do without.

A thread would not do, since Numba holds the GIL while it compiles.
"""

import hashlib
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np

from ..errors import unknown_name
from .arrays import Array, namespace
from .jit import jit

# Up to so many pixels, NumPy and SciPy are done before the loops would be compiled.
_SMALL = 600_000
# After so many seconds, a process that has not finished is taken for dead.
_LONGEST = 180

_under_way = threading.Event()


def awaits_compiler(size: int) -> bool:
    """Whether work on so many pixels should keep clear of compiled loops for now."""
    return size <= _SMALL and _under_way.is_set()


def compiled(x: Array) -> bool:
    """Whether work on `x` takes a compiled loop, where it could also be done on whole arrays."""
    return namespace(x) is np and not awaits_compiler(x.size)


def compile_by(module: str) -> None:
    """Run a module that uses the usual loops, unless that was done for this installation."""
    asked = os.environ.get("SVDEBLUR_COMPILE", "").strip().lower() or "ahead"
    if asked not in ("ahead", "on-use"):
        raise unknown_name("SVDEBLUR_COMPILE", asked, ("ahead", "on-use"))
    if asked == "on-use" or _under_way.is_set() or getattr(sys, "frozen", False):
        return
    with suppress(OSError):
        if (done := _mark()) is None or done.exists():
            return
        if _age(begun := done.with_suffix(".begun")) > _LONGEST:
            begun.touch()
            _start(module)
        _under_way.set()
        threading.Thread(target=_await, args=(done, begun), daemon=True).start()


def mark_done() -> None:
    if done := _mark():
        done.touch()


def _start(module: str) -> None:
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.IDLE_PRIORITY_CLASS
    nowhere = subprocess.DEVNULL
    # It may outlive this process, so it holds no pipe. With -P it imports nothing from the folder.
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=nowhere,
        stdout=nowhere,
        stderr=nowhere,
        creationflags=flags,
    )
    threading.Thread(target=child.wait, daemon=True).start()
    if hasattr(os, "setpriority"):
        os.setpriority(os.PRIO_PROCESS, child.pid, 19)


def _await(done: Path, begun: Path) -> None:
    with suppress(OSError):
        while not done.exists() and _age(begun) <= _LONGEST:
            time.sleep(0.25)
    _under_way.clear()


def _age(path: Path) -> float:
    return abs(time.time() - path.stat().st_mtime) if path.exists() else np.inf


def _mark() -> Path | None:
    """A file in Numba's cache, if there is one, whose name changes with the installation."""
    folder = getattr(getattr(_probe, "stats", None), "cache_path", None)
    facts = sys.version, numba.__version__, Path(__file__).stat().st_mtime
    name = hashlib.sha256(repr(facts).encode()).hexdigest()[:12]
    return Path(folder, f"compiled-{name}.done") if folder else None


@jit
def _probe() -> None:
    pass
