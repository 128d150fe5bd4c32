"""SLMs on a serial port: our own protocol, its device side, and preloaded controllers."""

from drivers.serial_slm.device import serve
from drivers.serial_slm.host import SerialSlm
from drivers.serial_slm.line import PortInfo, list_ports
from drivers.serial_slm.patterns import export_patterns
from drivers.serial_slm.preloaded import PreloadedSlm

__all__ = ["PortInfo", "PreloadedSlm", "SerialSlm", "export_patterns", "list_ports", "serve"]
