"""Arrays in, cube out."""

from recon.errors import InputError
from recon.layout import Layout
from recon.measurements import Measurements
from recon.optics import diffraction_psf, random_patterns

__all__ = ["InputError", "Layout", "Measurements", "diffraction_psf", "random_patterns"]
