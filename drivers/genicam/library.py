"""The optional packages genicam and harvesters. They are slow to import.

genicam makes the GenTL calls. harvesters only fetches a camera's description of its nodes, because
its acquirer ends at the first optional call that a producer refuses.
"""

import logging
import platform
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from drivers.errors import DeviceError

try:
    with warnings.catch_warnings():  # it switches on every kind of warning
        from genicam import genapi, gentl
        from harvesters.core import RemoteDevice
except (ImportError, OSError) as _error:
    raise DeviceError(
        "GenICam camera",
        f"the Python packages genicam and harvesters cannot be loaded ({_error}). Install them "
        "with: pip install genicam harvesters. If pip finds no genicam for this computer "
        f"({platform.system()} {platform.machine()}, Python {platform.python_version()}), use "
        "Python 3.11 to 3.14 on 64-bit Windows, Linux or an Apple silicon Mac.",
    ) from None

# It prints a traceback for each fault that the driver reports itself.
logging.getLogger("harvesters.core").setLevel(logging.CRITICAL)

# The bindings raise SystemError where a producer's error is one that they do not expect.
PRODUCER_ERRORS = (gentl.GenericException, genapi.GenericException, SystemError, UnicodeError)
TRIES = 3  # of a call that can be repeated without harm

__all__ = ["RemoteDevice", "genapi", "gentl"]


def tried(call: Callable[[], Any]) -> Any:
    """The result of a call that can be repeated without harm, or its last error."""
    for _ in range(TRIES - 1):
        with suppress(*PRODUCER_ERRORS):
            return call()
    return call()


def optional(call: Callable[[], Any], otherwise: Any = None) -> Any:
    """For a fact or a step that a producer may refuse with any error."""
    try:
        return tried(call)
    except PRODUCER_ERRORS:
        return otherwise


def release(module: Any) -> None:
    """Close a GenTL module. One that will not close is kept, since its destructor may crash."""
    try:
        module.close()
    except PRODUCER_ERRORS:
        module.thisown = False


def in_words(error: BaseException) -> str:
    text = " ".join(str(error).split()) or type(error).__name__
    return ": ".join([*getattr(error, "__notes__", ()), text])
