"""Choosing the weight from the data."""

from collections.abc import Callable, Sequence

from .block import Block
from .method import Method
from .solve import Task, Tuning


def choose_weight(
    patches: Sequence[Block], tuning: Tuning, method: Method, tick: Callable[[float], None]
) -> float:
    task = Task(patches[0], tuning, method, tuning.scale)
    data = task.problem.fidelity
    return 0.5 * data.noise**1.5 * data.curvature * task.weight_unit


def choose_count(
    patches: Sequence[Block], tuning: Tuning, method: Method, tick: Callable[[float], None]
) -> int:
    return 20
