"""Arrays in, cube out."""

from recon import metrics
from recon.errors import InputError, Message
from recon.focus import autofocus
from recon.layout import Layout
from recon.model.alignment import Alignment
from recon.model.measurements import Measurements
from recon.model.optics import diffraction_psf, random_patterns
from recon.model.waves import wave_psf
from recon.simulation import noise_for_snr, simulate
from recon.solve import METHODS, Progress, Result, preview, reconstruct

__all__ = [
    "METHODS",
    "Alignment",
    "InputError",
    "Layout",
    "Measurements",
    "Message",
    "Progress",
    "Result",
    "autofocus",
    "diffraction_psf",
    "metrics",
    "noise_for_snr",
    "preview",
    "random_patterns",
    "reconstruct",
    "simulate",
    "wave_psf",
]
