"""Feed the compiled event loop with random numbers, and name the series that it records."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

import doe
from sim._network.station import Station, check_number

MAX_RECORDS = 20_000_000
_BUFFER = 8192

Sampler = Callable[[int], NDArray]


def network(
    stations: Mapping[str, Station],
    *,
    horizon: float,
    interval: float = 1,
    rng: int | np.random.Generator | None = None,
) -> dict[str, NDArray]:
    """Simulate an open queueing network, and return series with one time average per interval.

    For the whole network: ``population``, ``queue_length`` (waiting only), ``arrival_rate``, ``throughput``
    (served and gone) and ``loss_rate``. For each station the same and ``utilisation``, as in
    ``"lathe.utilisation"``. Arrival rates include those who are lost.

    Each station's arrivals, service times and routing have streams of their own, so changing one number leaves the
    other draws as they were.
    """
    from sim._network import kernel

    names = _station_names(stations)
    intervals = _interval_count(horizon, interval, len(names))
    described = list(stations.values())
    servers = np.array([station.servers for station in described], dtype=np.int64)
    capacity = np.array([station.capacity or 2**62 for station in described], dtype=np.int64)
    routing = np.cumsum([[station.routing.get(name, 0.0) for name in names] for station in described], 1, float)
    present = np.array([station.initial for station in described], dtype=np.int64)
    samplers = _samplers(described, np.random.default_rng(rng))

    first_events = []
    for place, station in enumerate(described):
        if station.arrival_rate:
            first_events.append((samplers[place, kernel.ARRIVAL_GAPS](1)[0], 2 * place))
        in_service = samplers[place, kernel.SERVICE_TIMES](min(station.initial, station.servers))
        first_events += [(time, 2 * place + 1) for time in in_service]
    times, events = np.zeros(servers.sum() + len(names)), np.zeros(servers.sum() + len(names), dtype=np.int64)
    for slot, (time, event) in enumerate(sorted(first_events)):  # A sorted array is a heap.
        times[slot], events[slot] = time, event

    counters = np.array([len(first_events), 0], dtype=np.int64)
    totals = np.zeros((len(names), len(kernel.MEASURES)))
    totals[:, kernel.POPULATION] = present * interval
    totals[:, kernel.QUEUE_LENGTH] = np.maximum(present - servers, 0) * interval
    series = np.empty((len(names), len(kernel.MEASURES), intervals))
    draws = np.empty((len(names), len(kernel.SOURCES), _BUFFER))
    used = np.full(draws.shape[:2], _BUFFER, dtype=np.int64)
    while counters[kernel.INTERVALS_DONE] < intervals:
        for source, sample in samplers.items():
            if (spent := used[source]) > _BUFFER - kernel.RESERVE:
                draws[source][: _BUFFER - spent] = draws[source][spent:]
                draws[source][_BUFFER - spent :] = sample(spent)
                used[source] = 0
        kernel.advance(
            servers, capacity, routing, float(interval), draws, used, times, events, counters, present, totals, series
        )
    return _named_series(names, servers, series)


def _station_names(stations: Mapping[str, Station]) -> list[str]:
    if not isinstance(stations, Mapping) or not stations or not all(isinstance(s, Station) for s in stations.values()):
        raise ValueError(f"stations must map one or more names to sim.Station objects, not {stations!r}.")
    for name, station in stations.items():
        for target in station.routing.keys() - stations.keys():
            raise ValueError(
                f"Station {name!r} routes to {target!r}, which is no station. {doe.did_you_mean(target, stations)}"
            )
    if not any(station.arrival_rate or station.initial for station in stations.values()):
        raise ValueError("Nobody enters this network. Give at least one station an arrival_rate.")
    return list(stations)


def _interval_count(horizon: float, interval: float, stations: int) -> int:
    check_number("horizon", horizon)
    check_number("interval", interval)
    count = round(horizon / interval)
    if not math.isclose(count * interval, horizon, rel_tol=1e-9):
        raise ValueError(
            f"horizon ({horizon:g}) is not a whole number of intervals ({interval:g}). "
            f"Use horizon={math.ceil(horizon / interval) * interval:g}."
        )
    if count * stations > MAX_RECORDS:
        raise ValueError(
            f"{count:,} intervals at {stations} station(s) pass the limit of {MAX_RECORDS:,} records. "
            "Use a longer interval."
        )
    return count


def _samplers(stations: list[Station], rng: np.random.Generator) -> dict[tuple[int, int], Sampler]:
    from sim._network import kernel

    entropy = rng.integers(2**63, size=2).tolist()

    def stream(*source: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=source))

    samplers: dict[tuple[int, int], Sampler] = {}
    for place, station in enumerate(stations):
        arrivals, service, routes = ((place, source) for source in kernel.SOURCES)
        if station.arrival_rate:
            samplers[arrivals] = partial(stream(*arrivals).exponential, 1 / station.arrival_rate)
        if station.routing:
            samplers[routes] = stream(*routes).random
        mean, variation = station.service_mean or 1 / (station.service_rate or math.nan), station.service_cv**2
        if variation == 0:
            samplers[service] = partial(np.full, fill_value=float(mean))
        elif variation == 1:
            samplers[service] = partial(stream(*service).exponential, mean)
        else:
            samplers[service] = partial(stream(*service).gamma, 1 / variation, mean * variation)
    return samplers


def _named_series(names: list[str], servers: NDArray, series: NDArray) -> dict[str, NDArray]:
    from sim._network import kernel

    population, waiting, arrivals, departures, losses, exits = (series[:, measure] for measure in kernel.MEASURES)
    named = {
        "population": population.sum(axis=0),
        "throughput": exits.sum(axis=0),
        "queue_length": waiting.sum(axis=0),
        "arrival_rate": (arrivals - departures + exits).sum(axis=0),
        "loss_rate": losses.sum(axis=0),
    }
    for place, name in enumerate(names):
        named[f"{name}.population"] = population[place]
        named[f"{name}.throughput"] = departures[place]
        named[f"{name}.queue_length"] = waiting[place]
        named[f"{name}.arrival_rate"] = arrivals[place]
        named[f"{name}.loss_rate"] = losses[place]
        named[f"{name}.utilisation"] = (population[place] - waiting[place]) / servers[place]
    return named
