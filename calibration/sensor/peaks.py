"""Modelled responses for a sensor file that lists only its filters' peaks, as CamTool's does."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from calibration.sensor import xml

_USUAL_WIDTH_SHARE = 0.02  # of the wavelength
_WIDTHS_NM = (1.0, 200.0)  # files hold rubbish such as 1.6e-322
_AXIS_MARGIN_NM = 50.0
_PASS_MARGIN_NM = 10.0
_BLOCKED = 0.01  # so that a band with no peak in the pass band keeps its strongest


def modelled_responses(bands: Sequence[xml.Element]) -> tuple[np.ndarray, np.ndarray]:
    """A wavelength axis that includes every peak, and `[bands, samples]` on it."""
    peaks = [band.findall("peaks/peak") for band in bands]
    if not all(peaks):
        raise ValueError("a <band> has neither a <response> nor <peaks>")
    stated = [xml.number(peak, "wavelength_nm") for own in peaks for peak in own]
    scale = xml.nm_per_unit(stated)
    centres_nm = np.round(scale * np.array(stated), 2)
    if not 0 < centres_nm.min() <= centres_nm.max() < 1e5:
        raise ValueError("a peak's <wavelength_nm> is not a possible one")
    low, high = centres_nm.min() - _AXIS_MARGIN_NM, centres_nm.max() + _AXIS_MARGIN_NM
    axis_nm = np.union1d(np.arange(np.ceil(low), high), centres_nm)
    responses = np.zeros((len(bands), len(axis_nm)))
    for response, own in zip(responses, peaks, strict=True):
        for place, peak in enumerate(own, 1):
            centre_nm = round(scale * xml.number(peak, "wavelength_nm"), 2)
            width_nm = sound_width_nm(peak.findtext("fwhm_nm"), scale)
            away = 2 * (axis_nm - centre_nm) / (width_nm or _USUAL_WIDTH_SHARE * centre_nm)
            # `order` ranks a band's peaks by their strength.
            height = 1 / max(int(peak.get("order") or place), 1)
            np.maximum(response, height / (1 + away**2), out=response)
    return axis_nm, responses


def pass_band(axis_nm: np.ndarray, wavelengths_nm: Sequence[float]) -> np.ndarray:
    """The transmission of a filter that is only known to pass these wavelengths."""
    low, high = min(wavelengths_nm) - _PASS_MARGIN_NM, max(wavelengths_nm) + _PASS_MARGIN_NM
    return np.where((low <= axis_nm) & (axis_nm <= high), 1.0, _BLOCKED)


def sound_width_nm(text: str | None, scale: float) -> float | None:
    with suppress(ValueError):
        if _WIDTHS_NM[0] <= (width_nm := scale * float(text or "")) <= _WIDTHS_NM[1]:
            return round(width_nm, 9)
    return None
