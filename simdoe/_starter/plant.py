"""A model to start from. Replace the body with your own simulation."""

import numpy as np

import sim


def simulate(speed: float, servers: int, hours: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Make one run. Draw every random number from `rng`, so that the run can be repeated."""
    desk = sim.models.queue(arrival_rate=1.0, service_mean=1 / speed, servers=servers, horizon=hours, rng=rng)
    # A response is a single number, or a series like these, whose warm-up is deleted for you.
    return {"cost": 2 * desk["population"] + 0.4 * speed * servers, "waiting": desk["queue_length"]}
