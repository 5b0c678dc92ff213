"""Replicate a model at every point of a design."""

import itertools
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np
import pandas as pd

import doe
from sim._running.execute import Task, execute
from sim._running.fingerprint import fingerprint
from sim._running.model import Caller, Failure, Model, ModelError, random_arguments
from sim._running.results import OWN_COLUMNS, Results, tabulate
from sim._running.seeds import RANDOM_ARGUMENTS, run_seeds
from sim._running.store import Store

_TRIAL_RUNS = 16


def run(
    model: Callable[..., Any] | Model,
    design: doe.Design | pd.DataFrame,
    *,
    replications: int = 5,
    rng: int | np.random.Generator | None = None,
    warmup: str | int | None = "auto",
    common: bool = True,
    workers: int = 1,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[int, int], None] = False,
    stop_on_failure: bool = True,
) -> Results:
    """Run `model` several times at each point of `design`, and reduce each series to its mean after warm-up.

    Parameters
    ----------
    model
        Gets the factors as keywords, and ``rng``, ``seed`` or ``streams`` if its signature names them. Returns a
        number (the response ``y``), a series, or a mapping from names to either.
    warmup
        ``"auto"`` finds it at each point, and gives no result where a series keeps drifting. A count deletes that
        many values without any check; 0 or None suits a model that is meant to end.
    common
        Give each replication the same seed at every point, which sharpens comparisons. Replications are
        independent of each other either way.
    workers, executor
        The number of processes, or a `concurrent.futures` executor. Neither changes the results.
    store
        An SQLite file that keeps finished runs. Repeating the call makes only those that are missing.
    progress
        True for a bar on standard error, or a function that is told the runs done and the runs in all.
    stop_on_failure
        Raise `ModelError` if the first runs, spread over the design, all fail. Other failures are only recorded.
    """
    design = design if isinstance(design, doe.Design | list) else doe.Design.from_table(design)
    with Runner(model, warmup=warmup, workers=workers, executor=executor, store=store, progress=progress) as runner:
        results = runner.run(design, replications=replications, rng=rng, common=common)
    if stop_on_failure and runner._first_failure and not runner._succeeded:
        raise _model_error(*runner._first_failure, runner.calls)
    for text in results.warnings:
        warnings.warn(text, doe.StudyWarning, stacklevel=2)
    return results


def _model_error(failure: Failure, task: Task, count: int) -> ModelError:
    return ModelError(
        f"The model failed in {'its first run' if count == 1 else f'each of its first {count} runs'}. "
        f"At {doe.format_setting(task[0])} with seed {task[1]}: {failure.cause}"
        + (f"\n  in {failure.where}" if failure.where else "")
    )


@contextmanager
def _progress(progress: bool | Callable[[int, int], None]) -> Iterator[Callable[[int, int], None]]:
    if progress is not True:
        yield progress or (lambda done, total: None)
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("Running")
        yield lambda done, total: bar.update(task, completed=done, total=total)


class Runner:
    """Runs one model in many batches. Use it in a ``with`` block."""

    def __init__(
        self,
        model: Callable[..., Any] | Model,
        *,
        warmup: str | int | None = "auto",
        workers: int = 1,
        executor: Executor | None = None,
        store: str | os.PathLike[str] | None = None,
        progress: bool | Callable[[int, int], None] = False,
        timeout: float | None = None,
    ) -> None:
        self.calls = 0
        self._model = model = model if isinstance(model, Model) else Model(model)
        self._workers, self._executor = doe.whole_number("workers", workers, least=1), executor
        self._skip = None if warmup == "auto" else doe.whole_number("warmup, unless 'auto',", warmup or 0, least=0)
        self._stack = ExitStack()
        self._store = None
        if store is not None:
            identity = fingerprint(model.version or model.function, model.fixed, model.outputs, self._skip or 0)
            self._store = self._stack.enter_context(closing(Store(store, identity)))
        self._tell = self._stack.enter_context(_progress(progress))
        self._succeeded = False
        self._first_failure: tuple[Failure, Task] | None = None

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def run(
        self,
        design: doe.Design | list[dict[str, Any]],
        *,
        replications: int = 1,
        rng: int | np.random.Generator | None = None,
        common: bool = False,
        first_replication: int = 0,
    ) -> Results:
        """Make one batch of runs."""
        model, kept = self._model, self._store
        rows = design.table.to_dict("records") if isinstance(design, doe.Design) else design
        settings = [{k: v.item() if isinstance(v, np.generic) else v for k, v in row.items()} for row in rows]
        for name in settings[0]:
            if name in OWN_COLUMNS or name in RANDOM_ARGUMENTS:
                raise ValueError(f"A factor cannot be named {name!r}, because simdoe uses that name. Rename it.")
        replications = doe.whole_number("replications", replications, least=1)
        random = random_arguments(model, settings[0])
        caller = Caller(model.function, model.fixed, model.outputs, random, self._skip or 0)
        counters: dict[Any, Iterator[int]] = defaultdict(itertools.count)
        families = np.array([next(counters[tuple(setting.values()) if common else None]) for setting in settings])
        seeds = run_seeds(rng, families, range(first_replication, first_replication + replications))
        tasks = [(setting, seed) for setting, row in zip(settings, seeds.tolist(), strict=True) for seed in row]
        outcomes: list[Any] = [kept.get(*task) if kept else None for task in tasks]
        missing = [place for place, outcome in enumerate(outcomes) if outcome is None]
        reused = len(tasks) - len(missing)
        self._succeeded |= reused > 0
        self.calls += len(tasks)
        finished = execute(caller, [tasks[place] for place in missing], workers=self._workers, executor=self._executor)
        for done, (place, outcome) in enumerate(finished, self.calls - len(missing) + 1):
            outcomes[missing[place]] = outcome
            if isinstance(outcome, Failure):
                self._first_failure = self._first_failure or (outcome, tasks[missing[place]])
            else:
                self._succeeded = True
                if kept:
                    kept.put(*tasks[missing[place]], outcome)
            self._tell(done, self.calls)
        if self._first_failure and not self._succeeded and self.calls >= _TRIAL_RUNS:
            raise _model_error(*self._first_failure, self.calls)
        by_point = [outcomes[start : start + replications] for start in range(0, len(tasks), replications)]
        return tabulate(model, settings, seeds, by_point, warmup=self._skip, reused=reused, first=first_replication)
