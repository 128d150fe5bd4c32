"""SLMs on a serial port: our own protocol, its device side, and preloaded controllers."""

from drivers.serial_slm.device import serve
from drivers.serial_slm.host import SerialSlm
from drivers.serial_slm.line import PortInfo, list_ports

__all__ = ["PortInfo", "SerialSlm", "list_ports", "serve"]
