"""Make docs/images/retina-widget.png. Without a display, run it under `xvfb-run -a`."""

import time
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication

viewer = napari.Viewer()
viewer.window.resize(1280, 760)
viewer.open_sample("napari-svdeblur", "cones")
_, widget = viewer.window.add_plugin_dock_widget("napari-svdeblur", "Retina (blind)")
widget.restore()
while widget.runner.busy:
    QApplication.processEvents()
    time.sleep(0.05)
QApplication.processEvents()
picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)[..., :3])
picture.quantize(256, Image.Quantize.FASTOCTREE).save(
    Path(__file__).parents[1] / "images" / "retina-widget.png", optimize=True
)
viewer.close()
