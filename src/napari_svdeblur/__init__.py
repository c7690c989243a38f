"""Remove blur, above all blur that varies across the field.

The names in `__all__` are the public interface. Submodules other than `psf` are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import psf as psf
    from .blur import Convolution as Convolution
    from .blur import PSFGrid as PSFGrid
    from .calibration import Calibration as Calibration
    from .calibration import calibrate as calibrate
    from .calibration import depth_varying_blur as depth_varying_blur
    from .calibration import field_varying_blur as field_varying_blur
    from .errors import Cancelled as Cancelled
    from .errors import InputError as InputError
    from .errors import SvdeblurWarning as SvdeblurWarning
    from .image import Image as Image
    from .io import load_blur as load_blur
    from .io import read_image as read_image
    from .io import save_beads as save_beads
    from .io import save_blur as save_blur
    from .io import write_image as write_image
    from .pipeline import Progress as Progress
    from .pipeline import Result as Result
    from .pipeline import restore as restore

# Each name is imported on first use, which keeps `import napari_svdeblur` and `--help` quick.
_HOMES = {
    "Cancelled": "errors",
    "Convolution": "blur",
    "Image": "image",
    "InputError": "errors",
    "PSFGrid": "blur",
    "Progress": "pipeline",
    "Result": "pipeline",
    "SvdeblurWarning": "errors",
    "depth_varying_blur": "calibration",
    "field_varying_blur": "calibration",
    "Calibration": "calibration",
    "calibrate": "calibration",
    "load_blur": "io",
    "read_image": "io",
    "restore": "pipeline",
    "save_beads": "io",
    "save_blur": "io",
    "write_image": "io",
}

__all__ = ["psf", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "psf":
        return import_module(".psf", __name__)
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-svdeblur")
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
