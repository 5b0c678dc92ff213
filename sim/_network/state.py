"""A network's state: the event loop's tables, filled in for time 0, and what can be read from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim._network.compiled import tables
from sim._network.compiled.tables import ARRIVAL, FAILURE, INITIAL, MEASURES, NONE
from sim._network.draws import Draws
from sim._network.routes import Routes


class State:
    """Scopes are numbered: the system, the stations, the classes, and last the customers of no class."""

    def __init__(self, routes: Routes, interval: float, rng: int | np.random.Generator | None, room: int) -> None:
        self.routes, self.draws = routes, Draws(rng)
        self.scopes = {name: place for place, name in enumerate([*routes.stations, *routes.classes], 1)}
        self.gauges = np.zeros((len(self.scopes) + 2) * MEASURES, tables.GAUGE)
        self._step_of = {key: place for place, key in enumerate(routes.visits)}
        self._fixed: list[dict[str, Any]] = []  # The nodes that are no customers; "time" is that of the first event.
        queues = self._build_stations()
        self._build_steps(queues)
        self._add_sources()
        self._add_breakdowns()
        self._build_events(interval)
        self.make_room(room)
        self.draws.allocate()

    def _build_stations(self) -> dict[tuple[str, float | None], int]:
        """Return the node that heads each queue, by station and priority."""
        priorities: dict[str, set[float]] = {name: set() for name in self.routes.stations}
        for visit in self.routes.visits.values():
            priorities[visit.station].add(visit.priority)
        queues: dict[tuple[str, float | None], int] = {}
        records, servers = [], 0
        for name, station in self.routes.stations.items():
            first_queue = len(self._fixed)
            for priority in [*sorted(priorities[name]), None]:
                queues[name, priority] = head = len(self._fixed)
                self._fixed.append({"next": head, "previous": head})
            records.append(
                {
                    "capacity": min(station.capacity or 2**62, 2**62),
                    "idle": servers,
                    "first_server": servers,
                    "servers": station.servers,
                    "first_queue": first_queue,
                    "held_up": queues[name, None],
                    "blocks": station.when_full == "block" and station.capacity is not None,
                    "lifo": station.discipline == "lifo",
                    "preemptive": station.preemptive and (station.discipline == "lifo" or len(priorities[name]) > 1),
                    "gauge": self.scopes[name] * MEASURES,
                }
            )
            servers += station.servers
        self.stations = _table(tables.STATION, records)
        self.servers = np.zeros(servers, tables.SERVER)
        self.servers["customer"], self.servers["next_idle"] = NONE, np.arange(1, servers + 1)
        self.servers["next_idle"][self.stations["first_server"] + self.stations["servers"] - 1] = NONE
        self.servers["station"] = np.arange(len(records)).repeat(self.stations["servers"])
        return queues

    def _build_steps(self, queues: dict[tuple[str, float | None], int]) -> None:
        steps: list[dict[str, Any]] = []
        branches: list[dict[str, Any]] = []
        for key, visit in self.routes.visits.items():
            following, choice = NONE, NONE
            if list(visit.onward.values()) == [1]:
                following = self._step_of[next(iter(visit.onward))]
            elif visit.onward:
                following, choice, below = len(branches), self.draws.add_uniform(("routing", *key)), 0.0
                for onward, probability in visit.onward.items():
                    branches.append({"below": (below := below + probability), "step": self._step_of[onward]})
                branches.append({"below": np.inf, "step": NONE})
            scope = len(self.scopes) + 1 if visit.customer_class is None else self.scopes[visit.customer_class]
            steps.append(
                {
                    "station": self.scopes[visit.station] - 1,
                    "queue": queues[visit.station, visit.priority],
                    "service": self.draws.add(*visit.service),
                    "patience": self.draws.add(*visit.patience) if visit.patience else NONE,
                    "choice": choice,
                    "next": following,
                    "class_gauge": scope * MEASURES,
                }
            )
        self.steps, self.branches = _table(tables.STEP, steps), _table(tables.BRANCH, branches)

    def _add_sources(self) -> None:
        self._fixed.append({"time": np.inf, "kind": ARRIVAL})  # It never happens, so the event list is never empty.
        for key, arrivals, first in self.routes.entrances:
            step = self._step_of[first]
            if arrivals.initial:
                self._fixed.append({"time": 0.0, "kind": INITIAL, "step": step, "work": arrivals.initial})
            if arrivals._arriving:
                times = self.draws.add_arrival_times(("arrivals", *key), arrivals)
                sizes = self.draws.add(("batch", *key), arrivals.batch) if arrivals.batch else NONE
                time = self.draws.samplers[times](1)[0]
                self._fixed.append({"time": time, "kind": ARRIVAL, "step": step, "target": times, "server": sizes})

    def _add_breakdowns(self) -> None:
        for (name, station), first in zip(self.routes.stations.items(), self.stations["first_server"], strict=True):
            if station.time_to_failure is not None:
                failures = self.draws.add(("time_to_failure", "station", name), station.time_to_failure, endless=True)
                self.draws.add(("time_to_repair", "station", name), station.time_to_repair)
                for server, time in enumerate(self.draws.samplers[failures](station.servers), first):
                    self._fixed.append({"time": time, "kind": FAILURE, "target": failures, "server": server})

    def _build_events(self, interval: float) -> None:
        # As `lists.schedule` makes them. A sorted array is a heap.
        events = sorted(
            (int(np.float64(node["time"]).view(np.int64)) << 1 & 2**64 - 1 | (node["kind"] >= ARRIVAL), place)
            for place, node in enumerate(self._fixed)
            if "time" in node
        )
        for slot, (_, place) in enumerate(events):
            self._fixed[place]["slot"] = slot
        self.nodes, self.heap = _table(tables.NODE, self._fixed), np.array(events, tables.EVENT)
        self.clocks = _table(tables.CLOCK, [{"interval": interval, "events": len(events), "vacated": NONE}])
        self.clock = self.clocks[0]

    @property
    def population(self) -> int:
        return int(self.gauges["level"][tables.POPULATION])

    def make_room(self, customers: int) -> None:
        """Add unused nodes. There must be none left."""
        old, new = len(self.nodes), len(self.nodes) + customers
        self.nodes, self.heap = _extended(self.nodes, new), _extended(self.heap, new)
        self.nodes["slot"][old:] = self.nodes["step"][old:] = NONE
        self.nodes["next"][old:] = np.arange(old + 1, new + 1)
        self.nodes["next"][-1], self.clock["free"] = NONE, old

    def ring(self, head: int) -> list[int]:
        """The customers in one queue."""
        following, members = self.nodes["next"], []
        while (node := following[members[-1] if members else head]) != head:
            members.append(node)
        return members

    def times_so_far(self, scope: int) -> tuple[float, float]:
        """The mean waiting and sojourn time up to now of the customers in a scope, or 0 if there are none."""
        if not self.gauges["level"][scope * MEASURES + tables.POPULATION]:
            return 0.0, 0.0
        customers = self.nodes[len(self._fixed) :]
        customers = customers[customers["step"] != NONE]
        steps, now = self.steps[customers["step"]], self.clock["now"]
        waited = customers["waited"] + np.where(customers["server"] == NONE, now - customers["since"], 0)
        if 1 <= scope <= len(self.stations):
            inside = steps["station"] == scope - 1
            return waited[inside].mean(), now - customers["arrived"][inside].mean()
        inside = (steps["class_gauge"] == scope * MEASURES) | (scope == tables.SYSTEM)
        return (waited + customers["waited_before"])[inside].mean(), now - customers["born"][inside].mean()

    def deadlocked(self) -> list[str]:
        """The stations whose servers are all held by customers who wait for room at one of these stations."""
        if not self.stations["blocks"].any():
            return []
        blocked = self.gauges["level"][self.stations["gauge"] + tables.BLOCKED]
        stuck = (blocked > 0) & (blocked == np.minimum(self.stations["servers"], self.stations["present"]))
        if stuck.sum() < 2:
            return []
        pending = self.nodes[self.heap["node"][: self.clock["events"]]]
        stuck[self.steps["station"][pending["step"][pending["kind"] == tables.RENEGE]]] = False
        held_at = [self.steps["station"][self.nodes["step"][self.ring(head)]] for head in self.stations["held_up"]]
        free = np.flatnonzero(~stuck).tolist()
        while free:
            released = {station for station in held_at[free.pop()] if stuck[station]}
            stuck[list(released)] = False
            free += released
        return [name for name, is_stuck in zip(self.routes.stations, stuck, strict=True) if is_stuck]

    def arrivals_to_come(self) -> bool:
        events = self.heap[: self.clock["events"]]
        times = (events["key"] >> np.uint64(1)).view(float)
        return bool((np.isin(self.nodes["kind"][events["node"]], (ARRIVAL, INITIAL)) & (times < np.inf)).any())


def _table(record: np.dtype, rows: Sequence[dict[str, Any]]) -> NDArray:
    names = record.names or ()
    return np.array([tuple([row.get(name, 0) for name in names]) for row in rows], record)


def _extended(table: NDArray, length: int) -> NDArray:
    longer = np.zeros(length, table.dtype)
    longer.view(np.uint8)[: table.nbytes] = table.view(np.uint8)  # Far faster than copying field by field.
    return longer
