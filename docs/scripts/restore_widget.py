"""Make docs/images/restore-widget.png: xvfb-run -a python docs/scripts/restore_widget.py"""

import time
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication

OUTPUT = Path(__file__).parents[1] / "images" / "restore-widget.png"


def let_run(seconds: float) -> None:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.02)


def main() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1270, 560)
    _, widget = viewer.window.add_plugin_dock_widget("napari-svdeblur", "Restore")
    viewer.open_sample("napari-svdeblur", "field")
    widget.restore()
    while widget.runner.busy:
        let_run(0.1)
    viewer.canvas.grid.enabled, viewer.canvas.grid.shape = True, (1, 2)
    let_run(1)
    viewer.reset_view()
    let_run(1)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    picture.convert("RGB").quantize(256).save(OUTPUT, optimize=True)
    viewer.close()


if __name__ == "__main__":
    main()
