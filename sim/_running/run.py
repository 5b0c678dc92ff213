"""Replicate a model at every point of a design."""

import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np
import pandas as pd

import doe
from sim._running.execute import Task, execute
from sim._running.fingerprint import fingerprint
from sim._running.model import Caller, Failure, Model, ModelError, Outputs, random_arguments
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
    model = model if isinstance(model, Model) else Model(model)
    design = design if isinstance(design, doe.Design) else doe.Design.from_table(design)
    for name in design.factors:
        if name in OWN_COLUMNS or name in RANDOM_ARGUMENTS:
            raise ValueError(f"A factor cannot be named {name!r}, because simdoe uses that name itself. Rename it.")
    replications = doe.whole_number("replications", replications, least=1)
    workers = doe.whole_number("workers", workers, least=1)
    skip = None if warmup == "auto" else doe.whole_number("warmup, unless it is 'auto',", warmup or 0, least=0)
    caller = Caller(model.function, model.fixed, model.outputs, random_arguments(model, design.factors), skip or 0)

    settings = design.table.to_dict("records")
    seeds = run_seeds(rng, len(design), replications, common=common)
    # Repeated rows with common seeds are one and the same run, so it is made once.
    keys = [[(*setting.values(), seed) for seed in row] for setting, row in zip(settings, seeds.tolist(), strict=True)]
    tasks = {key: (setting, key[-1]) for setting, row in zip(settings, keys, strict=True) for key in row}
    outcomes: dict[tuple[Any, ...], Outputs | Failure] = {}
    with ExitStack() as stack:
        kept = None
        if store is not None:
            identity = fingerprint(model.version or model.function, model.fixed, model.outputs, caller.skip)
            kept = stack.enter_context(closing(Store(store, identity)))
            outcomes = {key: stored for key, task in tasks.items() if (stored := kept.get(*task)) is not None}
        reused = len(outcomes)
        tell = stack.enter_context(_progress(progress))
        tell(reused, len(tasks))
        missing = [key for key in tasks if key not in outcomes]
        trial = missing[:: -(-len(missing) // _TRIAL_RUNS) or 1]
        ordered = list(dict.fromkeys([*trial, *missing]))
        finished = execute(caller, [tasks[key] for key in ordered], workers=workers, executor=executor)
        for place, outcome in finished:
            outcomes[ordered[place]] = outcome
            if kept and not isinstance(outcome, Failure):
                kept.put(*tasks[ordered[place]], outcome)
            tell(len(outcomes), len(tasks))
            all_failed = not reused and place < len(trial) and all(isinstance(outcomes.get(k), Failure) for k in trial)
            if all_failed and stop_on_failure and isinstance(first := outcomes[trial[0]], Failure):
                raise _model_error(first, tasks[trial[0]], len(trial))

    by_point = [[outcomes[key] for key in row] for row in keys]
    results = tabulate(model, design, seeds, by_point, warmup=skip, reused=reused)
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
