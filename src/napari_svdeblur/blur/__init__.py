"""Blur models and their operators. A new model is one file and one entry in `MODELS`."""

from .base import Blur
from .convolution import Convolution
from .gaussian_field import GaussianField
from .grid import PSFGrid
from .regions import RegionBlur
from .rotation import RotationBlur

MODELS: dict[str, type[Blur]] = {
    Convolution.kind: Convolution,
    PSFGrid.kind: PSFGrid,
    RegionBlur.kind: RegionBlur,
    GaussianField.kind: GaussianField,
    RotationBlur.kind: RotationBlur,
}
