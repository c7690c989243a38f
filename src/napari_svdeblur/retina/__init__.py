"""Blind estimation of the blur in adaptive-optics images of the retina."""
