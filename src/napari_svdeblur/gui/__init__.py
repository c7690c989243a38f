"""The napari widgets. Nothing outside this package imports Qt or napari."""
