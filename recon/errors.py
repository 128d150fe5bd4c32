"""The one error that recon raises for bad input."""


class InputError(ValueError):
    """The arrays or options cannot be reconstructed; the message names the cause."""
