"""How the window names the options that a message offers as its cure."""

from recon.errors import Option, as_message

# By the options' Python names. Browse's form takes its labels from here.
LABELS = {
    "roi": "Region",
    "size": "Cube size",
    "calibration": "Calibration file",
    "exposure_ms": "Exposure",
    "origin": "Frame's corner",
    "white_dark": "White's dark",
    "white_exposure_ms": "White's exposure",
    "panel_reflectance": "Panel's reflectance",
    "shape": "Raw shape",
    "dtype": "Raw type",
}
CHOICES: dict[str, dict[object, str]] = {
    "spectral_correction": {None: "Automatic", True: "On", False: "Off"},
    "band_axis": {None: "Automatic", 0: "First", 1: "Middle", 2: "Last", "none": "None: repeats"},
}


def label_of(name: str) -> str:
    return LABELS.get(name, name.replace("_", " ").capitalize())


def as_field(option: Option) -> str:
    name, value = option
    choice = CHOICES.get(name, {}).get(value, str(value).lower())
    return f"“{label_of(name)}”" if value is ... else f"“{label_of(name)}: {choice}”"


def for_window(text: str) -> str:
    return as_message(text).worded(as_field)
