"""Stop early when a model does not work at all."""

from sim._running.models.call import with_source
from sim._running.models.model import Failure, ModelError

TRIAL_RUNS = 16


class Trial:
    """Watches the runs that were started first. Those that finish first would be mostly failures.

    It is `open` until any run has worked.
    """

    def __init__(self, *, enabled: bool) -> None:
        self.open = enabled
        self._failures: dict[int, tuple[Failure, str]] = {}

    def add(self, rank: int, failure: Failure, where: str) -> None:
        """Note that the run with this place in the starting order failed."""
        self._failures[rank] = failure, where
        if len(self._failures) >= TRIAL_RUNS:
            self.conclude()

    def conclude(self, *, only_if_misnamed: bool = False) -> None:
        """Raise an error if every run so far has failed."""
        if not self.open or not self._failures:
            return
        failure, where = self._failures[min(self._failures)]
        if failure.misnamed:
            raise ValueError(failure.cause)
        if not only_if_misnamed:
            runs = "its first run" if len(self._failures) == 1 else f"each of its first {len(self._failures)} runs"
            detail = with_source(failure.detail)
            raise ModelError(f"The model failed in {runs}. At {where}: {failure.cause}\n{detail}".rstrip())
