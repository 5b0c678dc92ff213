"""Make a list of runs: in this process, in worker processes, or on the caller's executor."""

import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from pickle import PicklingError
from typing import Any

from sim._running.model import Caller, Failure, ModelError, Outputs

Task = tuple[Mapping[str, Any], int]

_SECONDS_PER_CHUNK = 0.1
_MOST_CHUNKS_UNDER_WAY = 256


def execute(
    caller: Caller, tasks: Sequence[Task], *, workers: int, executor: Executor | None
) -> Iterator[tuple[int, Outputs | Failure]]:
    """Yield each task's place in `tasks` with its outcome, in the order in which they finish."""
    if not tasks or (executor is None and workers == 1):
        yield from ((place, caller(*task)) for place, task in enumerate(tasks))
        return
    pool = executor or _process_pool(workers)
    most_under_way = _MOST_CHUNKS_UNDER_WAY if executor else 2 * workers
    waiting = deque(range(len(tasks)))
    under_way: dict[Future, list[int]] = {}
    size = 1
    try:
        while waiting or under_way:
            while waiting and len(under_way) < most_under_way:
                chunk = [waiting.popleft() for _ in range(min(size, len(waiting) // most_under_way + 1, len(waiting)))]
                under_way[pool.submit(_run_chunk, caller, [tasks[place] for place in chunk])] = chunk
            for future in wait(under_way, return_when=FIRST_COMPLETED).done:
                outcomes, seconds = future.result()
                # Quick runs travel in chunks, so that sending them costs less than making them.
                size = max(1, int(_SECONDS_PER_CHUNK * len(outcomes) / max(seconds, 1e-6)))
                yield from zip(under_way.pop(future), outcomes, strict=True)
    except BrokenExecutor as error:
        raise ModelError("A worker process died or could not load the model. Use one worker to see why.") from error
    except PicklingError as error:
        raise ValueError("The model holds something that cannot be sent to a worker. Use one worker.") from error
    finally:
        for future in under_way:
            future.cancel()


def _process_pool(workers: int) -> Executor:
    from loky import get_reusable_executor

    # Without a safe path, a user's queue.py in the working folder would hide the standard one from the workers.
    return get_reusable_executor(max_workers=workers, timeout=60, env={"PYTHONSAFEPATH": "1"})


def _run_chunk(caller: Caller, tasks: Sequence[Task]) -> tuple[list[Outputs | Failure], float]:
    start = time.perf_counter()
    return [caller(*task) for task in tasks], time.perf_counter() - start
