"""Blur models for an instrument: measured from beads, or computed from its optics."""

from .beads import Calibration as Calibration
from .beads import calibrate as calibrate
from .optical import depth_varying_blur as depth_varying_blur
from .optical import field_varying_blur as field_varying_blur
