"""Blind restoration of retinal images: the PSF of each frame, and then the frame."""

from .restoration import restore_retina as restore_retina
from .result import RetinaResult as RetinaResult
