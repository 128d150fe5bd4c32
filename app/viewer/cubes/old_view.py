"""A cube on screen: in colour or band by band, with the spectrum under the cursor."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np
from PySide6.QtCore import QObject, Qt
from PySide6.QtWidgets import QCheckBox, QHBoxLayout, QLabel, QSlider, QWidget

from app import colour
from app.files import Raster
from app.viewer.panel import Panel
from app.viewer.picture import Picture
from app.viewer.spectrum import SpectrumPlot


class CubeView(QObject):
    """Owns two panels, which the window places: `picture_panel` and `spectrum_panel`."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.cube: Raster | None = None
        self._white = 1.0
        self._pixel = (0, 0)
        # Colouring a full frame's cube takes too long for the event loop.
        self._painter = ThreadPoolExecutor(max_workers=1)
        self._painting: Future[np.ndarray] | None = None
        self._next_picture: Callable[[], np.ndarray] | None = None

        self.picture = Picture("No cube yet.\nPress Capture, or open a file.")
        self.picture.hovered.connect(self._point_at)
        self.in_colour = QCheckBox("Colour")
        self.in_colour.setChecked(True)
        self.in_colour.setToolTip("All bands as one picture. Move the slider to see a single band.")
        self.in_colour.toggled.connect(self._draw)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setPageStep(1)
        self.slider.setMaximum(0)
        self.slider.setTickPosition(QSlider.TickPosition.TicksBelow)
        self.slider.valueChanged.connect(self._choose_band)
        self.slider.sliderPressed.connect(self._choose_band)
        self.band_label = QLabel()
        self.band_label.setMinimumWidth(self.band_label.fontMetrics().horizontalAdvance("0" * 18))

        self._controls = QWidget()
        self._controls.setEnabled(False)
        row = QHBoxLayout(self._controls)
        row.setContentsMargins(0, 0, 0, 0)
        for widget in (self.in_colour, self.slider, self.band_label):
            row.addWidget(widget)
        self.picture_panel = Panel("Cube", self.picture)
        self.picture_panel.column.addWidget(self._controls)

        self.spectrum = SpectrumPlot()
        self.spectrum_panel = Panel("Spectrum", self.spectrum)
        self.spectrum_panel.caption.setText("of the cube's pixel under the cursor")

    def show_cube(self, cube: Raster, name: str) -> None:
        rows, cols, bands = cube.values.shape
        if self.cube is None or self.cube.values.shape != cube.values.shape:
            self._pixel = (rows // 2, cols // 2)
        self.cube, self._white = cube, colour.display_white(cube.values)
        self.picture_panel.caption.setText(f"{rows}×{cols}×{bands}, {name}")
        self.in_colour.setText(
            "Colour" if colour.is_true_colour(cube.wavelengths_nm) else "False colour"
        )
        self.slider.blockSignals(True)
        self.slider.setMaximum(bands - 1)
        self.slider.blockSignals(False)
        self._controls.setEnabled(True)
        self.spectrum.set_bands(bands, cube.wavelengths_nm)
        self._draw()
        self._point_at(*self._pixel)

    def poll(self) -> None:
        """Show the picture that is ready, and start on the latest one asked for."""
        if self._painting and self._painting.done():
            painted, self._painting = self._painting, None
            self.picture.show_pixels(painted.result())
        if self._next_picture and not self._painting:
            self._painting, self._next_picture = self._painter.submit(self._next_picture), None

    def _choose_band(self) -> None:
        if self.in_colour.isChecked():
            self.in_colour.setChecked(False)  # which draws
        else:
            self._draw()

    def _draw(self) -> None:
        if self.cube is None:
            return
        values, wavelengths_nm = self.cube.values, self.cube.wavelengths_nm
        if self.in_colour.isChecked():
            self._next_picture = partial(colour.colour_picture, values, wavelengths_nm)
            self.band_label.setText(f"All {values.shape[2]} bands")
            self.spectrum.mark_band(None)
            return
        band = self.slider.value()
        self._next_picture = partial(colour.to_srgb, values[..., band], white=self._white)
        where = "" if wavelengths_nm is None else f": {wavelengths_nm[band]:.1f} nm"
        self.band_label.setText(f"Band {band}{where}")
        self.spectrum.mark_band(band)

    def _point_at(self, row: int, col: int) -> None:
        if self.cube is None:
            return
        self._pixel = (row, col)
        self.spectrum.show_spectrum(self.cube.values[row, col], white=self._white)
        self.spectrum_panel.caption.setText(
            f"at x = {col}, y = {row}.  Point at the cube to choose a pixel; "
            "scroll to zoom, drag to pan, double-click to fit."
        )
