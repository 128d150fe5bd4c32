"""How the window words errors and notes, and the options that they offer as a cure."""

from app.errors import explain
from recon.errors import Option, as_message

# The labels of the window's controls, by the options' Python names.
LABELS = {
    "roi": "Region",
    "size": "Cube size",
    "spectral_correction": "Spectral correction",
    "calibration": "Calibration file",
    "autofocus": "Autofocus",
    "keep_changed": "Changed frames",
    "skip_damaged": "Damaged frames",
    "each_frame": "Stack of frames",
    "exposure_ms": "Exposure",
    "saturation": "Saturation",
    "origin": "Frame origin",
    "flip": "Frame mirrored",
    "plane_order": "Plane order",
    "check_layout": "Check the layout",
    "wavelengths_nm": "Wavelengths",
    "f_number": "Lens f-number",
    "exit_pupil_mm": "Exit pupil",
    "refractive_index": "Filter index",
    "pixel_pitch_um": "Pixel pitch",
    "cross_talk": "Cross-talk matrix",
    "dark": "Dark frames",
    "white": "White frames",
    "white_dark": "Dark for white",
    "white_exposure_ms": "White exposure",
    "panel_reflectance": "Panel reflectance",
    "variable": "Variable",
    "band_axis": "Band axis",
    "shape": "Raw shape",
    "dtype": "Raw type",
    "layout": "Layout",
    "matrix": "Correction matrix",
    "method": "Method",
    "average": "Averaging",
    "resume": "Resume",
    "rig": "Rig",
}
CHOICES: dict[str, dict[object, str]] = {
    "spectral_correction": {None: "Automatic", True: "On", False: "Off"},
    "autofocus": {None: "Off", True: "On"},
    "keep_changed": {None: "Leave out", True: "Keep"},
    "skip_damaged": {None: "Stop", True: "Leave out"},
    "each_frame": {None: "Automatic", True: "Each frame"},
    "flip": {
        None: "No",
        "horizontal": "Left to right",
        "vertical": "Top to bottom",
        "both": "Both",
    },
    "plane_order": {None: "Automatic", "wavelength": "By wavelength", "tile": "As in the tile"},
    "check_layout": {None: "On", False: "Off"},
    "band_axis": {None: "Automatic", 0: "First", 1: "Middle", 2: "Last", "none": "None: repeats"},
    "rig": {"sim": "Simulated bench"},
}


def as_field(option: Option) -> str:
    """The option's control. If the window has none, the command line's flag."""
    name, value = option
    if name not in LABELS:
        return f"--{name.replace('_', '-')} (command line only)"
    choice = CHOICES.get(name, {}).get(value, option.value_text)
    return f"“{LABELS[name]}”" if value is ... else f"“{LABELS[name]}: {choice}”"


def for_window(text: str) -> str:
    return as_message(text).worded(as_field)


def error_text(error: BaseException) -> str:
    """The cause and the cure of any error, as the window words them."""
    return for_window(explain(error) or f"Something unexpected went wrong ({error!r}).")
