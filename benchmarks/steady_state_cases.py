"""Processes with known long-run means, for the steady-state benchmarks. Each takes a numpy Generator first."""

import numpy as np
from scipy.signal import lfilter

import sim


def waits(rng, length, load=0.9, service=None):
    """Waiting times at one server from an empty start, by Lindley's recursion. The mean service time is 1."""
    services = rng.exponential(1, length) if service is None else service(length)
    walk = np.concatenate([[0], np.cumsum(services - rng.exponential(1 / load, length))[:-1]])
    return walk - np.minimum.accumulate(walk)


def population(rng, horizon, load=0.5, initial=0):
    """M/M/1 population per unit interval at arrival rate 1."""
    return sim.models.queue(arrival_rate=1, service_mean=load, initial=initial, horizon=horizon, rng=rng)["population"]


def autoregressive(rng, length, coefficient=0.99, start=0):
    """AR(1) with mean 0, started `start` standard deviations away."""
    shocks = rng.normal(size=length)
    shocks[0] = start / np.sqrt(1 - coefficient**2)
    return lfilter([1], [1, -coefficient], shocks)


def walk(rng, length):
    return np.cumsum(rng.normal(size=length))


def replicated(count, process, *arguments):
    """Return a process that gives `count` replications of `process`."""
    return lambda rng: np.array([process(rng, *arguments) for _ in range(count)])


def model(function, **options):
    """Return the process that is the population of one of `sim.models`, to horizon 2,000."""
    return lambda rng: function(horizon=2000, rng=rng, **options)["population"]


def switching(rng, length, on=0.005, off=0.05):
    """A 0/1 series that switches with these chances at each step. Its mean is on / (on + off)."""
    spells = np.stack([rng.geometric(on, length), rng.geometric(off, length)], axis=1).ravel()
    return (np.cumsum(spells).searchsorted(np.arange(length), "right") % 2).astype(float)


def crowded_simulation(rng):
    """Case B as a run that can be continued."""
    station = {"arrival_rate": 1, "service_mean": 0.5, "initial": 100}
    return sim.Simulation({"queue": station}, outputs=["population"], rng=rng)


# Each name gives the process and its long-run mean, or None if it has none.
SINGLE = {
    "A, n = 2,000": (lambda rng: waits(rng, 2000), 9),
    "A, n = 5,000": (lambda rng: waits(rng, 5000), 9),
    "A, n = 20,000": (lambda rng: waits(rng, 20_000), 9),
    "A, n = 200,000": (lambda rng: waits(rng, 200_000), 9),
    "B": (model(sim.models.crowded_queue), 1),
    "C": (lambda rng: autoregressive(rng, 10_000, 0.99, 10), 0),
    "D, load 1.05": (lambda rng: waits(rng, 20_000, 1.05), None),
    "D, load 1.0": (lambda rng: waits(rng, 20_000, 1.0), None),
    "D, random walk": (lambda rng: walk(rng, 20_000), None),
}
REPLICATED = {
    "30 × B": (replicated(30, model(sim.models.crowded_queue)), 1),
    "30 × load 0.8": (replicated(30, model(sim.models.loaded_queue)), 4),
    "100 × load 2": (replicated(100, model(sim.models.overloaded_queue)), None),
    "100 × load 1.0": (replicated(100, population, 2000, 1.0), None),
    "100 × freight terminal": (replicated(100, model(sim.models.freight_terminal)), None),
    "100 × Lu-Kumar": (replicated(100, model(sim.models.lu_kumar)), None),
}
FURTHER = {
    "waits at load 0.5, n = 500": (lambda rng: waits(rng, 500, 0.5), 1),
    "waits at load 0.8, n = 10,000": (lambda rng: waits(rng, 10_000, 0.8), 4),
    "waits at load 0.95, n = 50,000": (lambda rng: waits(rng, 50_000, 0.95), 19),
    "waits, lognormal service": (
        lambda rng: waits(rng, 20_000, 0.7, lambda n: rng.lognormal(-0.5, 1, n)),
        0.7 * np.e / 0.6,
    ),
    "independent normal, n = 100": (lambda rng: rng.normal(size=100), 0),
    "AR(1) 0.9, n = 1,000": (lambda rng: autoregressive(rng, 1000, 0.9, 5), 0),
    "AR(1) −0.7, n = 500": (lambda rng: autoregressive(rng, 500, -0.7), 0),
    "AR(1) 0.99 under noise": (lambda rng: autoregressive(rng, 10_000) + rng.normal(0, 21, 10_000), 0),
    "Pareto, exponent 2.1": (lambda rng: rng.pareto(2.1, 5000), 1 / 1.1),
    "0/1, about 6 events": (lambda rng: rng.random(3000) < 0.002, 0.002),
    "0/1 in spells": (lambda rng: switching(rng, 10_000), 1 / 11),
    "cycle and noise": (lambda rng: np.sin(np.arange(5000) / rng.uniform(1, 40)) + rng.normal(0, 0.3, 5000), 0),
    "2 × load 0.8": (replicated(2, population, 2000, 0.8), 4),
    "5 × load 0.8": (replicated(5, population, 2000, 0.8), 4),
    "10 × load 0.9": (replicated(10, population, 2000, 0.9), 9),
    "drift of half a deviation": (lambda rng: np.linspace(0, 0.5, 5000) + rng.normal(size=5000), None),
    "spread that triples": (lambda rng: np.linspace(1, 3, 5000) * rng.normal(size=5000), None),
    "late jump": (lambda rng: (np.arange(5000) > 3500) + rng.normal(size=5000), None),
    "3 × load 1.1": (replicated(3, population, 2000, 1.1), None),
    "5 × Lu-Kumar": (replicated(5, model(sim.models.lu_kumar)), None),
}
