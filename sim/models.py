"""Ready-made models."""

import numpy as np
from numpy.typing import NDArray

from sim._network.simulate import network
from sim._network.station import Station

__all__ = ["queue"]


def queue(
    *,
    arrival_rate: float,
    service_mean: float,
    servers: int = 1,
    capacity: int | None = None,
    initial: int = 0,
    horizon: float,
    interval: float = 1,
    rng: int | np.random.Generator | None = None,
) -> dict[str, NDArray]:
    """Simulate an M/M/c/K queue. `capacity` counts every place, those in service too; further arrivals are lost.

    Returns the series ``population``, ``throughput``, ``queue_length``, ``arrival_rate``, ``loss_rate`` and
    ``utilisation``, each with one time average per interval.
    """
    station = Station(
        arrival_rate=arrival_rate, service_mean=service_mean, servers=servers, capacity=capacity, initial=initial
    )
    series = network({"queue": station}, horizon=horizon, interval=interval, rng=rng)
    return {name.removeprefix("queue."): values for name, values in series.items() if name.startswith("queue.")}
