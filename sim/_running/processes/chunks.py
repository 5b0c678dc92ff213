"""Share out runs in chunks: slow ones singly, quick ones in bulk, so that sending costs less than running."""

from collections import deque
from collections.abc import Iterable, Sequence

SECONDS_PER_CHUNK = 0.05


class Chunks:
    """The places of the runs that wait for a worker."""

    def __init__(self, places: Iterable[int]) -> None:
        self._waiting = deque(places)
        self._runs = self._seconds = 0.0

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def took(self, seconds: float, runs: int) -> None:
        """Learn how long runs take."""
        self._runs, self._seconds = self._runs + runs, self._seconds + seconds

    def take(self, workers: int) -> list[int]:
        """Return the next chunk. Chunks start small and end small, so that the workers finish together."""
        by_time = SECONDS_PER_CHUNK * self._runs / max(self._seconds, 1e-9)
        size = max(int(min(by_time, self._runs, len(self._waiting) / (2 * workers))), 1)
        return [self._waiting.popleft() for _ in range(size)]

    def put_back(self, places: Sequence[int]) -> None:
        """Return runs that were not made to the head of the queue."""
        self._waiting.extendleft(reversed(places))

    def take_all(self) -> list[int]:
        return [self._waiting.popleft() for _ in range(len(self._waiting))]
