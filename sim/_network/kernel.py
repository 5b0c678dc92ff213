"""The compiled event loop.

It draws no random numbers. It reads times and routing draws from one buffer per source of randomness, and returns
to Python when a buffer runs low. That keeps common random numbers in step, and lets Ctrl-C through.

The event list is a binary heap in two arrays. Event 2s is an outside arrival at station s, and 2s + 1 the end of
a service there.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

ARRIVAL_GAPS, SERVICE_TIMES, ROUTE_DRAWS = SOURCES = range(3)
POPULATION, QUEUE_LENGTH, ARRIVALS, DEPARTURES, LOSSES, EXITS = MEASURES = range(6)
HEAP_SIZE, INTERVALS_DONE = range(2)
# One event takes at most two values from a buffer: a customer may return to the station that it just left.
RESERVE = 2


@njit(cache=True, inline="always")
def _push(times: NDArray, events: NDArray, size: int, time: float, event: int) -> int:
    slot = size
    while slot > 0 and times[(slot - 1) >> 1] > time:
        parent = (slot - 1) >> 1
        times[slot], events[slot] = times[parent], events[parent]
        slot = parent
    times[slot], events[slot] = time, event
    return size + 1


@njit(cache=True, inline="always")
def _replace_first(times: NDArray, events: NDArray, size: int, time: float, event: int) -> None:
    slot, child = 0, 1
    while child < size:
        if child + 1 < size and times[child + 1] < times[child]:
            child += 1
        if times[child] >= time:
            break
        times[slot], events[slot] = times[child], events[child]
        slot, child = child, 2 * child + 1
    times[slot], events[slot] = time, event


@njit(cache=True, nogil=True, error_model="numpy")
def advance(
    servers: NDArray,
    capacity: NDArray,
    cumulative_routing: NDArray,
    interval: float,
    draws: NDArray,
    used: NDArray,
    times: NDArray,
    events: NDArray,
    counters: NDArray,
    present: NDArray,
    totals: NDArray,
    series: NDArray,
) -> None:
    """Run until `series` is full or a buffer in `draws` is nearly used up. All state lives in the arguments.

    `totals` holds the open interval's sums. Its areas assume no further change before the interval ends, so an
    event adds or takes away the time that remains, and no station needs the time of its last change.
    """
    stations, intervals = len(servers), series.shape[2]
    size, done = counters[HEAP_SIZE], counters[INTERVALS_DONE]
    last_safe = draws.shape[2] - RESERVE
    end = (done + 1) * interval
    running_low = False
    while not running_low:
        now = times[0] if size else np.inf
        if now >= end:
            for s in range(stations):
                for measure in range(EXITS + 1):
                    series[s, measure, done] = max(totals[s, measure], 0.0) / interval
                    totals[s, measure] = 0.0
                totals[s, POPULATION] = present[s] * interval
                totals[s, QUEUE_LENGTH] = max(present[s] - servers[s], 0) * interval
            done += 1
            if done == intervals:
                break
            end = (done + 1) * interval
            continue

        event = events[0]
        s = event >> 1
        remaining = end - now
        if event & 1 == 0:
            _replace_first(times, events, size, now + draws[s, ARRIVAL_GAPS, used[s, ARRIVAL_GAPS]], event)
            used[s, ARRIVAL_GAPS] += 1
            running_low |= used[s, ARRIVAL_GAPS] > last_safe
        else:
            present[s] -= 1
            totals[s, DEPARTURES] += 1
            totals[s, POPULATION] -= remaining
            if present[s] >= servers[s]:
                totals[s, QUEUE_LENGTH] -= remaining
                _replace_first(times, events, size, now + draws[s, SERVICE_TIMES, used[s, SERVICE_TIMES]], event)
                used[s, SERVICE_TIMES] += 1
                running_low |= used[s, SERVICE_TIMES] > last_safe
            else:
                size -= 1
                _replace_first(times, events, size, times[size], events[size])

            target = stations
            if cumulative_routing[s, stations - 1] > 0:
                draw = draws[s, ROUTE_DRAWS, used[s, ROUTE_DRAWS]]
                used[s, ROUTE_DRAWS] += 1
                running_low |= used[s, ROUTE_DRAWS] > last_safe
                target = 0
                while target < stations and draw >= cumulative_routing[s, target]:
                    target += 1
            if target == stations:
                totals[s, EXITS] += 1
                continue
            s = target

        totals[s, ARRIVALS] += 1
        if present[s] >= capacity[s]:
            totals[s, LOSSES] += 1
            continue
        present[s] += 1
        totals[s, POPULATION] += remaining
        if present[s] > servers[s]:
            totals[s, QUEUE_LENGTH] += remaining
        else:
            size = _push(times, events, size, now + draws[s, SERVICE_TIMES, used[s, SERVICE_TIMES]], 2 * s + 1)
            used[s, SERVICE_TIMES] += 1
            running_low |= used[s, SERVICE_TIMES] > last_safe
    counters[HEAP_SIZE], counters[INTERVALS_DONE] = size, done
