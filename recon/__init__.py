"""Arrays in, cube out."""

from recon import metrics
from recon.alignment import Alignment
from recon.errors import InputError
from recon.layout import Layout
from recon.measurements import Measurements
from recon.optics import diffraction_psf, random_patterns
from recon.simulation import noise_for_snr, simulate
from recon.solve import METHODS, Progress, Result, preview, reconstruct

__all__ = [
    "METHODS",
    "Alignment",
    "InputError",
    "Layout",
    "Measurements",
    "Progress",
    "Result",
    "diffraction_psf",
    "metrics",
    "noise_for_snr",
    "preview",
    "random_patterns",
    "reconstruct",
    "simulate",
]
