"""Reduce the outputs of runs to one number per response, deleting the warm-up of each series."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import doe
from sim._output.batches import Batches
from sim._output.steady_state import NOT_STATIONARY, judge
from sim._running.models.call import describe, regroup
from sim._running.models.model import Failure, Model, Outcome

_CURVE_POINTS = 128

# Each output's name, then the type of each: float or Batches.
Shape = tuple[Any, ...]


def shapes_of(outcomes: Sequence[Outcome]) -> Counter[Shape]:
    return Counter((*run, *map(type, run.values())) for run in outcomes if isinstance(run, dict))


def usual_kinds(shapes: Counter[Shape]) -> dict[str, type]:
    """Return the outputs that most runs have, with the type of each. A run that differs has the wrong shape."""
    votes: Counter[frozenset] = Counter()
    for shape, count in shapes.items():
        votes[frozenset(kinds(shape).items())] += count
    return max(map(kinds, shapes), key=lambda each: (votes[frozenset(each.items())], len(each)), default={})


def kinds(shape: Shape) -> dict[str, type]:
    return dict(zip(shape[: len(shape) // 2], shape[len(shape) // 2 :], strict=True))


@dataclass
class Reduced:
    """The runs of one point: each is its responses, a failure, or the name of a series that does not settle."""

    rows: list[Any]
    warmups: list[dict[str, Any]] = field(default_factory=list)


def reduce_point(
    model: Model, setting: Mapping[str, Any], runs: Sequence[Outcome], usual: Mapping[str, type], warmup: int | None
) -> Reduced:
    """Reduce the replications of one point. `warmup` is None if it is still to be found."""
    reduced = Reduced([run if isinstance(run, Failure) else _misfit(run, usual) or dict(run) for run in runs])
    good = [row for row in reduced.rows if isinstance(row, dict)]
    for name in (name for name, kind in usual.items() if kind is Batches and good):
        means, found = _delete_warmup([row[name] for row in good], warmup)
        reduced.warmups.append({"response": name, **found})
        for row, mean in zip(good, means, strict=True):
            row[name] = mean
    drifting = next((found["response"] for found in reduced.warmups if found["verdict"] == NOT_STATIONARY), None)
    for place, row in enumerate(reduced.rows):
        if isinstance(row, dict):
            reduced.rows[place] = _with_derived(model, setting, row) if drifting is None else drifting
    return reduced


def _misfit(run: Mapping[str, Any], usual: Mapping[str, type]) -> Failure | None:
    for name, kind in usual.items():
        if name not in run:
            return Failure(f"no value for {name!r}, which other runs have")
        if not isinstance(run[name], kind):
            this, others = ("a number", "a series") if kind is Batches else ("a series", "a number")
            return Failure(f"{name!r} is {this}, but in other runs it is {others}")
    return None


def _delete_warmup(series: Sequence[Batches], warmup: int | None) -> tuple[list[float], dict[str, Any]]:
    """Choose one warm-up for all replications of a point. Choosing it per run would bias each mean."""
    # Replications of unequal length, such as one value per customer, are lined up by their share of the run.
    shortest = min(series, key=lambda batches: batches.length)
    count = len(shortest.means)
    aligned = np.array([regroup(batches.means, count) for batches in series])
    verdict, cut = judge(Batches(aligned, shortest.length)) if warmup is None else ("fixed", 0)
    means = [float(batches.mean_from(cut * len(batches.means) // count)) for batches in series]
    deleted = int(shortest.edges[cut]) if warmup is None else warmup
    curve = regroup(aligned.mean(axis=0), min(count, _CURVE_POINTS))
    return means, {"verdict": verdict, "warmup": deleted, "length": shortest.length + (warmup or 0), "curve": curve}


def _with_derived(model: Model, setting: Mapping[str, Any], row: dict[str, float]) -> dict[str, float] | Failure:
    for name, derive in model.derived.items():
        known = {**model.fixed, **setting, **row}
        try:
            row[name] = float(derive(known))
        except KeyError as error:
            raise ValueError(
                f"The derived response {name!r} uses {error}, which is no factor, fixed value or output. "
                + doe.did_you_mean(error.args[0] if error.args else "", known)
            ) from error
        except (ArithmeticError, TypeError, ValueError) as error:
            failure = describe(error)
            return Failure(f"cannot compute {name!r}: {failure.cause}", failure.detail)
        if not math.isfinite(row[name]):
            return Failure(f"{name!r} is {row[name]}")
    return row
