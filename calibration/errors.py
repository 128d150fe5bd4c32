"""The one error that calibration raises."""


class CalibrationError(ValueError):
    """A calibration cannot be made, read or applied; the message names the cause."""
