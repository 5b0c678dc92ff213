"""End a search with fresh runs, and recommend only what they bear out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import doe
import sim
from optimize._problem.experiment import Experiment, agree
from optimize._problem.goals import Objective
from optimize._problem.optimum import Estimate, Optimum, recommendation, refusal

# Takes how many times the usual margin to keep from the responses' limits, and returns a point.
Recommend = Callable[[float], NDArray]

_MOST_FAILURES = 0.25
_RETREATS = (0.04, 0.12, 0.3, 0.6, 1)


@dataclass
class Check:
    """The confirmation runs at one setting. `fault` says why it cannot be recommended, if so."""

    estimate: Estimate | None = None
    fault: str = ""
    failures: int = 0
    notes: list[str] = field(default_factory=list)


def judge(batches: list[sim.Results], objective: Objective, level: float, *, exact: bool) -> Check:
    """Sum up batches of fresh runs at one setting."""
    table = pd.concat([batch.table for batch in batches])
    good, bad = table[table["status"] == "ok"], table.loc[table["status"] != "ok", "status"]
    if len(bad) > _MOST_FAILURES * len(table) or not bad.str.startswith("failed").all():
        return Check(fault=f"{len(bad)} of {len(table)} runs have no result ({bad.iloc[0]})", failures=len(bad))
    objective.bind(max((batch.responses for batch in batches), key=len))
    values = good[objective.names].to_numpy(dtype=float)
    objective.calibrate(values)
    estimate = Estimate.of_runs(values, objective, level, exact=exact)
    notes = list(max(batches, key=lambda batch: len(batch.table)).warnings) if not len(bad) else []
    if len(bad):
        notes.append(
            f"{len(bad)} of {len(table)} confirmation runs have no result ({bad.iloc[0]}). "
            "The mean is that of the others, and is biased if the failures depend on the response."
        )
    if not exact and len(values) == 1:
        notes.append("One confirmation run gives no interval. Raise the budget.")
    return Check(estimate, " and ".join(objective.broken(estimate.means)), len(bad), notes)


def check_point(experiment: Experiment, point: NDArray, count: int, level: float) -> Check:
    """Make up to `count` fresh runs at a point, or one if the model is exact."""
    objective, batches = experiment.objective, []
    if experiment.exact:
        known = experiment.values[experiment.rows_at(point)]
        fresh = experiment.replicate(point, 1 if len(known) else 2)
        batches.append(experiment.latest)
        if len(known) + len(fresh) > 1 and agree(np.vstack([known, fresh]), fresh[0]):
            return judge(batches, objective, level, exact=True)
        count -= len(fresh)
    elif not experiment.ok.all() and count >= 12:
        # Where runs have failed, a short trial leaves calls for another setting.
        count -= len(experiment.replicate(point, count // 4))
        batches.append(experiment.latest)
    hopeless = bool(batches) and (batches[0].table["status"] != "ok").mean() > 0.5
    if not hopeless and len(experiment.replicate(point, count)):
        batches.append(experiment.latest)
    return judge(batches, objective, level, exact=False)


def conclude(experiment: Experiment, recommend: Recommend | None, level: float, **fields: Any) -> Optimum:
    """Confirm the recommended point. If it fails or may break a limit, try more cautious ones while calls remain."""
    objective, space = experiment.objective, experiment.space
    checks: list[tuple[NDArray, Check]] = []
    if recommend is not None:
        point, caution = recommend(1), 1.0
        retreats: Iterator[NDArray] | None = None
        while True:
            check = check_point(experiment, point, experiment.confirmations, level)
            checks.append((point, check))
            doubts = check.estimate.doubts(objective) if check.estimate else []
            reason = (
                f"Rejected: {check.fault}." if check.fault else " ".join(doubts) or "Fresh runs bear the setting out."
            )
            experiment.log("confirmation", reason, point, check.estimate.means if check.estimate else None)
            if experiment.budget - experiment.calls < (
                1 if experiment.exact else max(experiment.confirmations // 4, 2)
            ):
                break
            if check.estimate is None or _fails_unusually(check):
                retreats = retreats or _retreat(experiment, point)
                if (safer := next(retreats, None)) is None:
                    break
                point = safer
            elif (check.fault or doubts) and not experiment.exact:
                point = recommend(caution := 1.5 * caution)
            else:
                break
    table = experiment.table()
    fields |= {
        "level": level,
        "factors": space.factors,
        "evaluations": experiment.calls,
        "history": experiment.history,
        "table": table,
    }
    notes = lost_runs(table)
    if accepted := [(point, check) for point, check in checks if not check.fault]:
        # The latest is the most cautious, and choosing by the confirmed value would let luck back in.
        point, check = min(reversed(accepted), key=lambda pair: _fails_unusually(pair[1]))
        assert check.estimate is not None
        return recommendation(objective, space.setting(point), check.estimate, notes + check.notes, **fields)
    if checks:
        point, check = checks[-1]
        why = f"At the most promising one, {doe.format_setting(space.setting(point))}, {check.fault}."
        return refusal(
            objective, f"No feasible setting was found. {why} Relax the limits or widen the ranges.", notes, **fields
        )
    return refusal(objective, nothing_works(table), [], **fields)


def nothing_works(table: pd.DataFrame) -> str:
    if len(table):
        return f"No feasible setting was found: none of the {len(table)} runs has a result ({table['status'].iloc[0]})."
    return "No feasible setting was found: none meets the constraints on the factors. Relax them or widen the ranges."


def lost_runs(table: pd.DataFrame) -> list[str]:
    bad = table.loc[table["status"] != "ok", "status"]
    text = f"{len(bad)} of {len(table)} runs have no result, and the search kept away from their settings"
    return [f"{text} (the first: {bad.iloc[0]})."] if len(bad) else []


def _fails_unusually(check: Check) -> bool:
    """Whether failures belong to the setting, and do not just strike a few runs anywhere."""
    return check.failures > 0 and (
        check.estimate is None or check.failures > 0.1 * (check.failures + check.estimate.runs)
    )


def _retreat(experiment: Experiment, point: NDArray) -> Iterator[NDArray]:
    """Points ever further along the way to a run that worked and lies well clear of those that did not."""
    space = experiment.space
    places = space.embed(np.vstack([experiment.points, point]))[0]
    good, bad = places[:-1][experiment.ok], np.unique(places[:-1][~experiment.ok], axis=0)
    clearance = np.array([np.linalg.norm(bad - place, axis=1).min() for place in good])
    haven = experiment.points[experiment.ok][(clearance - 0.7 * np.linalg.norm(good - places[-1], axis=1)).argmax()]
    latest = point
    for share in _RETREATS:
        between = np.where(space.categorical, haven if share > 0.5 else point, point + share * (haven - point))
        if not np.array_equal(safer := space.pull(between[None], haven)[0], latest):
            yield (latest := safer)
