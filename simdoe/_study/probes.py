"""Small trials that tell how the model is best run."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

import doe
import sim
from simdoe._study.bench import Bench
from simdoe._study.file.study import Study


def can_run_apart(study: Study) -> bool:
    """Tell whether a Python model can go to a process of its own, where a crash costs one run and not the study."""
    carrier = sim.Model(lambda function: 0.0, fixed={"function": study.model.function})
    try:
        sim.run(carrier, replications=1, timeout=math.inf)
    except (ValueError, sim.ModelError):
        return False
    return True


def is_deterministic(bench: Bench, design: doe.Design, held: Mapping[str, Any]) -> bool:
    """Tell whether the model is free of noise. Runs that agree may just have missed a rare event."""
    if bench.saw_noise():
        return False
    settings = design.table.drop_duplicates().to_dict("records")
    options: dict[str, Any] = bench.running("design", shown=False)
    rng, common = options.pop("rng"), bench.study.keys.run.random_numbers != "independent"
    with sim.Runner(bench.model(held), **options) as runner:
        # These are the design's own first runs, so with a store they cost nothing.
        runs = runner.run(settings[:1], replications=2, rng=rng, common=common).table
    if (runs["status"] != "ok").any() or (runs[list(bench.study.keys.responses)].nunique() > 1).any():
        return False
    return not draws_random_numbers(bench, settings[:: len(settings) // 3 + 1], held)


def draws_random_numbers(bench: Bench, settings: list[dict[str, Any]], held: Mapping[str, Any]) -> bool:
    """Tell whether the model is given a seed or streams, or uses its generator at one of these settings."""
    model, keys = bench.model(held), bench.study.keys.model
    if keys.command:
        template = (bench.study.path.parent / keys.template).read_bytes() if keys.template else b""
        return any("{seed" in argument for argument in keys.command) or b"{seed" in template
    function = model.function
    takes = {"rng", "seed", "streams"} & set(inspect.signature(function).parameters)
    if takes != {"rng"} or not keys.python:
        return bool(takes)

    def drew(rng: Any, **setting: Any) -> dict[str, float]:
        before = rng.bit_generator.state
        function(rng=rng, **setting)
        # No factor has this name.
        return {"stage": float(rng.bit_generator.state != before or rng.bit_generator.seed_seq.n_children_spawned)}

    options: dict[str, Any] = bench.running("draws", shown=False) | {"store": None}
    rng = options.pop("rng")
    with sim.Runner(sim.Model(drew, fixed=model.fixed), **options) as runner:
        runs = runner.run(settings, rng=rng).table
    return "stage" not in runs or bool((runs["stage"] > 0).any())
