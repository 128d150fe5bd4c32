"""The one error that captures raise."""

from recon.errors import UserError


class CaptureError(UserError):
    """A capture cannot be written or read; the message names the cause."""
