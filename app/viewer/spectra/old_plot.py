"""The plot of one pixel's spectrum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from app.viewer.picture import BACKGROUND, FOREGROUND

_CURVE, _MARKER = "#5ab0ff", "#ffb454"


class SpectrumPlot(pg.PlotWidget):
    def __init__(self) -> None:
        super().__init__(background=BACKGROUND, enableMenu=False)
        self.setMinimumHeight(150)
        self.setMouseEnabled(x=False, y=False)
        self.hideButtons()
        self.showGrid(x=True, y=True, alpha=0.15)
        self.getPlotItem().setContentsMargins(6, 10, 14, 4)
        for side in ("left", "bottom"):
            self.getAxis(side).setTextPen(FOREGROUND)
            self.getAxis(side).setStyle(showValues=False)  # until there is a spectrum
            self.getAxis(side).enableAutoSIPrefix(False)
        self.getAxis("left").setWidth(60)
        self.setLabel("left", "Signal")
        self.setLabel("bottom", "Wavelength (nm)")
        self.curve = self.plot(
            pen=pg.mkPen(_CURVE, width=2),
            symbol="o",
            symbolSize=6,
            symbolPen=None,
            symbolBrush=_CURVE,
            antialias=True,
        )
        self._marker = pg.InfiniteLine(pen=pg.mkPen(_MARKER, style=Qt.PenStyle.DashLine))
        self.addItem(self._marker, ignoreBounds=True)
        self._axis: np.ndarray = np.empty(0)
        self.mark_band(None)

    def set_bands(self, bands: int, wavelengths_nm: Sequence[float] | None) -> None:
        self._axis = np.arange(bands) if wavelengths_nm is None else np.array(wavelengths_nm)
        self.setLabel("bottom", "Band" if wavelengths_nm is None else "Wavelength (nm)")
        for side in ("left", "bottom"):
            self.getAxis(side).setStyle(showValues=True)
        self.setXRange(self._axis[0], self._axis[-1], padding=0.02)

    def show_spectrum(self, spectrum: np.ndarray, *, white: float) -> None:
        """The scale reaches at least `white`, so that it holds still as the cursor moves."""
        self.curve.setData(self._axis, spectrum, connect="finite")
        known = spectrum[np.isfinite(spectrum)]
        self.setYRange(float(known.min(initial=0)), float(known.max(initial=white)), padding=0.05)

    def mark_band(self, band: int | None) -> None:
        self._marker.setVisible(band is not None)
        if band is not None:
            self._marker.setValue(self._axis[band])
