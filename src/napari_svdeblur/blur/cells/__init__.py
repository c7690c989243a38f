"""A grid of PSFs applied cell by cell, at a cost that hardly grows with the number of nodes.

Between neighbouring nodes only the corner PSFs matter, so a cell takes one small transform for
each corner and one back. Windows are separable, so each is applied just before its own axis is
transformed, and the corners share the transforms of the other axes.
"""

from .core import CellCore

__all__ = ["CellCore"]
