"""`monitor:IFACE`: a Linux Wi-Fi interface in monitor mode."""

from .radio import MonitorRadio
from .sockets import sniff

__all__ = ["MonitorRadio", "sniff"]
