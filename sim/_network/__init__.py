"""The built-in simulator."""

from sim._network.simulate import network
from sim._network.station import Station

__all__ = ["Station", "network"]
