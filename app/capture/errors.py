"""The one error that captures raise."""


class CaptureError(ValueError):
    """A capture cannot be written or read; the message names the cause."""
