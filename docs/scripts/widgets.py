"""Make the pictures of the widgets in docs/images: xvfb-run -a python docs/scripts/widgets.py"""

import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication

import napari_svdeblur as sv

IMAGES = Path(__file__).resolve().parents[1] / "images"


def settle(widget: Any) -> None:
    """Let the widget's run end, and the viewer draw."""
    idle_turns = 0
    while idle_turns < 50:
        QApplication.processEvents()
        time.sleep(0.02)
        idle_turns = 0 if widget.runner.busy else idle_turns + 1


@contextmanager
def pictured(file: str, title: str, sample: str, height: int) -> Iterator[Any]:
    """A widget with a sample open. The picture is taken once what was started on it has ended."""
    viewer = napari.Viewer()
    viewer.window.resize(1270, height)
    viewer.open_sample("napari-svdeblur", sample)
    _, widget = viewer.window.add_plugin_dock_widget("napari-svdeblur", title)
    yield widget
    settle(widget)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    picture.save(IMAGES / file, optimize=True)
    viewer.close()


def main() -> None:
    with pictured("restore-widget.png", "Restore", "filaments", 560) as widget:
        widget.restore()
        settle(widget)
        widget.viewer.layers[0].visible = True
        grid = widget.viewer.canvas.grid
        grid.enabled, grid.shape = True, (1, 2)
        settle(widget)
        widget.viewer.reset_view()
    with pictured("blur-model.png", "Blur model", "beads", 620) as widget:
        widget.build()
    with pictured("retina-widget.png", "Retina (blind)", "cone_video", 760) as widget:
        for step in (widget.average, widget.restore):
            step()
            settle(widget)
        widget.find_cones()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in ("control", "treated", "washout"):
            sv.write_image(f"day1/{name}.tif", sv.samples.filaments().image)
        with pictured("batch-widget.png", "Batch", "filaments", 620) as widget:
            widget.inputs.folder.box.value = "day1"
            widget.start()


if __name__ == "__main__":
    main()
