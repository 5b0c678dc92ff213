"""A shop that orders `quantity` units whenever its stock, with what is on order, falls to `reorder_point`."""

import numpy as np


def shop(reorder_point: int, quantity: int, days: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return each day's cost, and 1 for each day on which every customer was served."""
    demands, lead_times = rng.poisson(10, days).tolist(), rng.integers(2, 6, days).tolist()
    deliveries = [0] * (days + 6)
    stock = position = reorder_point + quantity
    cost, served = np.zeros(days), np.zeros(days)
    for day, demand in enumerate(demands):
        stock += deliveries[day]
        sold = min(stock, demand)
        stock, position = stock - sold, position - sold
        served[day] = sold == demand
        cost[day] = 0.1 * stock
        if position <= reorder_point:
            deliveries[day + lead_times[day]] += quantity
            position += quantity
            cost[day] += 30
    return {"cost": cost, "served": served}
