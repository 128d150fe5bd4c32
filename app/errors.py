"""Which errors are news for the user, and which are bugs."""

from drivers import DeviceError, SettingError
from recon.errors import Message, UserError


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
