"""Feed meters from SimPy's resources, by wrapping the public methods of one instance. No event is added."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim._monitors.meters import Counter, Grid, Level, Tally

RESOURCE_SERIES = (
    *("population", "throughput", "queue_length", "arrival_rate"),
    *("renege_rate", "utilisation", "waiting_time", "sojourn_time"),
)


class ResourceWatch:
    def __init__(self, grid: Grid, name: str, resource: Any, align: str) -> None:
        self._env, self._resource = grid.env, resource
        self._busy, self._queued = Level(grid, name, resource.count), Level(grid, name, len(resource.queue))
        self._arrived, self._served, self._reneged = (Counter(grid, name) for _ in range(3))
        self._waits, self._stays = Tally(grid, name, align), Tally(grid, name, align)
        self._asked_at: dict[Any, float] = {}
        self._plain_request, self._plain_release = resource.request, resource.release
        resource.request, resource.release = self._request, self._release
        for request in resource.queue:
            self._follow(request)

    def _request(self, *arguments: Any, **options: Any) -> Any:
        request = self._plain_request(*arguments, **options)
        self._asked_at[request] = self._env.now
        self._arrived.add()
        self._follow(request)
        self._read()
        return request

    def _follow(self, request: Any) -> None:
        plain_cancel = request.cancel

        def cancel() -> None:
            plain_cancel()
            if not request.triggered:
                self._asked_at.pop(request, None)
                self._reneged.add()
                self._read()

        request.cancel = cancel
        request.callbacks.append(self._granted)

    def _granted(self, request: Any) -> None:
        if request in self._asked_at:
            self._waits.record(self._env.now - self._asked_at[request])
        self._read()

    def _release(self, request: Any) -> Any:
        users = self._resource.count
        release = self._plain_release(request)
        asked_at = self._asked_at.pop(request, None)
        if self._resource.count < users:  # Otherwise it was pre-empted, or never got its turn.
            self._served.add()
            if asked_at is not None:
                self._stays.record(self._env.now - asked_at)
        self._read()
        return release

    def _read(self) -> None:
        self._busy.set(self._resource.count)
        self._queued.set(len(self._resource.queue))

    def series(self, intervals: int) -> list[NDArray]:
        """Return the series in the order of `RESOURCE_SERIES`."""
        busy, queued = (level._series(intervals).clip(0) for level in (self._busy, self._queued))
        so_far = self._env.now - float(np.mean(list(self._asked_at.values()))) if self._asked_at else 0.0
        served, arrived, reneged = (meter._series(intervals) for meter in (self._served, self._arrived, self._reneged))
        times = [tally._series(intervals, so_far) for tally in (self._waits, self._stays)]
        return [busy + queued, served, queued, arrived, reneged, busy / self._resource.capacity, *times]


def follow_contents(store: Any, level: Level) -> None:
    """Keep `level` at the contents of a Container or a Store."""

    def read(_: Any = None) -> None:
        level.set(store.level if hasattr(store, "level") else len(store.items))

    def watched(plain: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            event = plain(*arguments, **options)
            event.callbacks.append(read)
            return event

        return call

    store.put, store.get = watched(store.put), watched(store.get)
    for waiting in (*store.put_queue, *store.get_queue):
        waiting.callbacks.append(read)
    read()
