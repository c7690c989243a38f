"""The Blur model widget. A new source of models is one class and one entry in `widget.SOURCES`."""
