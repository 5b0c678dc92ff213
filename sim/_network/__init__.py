"""The built-in simulator."""

from sim._network.parts import CustomerClass, Station, Step
from sim._network.simulation import Simulation, network

__all__ = ["CustomerClass", "Simulation", "Station", "Step", "network"]
