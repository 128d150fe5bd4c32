"""The one error that calibration raises."""

from recon.errors import UserError


class CalibrationError(UserError):
    """A calibration cannot be made, read or applied. The message names the cause."""
