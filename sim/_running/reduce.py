"""Reduce the outputs of runs to one number per response, deleting the warm-up of each series."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import doe
from sim._output.batches import Batches, condense
from sim._output.steady_state import NOT_STATIONARY, judge
from sim._running.models.call import describe
from sim._running.models.model import Failure, Model, Outcome

_CURVE_POINTS = 128
_EXITS = ("throughput", "loss_rate", "renege_rate")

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
    if good and warmup is None:
        reduced.warmups += _unbalanced_flows(good, usual)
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
    aligned = _aligned(series)
    verdict, cut = judge(aligned) if warmup is None else ("fixed", 0)
    count = aligned.means.shape[1]
    means = [float(batches.mean_from(cut * len(batches.means) // count)) for batches in series]
    return means, _described(aligned, verdict, int(aligned.edges[cut]) if warmup is None else warmup, warmup or 0)


def _aligned(series: Sequence[Batches]) -> Batches:
    """Line up replications. Those of unequal length, with a value per customer, say, go by their share of the run."""
    shortest = min(series, key=lambda batches: batches.length)
    count = len(shortest.means)
    rows = [each.means if len(each.means) == count else condense(each.means, count) for each in series]
    return Batches(np.array(rows), shortest.length)


def _described(series: Batches, verdict: str, warmup: int, skipped: int) -> dict[str, Any]:
    curve = condense(series.means.mean(axis=0), _CURVE_POINTS)
    return {"verdict": verdict, "warmup": warmup, "length": series.length + skipped, "curve": curve}


def _unbalanced_flows(runs: Sequence[Mapping[str, Any]], usual: Mapping[str, type]) -> list[dict[str, Any]]:
    """Find backlogs that keep growing. An overloaded station's arrival rate and throughput both look steady."""
    series = {name for name, kind in usual.items() if kind is Batches}
    found = []
    for arrivals in (name for name in usual if name in series and name.rpartition(".")[2] == "arrival_rate"):
        station = arrivals.removesuffix("arrival_rate")
        exits = [station + name for name in _EXITS if station + name in series]
        # The population is the backlog itself, and is judged like any other series.
        if station + "throughput" not in exits or station + "population" in series:
            continue
        if all(run[name].length == run[arrivals].length for run in runs for name in exits):
            nets = [(run[arrivals], run[arrivals].means - sum(run[name].means for name in exits)) for run in runs]
            backlog = _aligned([Batches(np.cumsum(net * np.diff(came.edges)), came.length) for came, net in nets])
            # Rounding errors add up to a drift of their own.
            total = max(np.abs(came.means).mean() * came.length for came, _ in nets)
            if np.abs(backlog.means).max() > 1e-9 * total and judge(backlog)[0] == NOT_STATIONARY:
                found.append({"response": " - ".join([arrivals, *exits]), **_described(backlog, NOT_STATIONARY, 0, 0)})
    return found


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
