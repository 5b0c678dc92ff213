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
