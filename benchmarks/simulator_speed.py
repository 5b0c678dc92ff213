"""Customers per second of the built-in simulator and of SimPy, on the same M/M/1 queue at load 0.9.

Both record the population and the throughput once per time unit, which is about once per customer. SimPy's model is
a lean one: its random numbers come from the standard library and it has no monitoring process.
"""

import random
import statistics
import time

import numpy as np
import simpy

import sim

ARRIVAL_RATE, SERVICE_MEAN = 0.9, 1.0


def built_in(horizon, seed):
    series = sim.models.queue(arrival_rate=ARRIVAL_RATE, service_mean=SERVICE_MEAN, horizon=horizon, rng=seed)
    return series["population"], series["throughput"]


def with_simpy(horizon, seed):
    draw = random.Random(seed).expovariate
    env = simpy.Environment()
    server = simpy.Resource(env)
    steps, partial_area, departures = [0] * (horizon + 1), [0.0] * horizon, [0] * horizon

    def record(change):
        slot = int(env.now)
        partial_area[slot] += change * (slot + 1 - env.now)
        steps[slot + 1] += change
        departures[slot] += change < 0

    def customer():
        record(+1)
        with server.request() as turn:
            yield turn
            yield env.timeout(draw(1 / SERVICE_MEAN))
        record(-1)

    def source():
        while True:
            yield env.timeout(draw(ARRIVAL_RATE))
            env.process(customer())

    env.process(source())
    env.run(until=horizon)
    return np.cumsum(steps)[:-1] + partial_area, np.array(departures)


def measure(simulate, horizon, seed):
    start = time.perf_counter()
    population, throughput = simulate(horizon, seed)
    return throughput.sum() / (time.perf_counter() - start), population.mean()


if __name__ == "__main__":
    built_in(100, 0)  # Compiling, or loading the compiled code, happens once per process.
    rounds = [(measure(built_in, 200_000, seed), measure(with_simpy, 200_000, seed)) for seed in range(7)]
    for name, results in zip(("simdoe", "SimPy"), zip(*rounds, strict=True), strict=True):
        speed, population = (statistics.median(column) for column in zip(*results, strict=True))
        print(f"{name:7} {speed:12,.0f} customers per second; mean population {population:.2f} (theory: 9)")
    print(f"ratio   {statistics.median(ours[0] / theirs[0] for ours, theirs in rounds):12.0f} (target: 100)")
