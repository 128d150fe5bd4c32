"""The error of a rig, or of its file."""


class RigError(ValueError):
    """The rig cannot be opened, or cannot do what was asked; the message names the cause."""
