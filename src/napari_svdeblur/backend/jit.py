"""Numba compilation as every kernel wants it: cached on disk, and releasing the GIL."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from .notices import announce_compile

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither the installation nor the user's cache folder can be written.
        return numba.njit(**_OPTIONS)(function)


class _Announcer(event.Listener):
    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("napari_svdeblur"):
            announce_compile()

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
