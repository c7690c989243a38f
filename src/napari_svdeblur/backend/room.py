"""Memory for large temporaries. Fresh pages cost a fifth of the time that filtering them takes."""

import numpy as np

from .vector.lanes import WIDTH


def aligned(floats: int) -> np.ndarray:
    """An empty float32 array that starts where a vector does."""
    room = np.empty(floats + WIDTH, np.float32)
    return room[-room.ctypes.data // 4 % WIDTH :][:floats]


class Room:
    """For one thread. What it hands out under a name lasts until that name is asked for again."""

    def __init__(self) -> None:
        self._held: dict[str, np.ndarray] = {}

    def take(self, name: str, floats: int) -> np.ndarray:
        if name not in self._held or len(self._held[name]) < floats:
            self._held.pop(name, None)
            self._held[name] = aligned(floats)
        return self._held[name][:floats]
