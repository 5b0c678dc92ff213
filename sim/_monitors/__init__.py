"""Series per interval from SimPy models."""

from sim._monitors.monitor import Monitor

__all__ = ["Monitor"]
