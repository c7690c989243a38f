"""Blur models and their operators. A new model is one file and one entry in `MODELS`."""

from .base import Blur
from .convolution import Convolution
from .grid import PSFGrid

MODELS: dict[str, type[Blur]] = {
    Convolution.kind: Convolution,
    PSFGrid.kind: PSFGrid,
}
