"""The error of a rig, or of its file."""

from recon.errors import UserError


class RigError(UserError):
    """The rig cannot be opened, or cannot do what was asked; the message names the cause."""
