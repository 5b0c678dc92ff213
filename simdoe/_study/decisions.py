"""The stages that end in a setting: optimisation, selection of the best system, and calibration."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

import doe
import optimize
from simdoe._files import read_table
from simdoe._messages import collected_warnings
from simdoe._study.bench import Bench
from simdoe._study.file.factors import checked_value
from simdoe._study.file.parse import at_key
from simdoe._study.probes import draws_random_numbers
from simdoe._study.result import StudyResult
from simdoe._study.screening import worth_restoring

_MOST_SYSTEMS = 1000
_CONFIRMATIONS = 30
_STAGE = "optimisation"


def find_optimum(bench: Bench, result: StudyResult) -> StudyResult:
    """Search from the best setting known so far, and confirm the answer on fresh runs."""
    study, keys = bench.study, bench.study.keys.optimize
    if not keys.enabled or not study.aims:
        return result
    predicted = _predicted_optimum(bench, result)
    start = _best_run(bench, result) if predicted is None else predicted.x or None
    if len(study.goals) == 1 and not all(check.valid for check in result.validations.values()):
        start = _best_run(bench, result) or start
    restored = worth_restoring(bench, result, start) if start and keys.method != "metamodel" else ()
    held = {name: value for name, value in result.held.items() if name not in restored}
    start = start and start | {name: result.held[name] for name in restored}
    result = replace(result, restored=restored)
    model, factors = bench.model(held), bench.factors(held)
    running = {"level": study.keys.run.level, **bench.running(_STAGE)}
    searching: dict[str, Any] = running | {
        "goal": study.goals,
        "constraints": bench.constraints(held),
        "budget": keys.budget,
    }

    if keys.method == "pareto":
        front = optimize.pareto(model, factors, **searching)
        bench.record(_STAGE, front.runs, held)
        return replace(result, front=front, failure=None if front.feasible else front.explanation)
    if keys.method == "metamodel":
        if predicted is None or not predicted.feasible:
            return replace(result, failure='The metamodels allow no setting. Relax the limits, or try method = "rsm".')
        best = optimize.confirm(model, predicted, replications=min(_CONFIRMATIONS, keys.budget), **running)
    elif keys.method == "search" or keys.sampler or (keys.method == "auto" and _has_categories(factors)):
        best = optimize.search(model, factors, start=start, sampler=keys.sampler or "tpe", **searching)
    else:
        best = optimize.rsm(model, factors, start=start, **searching)
    # The last column is the phase, under another name if a factor is called that.
    stages = [phase if phase == "confirmation" else _STAGE for phase in best.table.iloc[:, -1]]
    bench.record(stages, best.table, held)
    if not best.feasible:
        return replace(result, optimum=best, failure=best.explanation)
    if (best.responses["low"] == best.responses["high"]).all() and draws_random_numbers(bench, [dict(best.x)], held):
        bench.warnings.append(
            "The model takes random numbers, yet its runs at the best setting agree. If it has rare events that they "
            "missed, the figures leave those out. Make each run long enough to meet them."
        )
    return replace(result, optimum=replace(best, x={name: (held | best.x)[name] for name in study.factors}))


def _has_categories(factors: Mapping[str, doe.Factor]) -> bool:
    return any(isinstance(factor, doe.Categorical) for factor in factors.values())


def _predicted_optimum(bench: Bench, result: StudyResult) -> optimize.Optimum | None:
    goals = bench.study.goals
    if not set(goals) <= set(result.fits):
        return None
    # The runs that follow settle whatever this would warn of.
    with collected_warnings():
        fits = {name: result.fits[name] for name in goals}
        try:
            return optimize.on_metamodel(fits, goal=goals, constraints=bench.constraints(result.held))
        except ValueError:
            return None  # Failed runs left the fits too little of some factor's range.


def _best_run(bench: Bench, result: StudyResult) -> dict[str, Any] | None:
    study, factors = bench.study, bench.factors(result.held)
    name, runs = study.aims[0], bench.table()
    means = runs[runs["status"] == "ok"].groupby(list(study.factors))[name].mean()
    if means.empty or study.goals[name].aim not in ("min", "max"):
        return None
    rows = means.sort_values(ascending=study.goals[name].aim == "min").index.to_frame()
    return rows[list(factors)].head(1).to_dict("records")[0]


def select(bench: Bench, result: StudyResult) -> StudyResult:
    """Select the best of the listed systems, or of every combination of the factors' values."""
    study, keys = bench.study, bench.study.keys.select
    assert keys is not None
    with at_key("select", "systems"):
        systems = [_system(given, study.factors) for given in keys.systems] if keys.systems else _grid(study.factors)
    allowed = [system for system in systems if bench.allows(system)]
    if len(allowed) < 2:
        raise ValueError(f"[select] needs two or more systems that keep the constraints, and has {len(allowed)}.")
    if len(allowed) < len(systems):
        bench.warnings.append(f"{len(systems) - len(allowed)} of {len(systems)} systems break a constraint.")
    ((response, goal),) = study.goals.items()
    named = {doe.format_setting(system): system for system in allowed}
    found = optimize.select_best(
        study.model,
        named if len(named) == len(allowed) else allowed,
        indifference=keys.indifference,
        goal=str(goal.aim),
        level=keys.probability,
        response=response,
        **keys.model_dump(include={"budget"}, exclude_none=True),
        **bench.running("selection"),
    )
    bench.record("selection", found.runs, {})
    return replace(result, selection=found, failure=None if found.x else found.explanation)


def _system(given: Mapping[str, Any], factors: Mapping[str, doe.Factor]) -> dict[str, Any]:
    for name in given.keys() - factors.keys():
        raise ValueError(f"{name!r} is no factor. {doe.did_you_mean(name, factors)}")
    for name in factors.keys() - given.keys():
        raise ValueError(f"The system {doe.format_setting(given)} has no value for {name!r}. Add one.")
    return {name: checked_value(name, factor, given[name]) for name, factor in factors.items()}


def _grid(factors: Mapping[str, doe.Factor]) -> list[dict[str, Any]]:
    if math.prod(factor.count for factor in factors.values()) > _MOST_SYSTEMS:
        raise ValueError(f"The factors have more than {_MOST_SYSTEMS:,} combinations. List the systems to compare.")
    values = [
        f.levels if isinstance(f, doe.Categorical) else range(int(f.low), int(f.high) + 1) for f in factors.values()
    ]
    return [dict(zip(factors, combination, strict=True)) for combination in product(*values)]


def calibrate(bench: Bench, result: StudyResult) -> StudyResult:
    """Tune the factors so that the model reproduces observed data."""
    study, keys = bench.study, bench.study.keys.calibrate
    assert keys is not None
    with at_key("calibrate", "data"):
        options = keys.model_dump(include={"encoding", "delimiter", "decimal", "sheet", "header_row", "categorical"})
        table = read_table(study.path.parent / keys.data, **options)
        columns = {name: table.factor_values(name) for name in keys.situations}
        spreads = [keys.errors] if isinstance(keys.errors, str) else []
        columns |= {name: table.numbers(name) for name in [*study.keys.responses, *spreads]}
    bench.warnings += table.warnings
    found = optimize.calibrate(
        study.model,
        study.factors,
        pd.DataFrame(columns),
        response=list(study.keys.responses),
        situations=keys.situations,
        accuracy={name: given.accuracy for name, given in study.keys.responses.items() if given.accuracy} or None,
        level=study.keys.run.level,
        **keys.model_dump(include={"holdout", "errors", "budget"}, exclude_none=True),
        **bench.running("calibration"),
    )
    bench.record("calibration", found.runs, {})
    return replace(result, calibration=found)
