"""harvesters, without its effects on the rest of the program. Slow to import."""

import logging
import warnings

with warnings.catch_warnings():  # it switches on every kind of warning
    from harvesters.core import Callback, Harvester, ParameterKey, ParameterSet

# It prints a traceback for each fault that the driver counts or reports itself.
logging.getLogger("harvesters.core").setLevel(logging.CRITICAL)

__all__ = ["Callback", "Harvester", "ParameterKey", "ParameterSet"]
