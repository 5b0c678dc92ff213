"""The stages that map the response: the main design, its metamodels and their validation."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import doe
import metamodel
import optimize
import sim
from simdoe._designs import build_design
from simdoe._study.bench import Bench
from simdoe._study.file.parse import at_key
from simdoe._study.probes import is_deterministic
from simdoe._study.result import StudyResult

_WHOLE_GRID = 36
_MOST_FOR_A_QUADRATIC = 12


def run_design(bench: Bench, result: StudyResult) -> StudyResult:
    """Plan the main design in the factors that screening kept, and run it."""
    keys, held = bench.study.keys.run, result.held
    if not bench.study.keys.design.enabled:
        return result
    design = _design_or_substitute(bench, held)
    if not keys.model_fields_set & {"replications", "precision", "relative_precision"}:
        bench.deterministic = is_deterministic(bench, design, held)
    results = sim.run(
        bench.model(held),
        design,
        **keys.model_dump(include={"precision", "relative_precision", "max_replications", "level"}),
        **bench.replicating(),
        antithetic=keys.random_numbers == "antithetic",
        **bench.running("design"),
    )
    bench.record("design", results.table, held)
    result = replace(result, design=design, results=results)
    if (results.table["status"] == "ok").any():
        return result
    return replace(result, failure=f"No run of the design gave a result. {' '.join(results.warnings)}")


def _design_or_substitute(bench: Bench, held: Mapping[str, Any]) -> doe.Design:
    """Plan the design. Its keys were written before anyone knew how many factors screening would keep."""
    keys = bench.study.keys.design
    try:
        return _plan_design(bench, held, keys.kind, keys.options)
    except ValueError as error:
        if not held or (keys.kind == "auto" and not keys.options):
            raise
        reason = str(error).removeprefix("design: ")
        bench.warnings.append(f"[design] was set aside, as it does not suit the factors that screening kept. {reason}")
    return _plan_design(bench, held, "auto", {})


def _plan_design(bench: Bench, held: Mapping[str, Any], kind: str, options: dict[str, Any]) -> doe.Design:
    """Return the design of this kind, or one that suits the factors and the metamodel."""
    factors, rules = bench.factors(held), bench.constraints(held)
    model = _terms_to_plan_for(bench.study.keys.fit.model, factors)
    counts = [factor.count for factor in factors.values()]
    automatic = kind == "auto" and set(options) <= {"runs"}
    if automatic:
        if math.prod(counts) <= options.get("runs", _WHOLE_GRID):
            kind, options = "full", {"levels": dict(zip(factors, map(int, counts), strict=True))}
        elif not all(isinstance(rule, doe.Constraint) for rule in rules):
            kind, options = "lhs", {"runs": _runs_to_fill(bench, held, options.get("runs", 10 * len(factors)))}
    linear = [rule for rule in rules if isinstance(rule, doe.Constraint)]
    with at_key("design"):
        design = build_design(kind, factors, options, model=model, constraints=linear, rng=bench.rng("plan"))
    allowed = _allowed(bench, held, design)
    if not any(allowed):
        raise ValueError("No point of the design keeps optimize.constraints. Check them against the factors' limits.")
    if all(allowed):
        return design
    if not automatic:
        bench.warnings.append(f"{sum(~allowed)} of the design's {len(design)} points break a constraint and were cut.")
    return doe.Design.from_table(design.table[allowed], factors)


def _terms_to_plan_for(model: str | list[str] | None, factors: Mapping[str, doe.Factor]) -> str | list[str]:
    if model in (None, "polynomial"):
        return "quadratic" if len(factors) <= _MOST_FOR_A_QUADRATIC else "linear"
    # A cubic needs more levels than the standard designs have, and gets the points of a flexible metamodel.
    return "auto" if model == "cubic" else model


def _runs_to_fill(bench: Bench, held: Mapping[str, Any], wanted: int) -> int:
    """Return the size of a space-filling design of which about `wanted` points keep the constraints."""
    factors = bench.factors(held)
    probe = doe.Design.from_coded(bench.rng("probe").uniform(-1, 1, (1000, len(factors))), factors)
    return math.ceil(wanted / max(float(_allowed(bench, held, probe).mean()), 0.02))


def _allowed(bench: Bench, held: Mapping[str, Any], design: doe.Design) -> np.ndarray:
    return np.array([bench.allows({**held, **row}) for row in design.table.to_dict("records")])


def fit_metamodels(bench: Bench, result: StudyResult) -> StudyResult:
    """Fit a metamodel of each response, and refine it until fresh runs validate it."""
    study, keys = bench.study, bench.study.keys
    if not keys.fit.enabled or result.design is None or result.results is None:
        return result
    if not keys.validation.enabled:
        return replace(result, fits=_plain_fits(bench, result.design, result.results))
    factors = result.design.factors
    refined = optimize.refine_metamodel(
        bench.model(result.held),
        result.design,
        results=result.results,
        responses=study.responses,
        metamodel=keys.fit.model,
        accuracy={name: keys.responses[name].accuracy for name in study.responses if keys.responses[name].accuracy},
        signs={name: {k: sign for k, sign in study.signs(name).items() if k in factors} for name in study.responses},
        points=keys.validation.points,
        rounds=keys.validation.rounds,
        budget=keys.fit.budget,
        constraints=bench.constraints(result.held),
        level=keys.run.level,
        **bench.replicating(),
        **bench.running("validation"),
    )
    bench.record("validation", refined.table, result.held)
    return replace(result, fits=refined.fits, validations=refined.validations, steps=refined.steps)


def _plain_fits(bench: Bench, design: doe.Design, results: sim.Results) -> dict[str, metamodel.Fit]:
    table, fits = results.table, {}
    model = bench.study.keys.fit.model or "polynomial"
    for response in bench.study.responses:
        try:
            fits[response] = metamodel.fit(table, response, design.factors, model)
        except ValueError as error:
            bench.warnings.append(f"There is no metamodel of {response!r}. {error}")
    return fits
