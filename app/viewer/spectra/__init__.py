"""The panel that plots spectra: under the cursor, at pins and over regions."""

from app.viewer.spectra.panel import SpectraPanel

__all__ = ["SpectraPanel"]
