"""The errors of captures and rigs, and how any error is explained to the user."""

from collections.abc import Mapping
from typing import Any

from drivers import DeviceError, SettingError
from recon.errors import Message, UserError


class CaptureError(UserError):
    """A capture cannot be written or read. The message names the cause."""


class RigError(UserError):
    """The rig cannot be opened, or cannot do what was asked. The message names the cause."""


def problem_text(detail: Mapping[str, Any]) -> str:
    """One of a pydantic `ValidationError`'s `errors()` in words, with no full stop."""
    is_ours = detail["type"] == "value_error"  # one of our own validators raised it
    return str(detail["ctx"]["error"] if is_ours else detail["msg"]).rstrip(".")


def is_bad_input(error: Exception) -> bool:
    """Whether the cure is to ask for something else, as opposed to mending a device."""
    return isinstance(error, UserError | SettingError | OSError | MemoryError)


def explain(error: BaseException) -> Message | None:
    """The cause and the cure in plain words, or None for a bug."""
    if isinstance(error, UserError):
        return error.message
    if isinstance(error, MemoryError):
        return Message(
            f"There is not enough memory. {error}".strip(), "Choose a smaller region or size."
        )
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        cure = "Check the path, its permissions and free space."
        return Message(f"{where}{error.strerror or error}.", cure)
    return Message(str(error)) if isinstance(error, DeviceError) else None
