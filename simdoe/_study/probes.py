"""Small trials that tell how the model is best run."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

import doe
import sim
from simdoe._study.bench import Bench
from simdoe._study.study import Study


def can_run_apart(study: Study) -> bool:
    """Tell whether a Python model can go to a process of its own, where a crash costs one run and not the study."""
    carrier = sim.Model(lambda function: 0.0, fixed={"function": study.model.function})
    try:
        sim.run(carrier, replications=1, timeout=math.inf)
    except (ValueError, sim.ModelError):
        return False
    return True


def is_deterministic(bench: Bench, design: doe.Design, held: Mapping[str, Any]) -> bool:
    """Tell whether repeated runs agree. Any doubt counts as noise."""
    if bench.saw_noise():
        return False
    options = bench.running("design") | {"progress": False}
    rng, names = options.pop("rng"), list(bench.study.keys.responses)
    settings = design.table.drop_duplicates().to_dict("records")
    with sim.Runner(bench.model(held), **options) as runner:
        # These are the design's own first runs, so with a store they cost nothing.
        common = bench.study.keys.run.random_numbers != "independent"
        runs = runner.run(settings[:1], replications=2, rng=rng, common=common).table
        worked = (runs["status"] == "ok").all()
        if worked and not _repeats(runs, names):
            return False
        if worked and not _takes_random_numbers(bench.study.model):
            return True
        runs = runner.run(settings[1 :: len(settings) // 3 + 1], replications=2, rng=bench.rng("noise")).table
    if not (runs["status"] == "ok").any():
        return False  # The design's runs will show what is wrong.
    bench.record("pilot", runs, held)
    if not _repeats(runs := runs[runs["status"] == "ok"], names):
        return False
    # Counts and rare events agree too often by chance.
    return not (_takes_random_numbers(bench.study.model) and (runs[names] % 1 == 0).all().any())


def _repeats(runs: pd.DataFrame, names: list[str]) -> bool:
    points = runs.groupby("point")
    return bool((points.size() > 1).all() and (points[names].nunique() == 1).all(axis=None))


def _takes_random_numbers(model: sim.Model) -> bool:
    if not inspect.isfunction(model.function):
        return True
    return bool({"rng", "seed", "streams"} & set(inspect.signature(model.function).parameters))
