"""Numba compilation as every kernel wants it: cached on disk, and releasing the GIL."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from .notices import announce_compile

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}
_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def jit(function: Callable[..., Any], *inlined: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use. `inlined` is what it calls without importing it."""
    # Numba's cache watches only the function's own file, but finds it by name.
    function.__qualname__ += _digest(*(f.__code__.co_filename for f in (function, *inlined)))
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither the installation nor the user's cache folder can be written.
        return numba.njit(**_OPTIONS)(function)
    # Numba lets a full disk end the program. With NUMBA_DISABLE_JIT there is no cache.
    if store := getattr(compiled, "_cache", None):
        store.save_overload = partial(_unless_full, store.save_overload)
    return compiled


def _unless_full(save: Callable[..., None], *args: Any) -> None:
    with suppress(OSError):
        save(*args)


@cache
def _digest(*files: str) -> str:
    """Of these files, and of all the modules that their relative imports lead to."""
    paths, digest = [Path(file) for file in files], hashlib.sha256()
    for path in filter(Path.is_file, paths):
        digest.update(source := path.read_bytes())
        for dots, module, names in _IMPORT.findall(source.decode("latin-1")):
            home = path.absolute().parents[len(dots) - 1].joinpath(*module.split("."))
            found = [home, *(home / name for name in re.findall(r"\w+", names))]
            paths += [new for p in found if (new := p.with_suffix(".py")) not in paths]
    return "_" + digest.hexdigest()[:10]


class _Announcer(event.Listener):
    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("napari_svdeblur"):
            announce_compile()

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
