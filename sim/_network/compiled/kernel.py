"""The event loop.

It draws no random numbers and allocates nothing. It reads one buffer per source of randomness, and returns to
Python when a buffer or the unused nodes run out. That keeps common random numbers in step, and lets Ctrl-C through.
One pass of the loop moves at most one customer, so it takes at most one value from each buffer.

Indices are widened with `int64` before each call, so that numba compiles every helper only once.
"""

from typing import Any

from numpy import int64
from numpy.typing import NDArray

from sim._network.compiled.jit import cached, inlined
from sim._network.compiled.lists import cancel, link_after, schedule, time_of, unlink
from sim._network.compiled.tables import (
    ARRIVAL,
    ARRIVED,
    BLOCKED,
    BUFFER,
    BUSY,
    DEPARTED,
    DOWN,
    FAILURE,
    INITIAL,
    LOST,
    NONE,
    POPULATION,
    QUEUED,
    RENEGE,
    RENEGED,
    REPAIR,
    SERVED,
    STAYED,
    SYSTEM,
    WAITED,
)

Record = Any


@inlined
def _take(draws: NDArray, used: NDArray, stream: int) -> tuple[float, bool]:
    """Return a stream's next value, and whether it was the last in the buffer."""
    place = used[stream]
    used[stream] = place + 1
    return draws[stream, place], place + 1 == BUFFER


@inlined
def _shift(gauge: Record, change: float, remaining: float) -> None:
    gauge["level"] += change
    gauge["total"] += change * remaining


@inlined
def _count_waiting(gauges: NDArray, station: Record, step: Record, change: float, remaining: float) -> None:
    station["waiting"] += int64(change)
    _shift(gauges[station["gauge"] + QUEUED], change, remaining)
    _shift(gauges[step["class_gauge"] + QUEUED], change, remaining)
    _shift(gauges[SYSTEM + QUEUED], change, remaining)


@inlined
def _count_departure(gauges: NDArray, scope: int, outcome: int, waited: float, stayed: float, remaining: float) -> None:
    _shift(gauges[scope + POPULATION], -1.0, remaining)
    gauges[scope + outcome]["total"] += 1
    if outcome == DEPARTED:
        gauges[scope + WAITED]["total"] += waited
        gauges[scope + STAYED]["total"] += stayed


@inlined
def _displaced(nodes: NDArray, steps: NDArray, servers: NDArray, station: Record, claimant: int) -> int:
    """Return the customer in service who comes last in the station's order, if that is after `claimant`."""
    last = claimant
    for server in range(station["first_server"], station["first_server"] + station["servers"]):
        customer = int64(servers[server]["customer"])
        if customer == NONE or nodes[customer]["slot"] == NONE:  # Out of order, or blocked.
            continue
        rank = steps[nodes[customer]["step"]]["queue"] - steps[nodes[last]["step"]]["queue"]
        later = nodes[customer]["arrived"] - nodes[last]["arrived"]
        if later <= 0 if station["lifo"] else rank > 0 or (rank == 0 and last != claimant and later > 0):
            last = customer
    return last if last != claimant else NONE


@inlined
def _withdraw_idle(servers: NDArray, station: Record, server: int) -> None:
    if station["idle"] == server:
        station["idle"] = servers[server]["next_idle"]
        return
    before = station["idle"]
    while servers[before]["next_idle"] != server:
        before = servers[before]["next_idle"]
    servers[before]["next_idle"] = servers[server]["next_idle"]


@inlined
def _release(servers: NDArray, station: Record, server: int) -> None:
    servers[server]["customer"] = NONE
    if not servers[server]["down"]:
        servers[server]["next_idle"], station["idle"] = station["idle"], server


@cached
def advance(
    clocks: NDArray,
    heap: NDArray,
    nodes: NDArray,
    stations: NDArray,
    servers: NDArray,
    steps: NDArray,
    branches: NDArray,
    gauges: NDArray,
    draws: NDArray,
    used: NDArray,
    rows: NDArray,
    series: NDArray,
    column: int,
    customers: int,
) -> tuple[int, bool]:
    """Fill `series` from `column` on. Return the first column that is still empty, and whether the stretch is done.

    It is done when `series` is full, or `customers` have left by an interval's end. All state lives in the arguments.
    """
    clock = clocks[0]
    now, interval, size, free, vacated = (
        clock["now"],
        clock["interval"],
        clock["events"],
        clock["free"],
        clock["vacated"],
    )
    end = (clock["intervals"] + 1) * interval
    pause = done = False
    while not pause:
        # What this pass has to do: `mover` leaves its station with `outcome`, or enters the network, and joins the
        # step `target`; `interrupted` goes back to its queue; the stations `here` and `there` start a service.
        mover = target = interrupted = outcome = here = there = int64(NONE)
        counted = 1.0

        if vacated != NONE:
            station = stations[vacated]
            mover, vacated = int64(nodes[station["held_up"]]["next"]), int64(NONE)
            if mover == station["held_up"] or station["present"] >= station["capacity"]:
                continue
            remaining = end - now
            unlink(nodes, mover)
            target, outcome = int64(nodes[mover]["target"]), int64(DEPARTED)
            _shift(gauges[stations[steps[nodes[mover]["step"]]["station"]]["gauge"] + BLOCKED], -1.0, remaining)
        else:
            if time_of(heap[0]["key"]) >= end:
                for row in range(len(rows)):
                    gauge = gauges[rows[row]["gauge"]]
                    series[row, column] = max(gauge["total"], 0.0) * rows[row]["scale"]
                    gauge["total"] = gauge["level"] * interval
                column += 1
                clock["intervals"] += 1
                now, end = end, (clock["intervals"] + 1) * interval
                pause = done = column == series.shape[1] or clock["left"] >= customers
                continue
            now, first = time_of(heap[0]["key"]), heap[0]["node"]
            remaining, node = end - now, nodes[first]
            kind, following = node["kind"], -1.0

            if kind == SERVED:
                step = steps[node["step"]]
                target = int64(step["next"])
                if step["choice"] != NONE:
                    draw, pause = _take(draws, used, int64(step["choice"]))
                    while draw >= branches[target]["below"]:
                        target += 1
                    target = int64(branches[target]["step"])
                mover, outcome = first, int64(DEPARTED)
                scope = stations[step["station"]]["gauge"]
                _shift(gauges[scope + BUSY], -1.0, remaining)
                if target != NONE and steps[target]["station"] != step["station"]:
                    station = stations[steps[target]["station"]]
                    if station["blocks"] and station["present"] >= station["capacity"]:
                        link_after(nodes, int64(nodes[station["held_up"]]["previous"]), mover)
                        _shift(gauges[scope + BLOCKED], 1.0, remaining)
                        node["target"], mover, target = target, int64(NONE), int64(NONE)
            elif kind in (ARRIVAL, INITIAL):
                if node["work"] == 0:
                    node["work"] = 1.0
                    if node["server"] != NONE:
                        node["work"], pause = _take(draws, used, int64(node["server"]))
                if node["work"] > 0:
                    node["work"] -= 1
                    mover, free = free, int64(nodes[free]["next"])
                    pause |= free == NONE
                    target, counted = int64(node["step"]), 1.0 if kind == ARRIVAL else 0.0
                    nodes[mover]["born"], nodes[mover]["waited_before"] = now, 0.0
                    for scope in (int64(SYSTEM), int64(steps[target]["class_gauge"])):
                        _shift(gauges[scope + POPULATION], 1.0, remaining)
                        gauges[scope + ARRIVED]["total"] += counted
                if node["work"] > 0:
                    following = now
                elif kind == ARRIVAL:
                    following, last = _take(draws, used, int64(node["target"]))
                    following = max(following, now)
                    pause |= last
            elif kind == RENEGE:
                step = steps[node["step"]]
                unlink(nodes, first)
                _count_waiting(gauges, stations[step["station"]], step, -1.0, remaining)
                mover, outcome = first, int64(RENEGED)
            else:
                server = servers[node["server"]]
                here = int64(server["station"])
                station, failing = stations[here], kind == FAILURE
                following, pause = _take(draws, used, int64(node["target"] + failing))
                following += now
                server["down"], node["kind"] = failing, REPAIR if failing else FAILURE
                _shift(gauges[station["gauge"] + DOWN], 1.0 if failing else -1.0, remaining)
                if server["customer"] != NONE:
                    if nodes[server["customer"]]["slot"] != NONE:
                        interrupted = int64(server["customer"])
                elif failing:
                    _withdraw_idle(servers, station, int64(node["server"]))
                else:
                    _release(servers, station, int64(node["server"]))
            size = schedule(heap, nodes, size, first, following) if following >= 0 else cancel(heap, nodes, size, first)

        if mover != NONE:
            node = nodes[mover]
            if outcome != NONE:
                step = steps[node["step"]]
                here = int64(step["station"])
                station = stations[here]
                station["present"] -= 1
                _count_departure(
                    gauges, int64(station["gauge"]), outcome, node["waited"], now - node["arrived"], remaining
                )
                node["waited_before"] += node["waited"]
                if outcome == DEPARTED:
                    _release(servers, station, int64(node["server"]))
                if station["blocks"]:
                    vacated = here
            if target != NONE:
                node["step"] = target
                step = steps[target]
                station = stations[step["station"]]
                gauges[station["gauge"] + ARRIVED]["total"] += counted
                # Times are drawn on arrival, even for a customer who is lost, so the n-th always gets the n-th.
                node["work"], last = _take(draws, used, int64(step["service"]))
                pause |= last
                patience = -1.0
                if step["patience"] != NONE:
                    patience, last = _take(draws, used, int64(step["patience"]))
                    pause |= last
                if station["present"] >= station["capacity"]:
                    gauges[station["gauge"] + LOST]["total"] += 1
                    target, outcome = int64(NONE), int64(LOST)
                else:
                    there, queue = int64(step["station"]), int64(step["queue"])
                    station["present"] += 1
                    _shift(gauges[station["gauge"] + POPULATION], 1.0, remaining)
                    node["arrived"], node["since"], node["waited"], node["server"] = now, now, 0.0, NONE
                    link_after(nodes, queue if station["lifo"] else int64(nodes[queue]["previous"]), mover)
                    _count_waiting(gauges, station, step, 1.0, remaining)
                    if patience >= 0:
                        node["kind"] = RENEGE
                        size = schedule(heap, nodes, size, mover, now + patience)
                    if station["preemptive"] and station["idle"] == NONE:
                        interrupted = _displaced(nodes, steps, servers, station, mover)
            if target == NONE:
                for scope in (int64(SYSTEM), int64(steps[node["step"]]["class_gauge"])):
                    _count_departure(gauges, scope, outcome, node["waited_before"], now - node["born"], remaining)
                node["step"], node["next"], free = NONE, free, mover
                clock["left"] += 1

        while interrupted != NONE:
            node = nodes[interrupted]
            step = steps[node["step"]]
            station = stations[step["station"]]
            size = cancel(heap, nodes, size, interrupted)
            _release(servers, station, int64(node["server"]))
            node["work"], node["since"], node["server"] = node["work"] - now, now, NONE
            _shift(gauges[station["gauge"] + BUSY], -1.0, remaining)
            _count_waiting(gauges, station, step, 1.0, remaining)
            link_after(nodes, mover if station["lifo"] and mover != NONE else int64(step["queue"]), interrupted)
            mover, interrupted = interrupted, int64(NONE)
            if station["preemptive"] and station["idle"] == NONE:  # After a breakdown, it may take another's server.
                interrupted = _displaced(nodes, steps, servers, station, mover)

        for place in (here, there):
            if place == NONE or stations[place]["idle"] == NONE or stations[place]["waiting"] == 0:
                continue
            station = stations[place]
            queue = int64(station["first_queue"])
            while nodes[queue]["next"] == queue:
                queue += 1
            chosen = int64(nodes[queue]["next"])
            node, server = nodes[chosen], servers[station["idle"]]
            unlink(nodes, chosen)
            _count_waiting(gauges, station, steps[node["step"]], -1.0, remaining)
            _shift(gauges[station["gauge"] + BUSY], 1.0, remaining)
            node["server"], server["customer"], station["idle"] = station["idle"], chosen, server["next_idle"]
            node["waited"] += now - node["since"]
            node["kind"], node["work"] = SERVED, now + node["work"]
            size = schedule(heap, nodes, size, chosen, node["work"])

    clock["now"], clock["events"], clock["free"], clock["vacated"] = now, size, free, vacated
    return column, done
