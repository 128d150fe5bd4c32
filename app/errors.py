"""Which errors are news for the user, and which are bugs."""

from __future__ import annotations

from app.acquisition import PlanError
from app.capture import CaptureError
from app.rig import RigError
from calibration import CalibrationError
from drivers import DeviceError, SettingError
from recon import InputError

_BAD_INPUT = (
    InputError,
    PlanError,
    CaptureError,
    RigError,
    CalibrationError,
    SettingError,
    OSError,
    MemoryError,
)


def is_bad_input(error: Exception) -> bool:
    """Whether the cure is to ask for something else, as opposed to mending a device."""
    return isinstance(error, _BAD_INPUT)


def explain(error: Exception) -> str | None:
    """The cause and the cure in plain words, or None for a bug."""
    if isinstance(error, MemoryError):
        return f"There is not enough memory. Choose a smaller region or size. {error}".strip()
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror or error}. Check the path, its permissions and free space."
    return str(error) if is_bad_input(error) or isinstance(error, DeviceError) else None
