"""Turn the outputs of runs into a table, deleting the warm-up of each series."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import doe
from sim._output.batches import Batches
from sim._output.steady_state import NOT_STATIONARY, TOO_SHORT, judge
from sim._running.model import Failure, Model, Outputs

OWN_COLUMNS = ("point", "replication", "seed", "status")
_CURVE_POINTS = 128


@dataclass(frozen=True, repr=False)
class Results:
    """The runs of a design.

    Attributes
    ----------
    table
        One row per run: the factors, ``point``, ``replication``, ``seed``, ``status``, then the responses.
        The status is ``"ok"`` or says what is wrong, and such a run's responses are NaN.
    responses
        The names of the response columns.
    warmups
        One row per point and series: ``point``, ``response``, ``verdict``, ``warmup`` and ``length`` in values,
        and ``curve``, the series averaged over the replications and condensed for plotting.
    reused
        How many runs came from the store.
    """

    table: pd.DataFrame
    responses: tuple[str, ...]
    warmups: pd.DataFrame
    warnings: tuple[str, ...]
    reused: int

    def __repr__(self) -> str:
        heading = f"{len(self.table)} runs at {self.table['point'].nunique()} points"
        return "\n".join([heading, str(self.table), *(f"Warning: {text}" for text in self.warnings)])


def tabulate(
    model: Model,
    settings: Sequence[Mapping[str, Any]],
    seeds: np.ndarray,
    outcomes: Sequence[Sequence[Outputs | Failure]],
    *,
    warmup: int | None,
    reused: int,
    first: int,
) -> Results:
    """Build the results from outcomes by point and replication. `warmup` is None if it is still to be found."""
    names = list(dict.fromkeys(name for runs in outcomes for run in runs if isinstance(run, dict) for name in run))
    responses = list(dict.fromkeys([*names, *model.derived]))
    for name in responses:
        if name in OWN_COLUMNS or name in settings[0]:
            raise ValueError(
                f"The response {name!r} has the name of a factor or of a column of the results. Rename it."
            )
    rows, warmups = [], []
    for point, (setting, runs) in enumerate(zip(settings, outcomes, strict=True)):
        means: list[dict[str, float] | str] = [_numbers(run, names) for run in runs]
        for name in names:
            series = {
                place: value
                for place, run in enumerate(runs)
                if isinstance(run, dict) and isinstance(value := run.get(name), Batches)
            }
            if series:
                averages, found = _delete_warmup(list(series.values()), warmup)
                warmups.append({"point": point, "response": name, **found})
                for place, average in zip(series, averages, strict=True):
                    if isinstance(row := means[place], dict):
                        drifts = found["verdict"] == NOT_STATIONARY
                        means[place] = f"{NOT_STATIONARY}: {name}" if drifts else row | {name: average}
        rows += [row if isinstance(row, str) else _with_derived(model, setting, row) for row in means]

    points, replications = seeds.shape
    factors = {name: [row[name] for row in settings for _ in range(replications)] for name in settings[0]}
    own = {
        "point": np.repeat(np.arange(points), replications),
        "replication": np.tile(first + np.arange(replications), points),
        "seed": seeds.ravel(),
        "status": [row if isinstance(row, str) else "ok" for row in rows],
    }
    values = {name: [math.nan if isinstance(row, str) else row[name] for row in rows] for name in responses}
    table = pd.DataFrame(factors | own | values)
    found_table = pd.DataFrame(warmups, columns=["point", "response", "verdict", "warmup", "length", "curve"])
    return Results(table, tuple(responses), found_table, _warnings(table, found_table, settings), reused)


def _numbers(run: Outputs | Failure, names: Sequence[str]) -> dict[str, float] | str:
    if isinstance(run, Failure):
        return f"failed: {run.cause}"
    missing = [name for name in names if name not in run]
    if missing:
        return f"failed: no value for {missing[0]!r}"
    return {name: value for name, value in run.items() if isinstance(value, float)}


def _delete_warmup(series: Sequence[Batches], warmup: int | None) -> tuple[list[float], dict[str, Any]]:
    """Choose one warm-up for all replications of a point. Choosing it per run would bias each mean."""
    # Replications of unequal length, such as one value per customer, are lined up by their share of the run.
    shortest = min(series, key=lambda batches: batches.length)
    count = len(shortest.means)
    aligned = np.array([_regroup(batches.means, count) for batches in series])
    verdict, cut = judge(Batches(aligned, shortest.length)) if warmup is None else ("fixed", 0)
    averages = [float(batches.mean_from(cut * len(batches.means) // count)) for batches in series]
    deleted = int(shortest.edges[cut]) if warmup is None else warmup
    curve = _regroup(aligned.mean(axis=0), min(count, _CURVE_POINTS))
    return averages, {"verdict": verdict, "warmup": deleted, "length": shortest.length + (warmup or 0), "curve": curve}


def _regroup(values: np.ndarray, count: int) -> np.ndarray:
    edges = np.arange(count + 1) * len(values) // count
    return values if count == len(values) else np.add.reduceat(values, edges[:-1]) / np.diff(edges)


def _with_derived(model: Model, setting: Mapping[str, Any], means: dict[str, float]) -> dict[str, float] | str:
    row = dict(means)
    for name, derive in model.derived.items():
        try:
            row[name] = float(derive({**model.fixed, **setting, **row}))
        except (ArithmeticError, ValueError) as error:
            return f"failed: cannot compute {name!r}: {error}"
        if not math.isfinite(row[name]):
            return f"failed: {name!r} is {row[name]}"
    return row


def _warnings(table: pd.DataFrame, warmups: pd.DataFrame, settings: Sequence[Mapping[str, Any]]) -> tuple[str, ...]:
    found = []
    failed = table[table["status"].str.startswith("failed")]
    if len(failed):
        first = failed.iloc[0]
        found.append(
            f"{len(failed)} of {len(table)} runs failed and have no result. The first, at "
            f"{doe.format_setting(settings[first['point']])} with seed {first['seed']}, {first['status']}."
        )
    advice = {
        NOT_STATIONARY: "keeps drifting, so those runs have no result. Narrow the factors' ranges, run longer, "
        "or set the warm-up to 0 if the model is meant to end",
        TOO_SHORT: "is too short to show a steady state, so its mean may depend on how the run starts. Run longer",
    }
    for verdict, text in advice.items():
        hit = warmups[warmups["verdict"] == verdict]
        if len(hit):
            found.append(
                f"At {hit['point'].nunique()} of {len(settings)} points (first: "
                f"{doe.format_setting(settings[hit['point'].iloc[0]])}) the series {hit['response'].iloc[0]!r} {text}."
            )
    return tuple(found)
