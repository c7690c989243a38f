"""Blurred images to try things on, each with its blur. They need no download."""

from .base import Sample
from .fluorescence import filaments, stack
from .mosaic import cones
from .photograph import field

__all__ = ["Sample", "cones", "field", "filaments", "stack"]
