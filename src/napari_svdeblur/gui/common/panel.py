"""What the docked widgets have in common."""

from typing import Any

import napari
from magicgui.widgets import Container, Widget
from qtpy.compat import isalive
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QFrame, QScrollArea, QWidget

from ...pipeline.rehearsal import compile_ahead
from .choosers import LayerChooser
from .controls import form
from .runner import Runner

#: Enough for two controls and three lines of notes, and for four docks on a laptop's screen.
_LEAST_WIDTH, _LEAST_HEIGHT = 310, 56
_WISHED_HEIGHT = 280


class Panel(Container):
    """A dock that scrolls where the screen is small, and follows the viewer's layers.

    A subclass takes `napari_viewer`, makes its controls, and passes them to `arrange`.
    """

    def __init__(self, viewer: "napari.Viewer | None") -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        # napari's proxy would also wrap this package's objects, since their module begins alike.
        self.viewer: Any = getattr(viewer, "__wrapped__", viewer) or napari.current_viewer()
        self.runner = Runner()
        compile_ahead()

    def arrange(self, *widgets: Widget) -> None:
        """Lay out controls from the top down. `self.runner` is one of them.

        It and the buttons before it never scroll away; what is above and below them does.
        """
        at, status = widgets.index(self.runner), self.runner.status
        self.runner.remove(status)
        parts = widgets[: at - 1], widgets[at - 1 : at + 1], (status, *widgets[at + 1 :])
        above, pinned, below = (form(*part, labels=False) for part in parts)
        for part in (above, pinned, below):
            part.margins = (6, 2, 6, 2)
        self.extend([above, pinned, below])
        layout, lower = self.native.layout(), _Scroller(below.native)
        self._lower = lower
        layout.setSpacing(2)
        layout.insertWidget(0, _Scroller(above.native), 1000)
        layout.addWidget(lower, 1000)
        layout.addStretch(1)
        status.native.setHidden(not status.value)
        status.changed.connect(lambda: lower.ensureVisible(0, 0))
        if isinstance(image := getattr(self, "image", None), LayerChooser):
            image.changed.connect(self._forget_message)
        events = self.viewer.layers.events
        events.removed.connect(self._layer_removed)
        for changed in (events.inserted, events.removed, events.renamed):
            changed.connect(self.reset_choices)

    def reset_choices(self, *_: Any) -> None:
        if isalive(self.native):  # The layers outlive a window that the user closes.
            super().reset_choices()

    def reveal(self, widget: QWidget) -> None:
        """Scroll to something below the buttons, once it has been laid out."""

        def scroll() -> None:
            if isalive(widget):
                self._lower.ensureWidgetVisible(widget, 0, 0)

        QTimer.singleShot(0, scroll)

    def _forget_message(self) -> None:
        if not self.runner.busy:
            self.runner.status.say("")

    def _layer_removed(self, event: Any) -> None:
        self.runner.layer_removed(event.value)


class _Scroller(QScrollArea):
    """No higher than its content, so that what follows stays close."""

    def __init__(self, content: QWidget) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(_LEAST_WIDTH)
        self.setWidget(content)

    def sizeHint(self) -> QSize:
        return QSize(_LEAST_WIDTH, min(self.maximumHeight(), _WISHED_HEIGHT))

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kinds = QEvent.Type.LayoutRequest, QEvent.Type.Resize, QEvent.Type.Show
        if event.type() in kinds and watched.parent() is self.viewport():
            height = watched.heightForWidth(watched.width())
            height = watched.sizeHint().height() if height < 0 else height
            height += 2 * self.frameWidth()
            self.setMinimumHeight(min(height, _LEAST_HEIGHT))
            self.setMaximumHeight(height)
        return super().eventFilter(watched, event)
