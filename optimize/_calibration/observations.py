"""Check the observed data, and hold some situations back."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

import doe
import sim
from optimize._screening.options import positive


@dataclass(frozen=True)
class Observations:
    """The distinct situations, and arrays with one entry per observed value.

    `situation` and `response` are places in `situations` and `responses`. Errors are divided by `scale` before they
    are compared; `stated` says that it is the user's standard deviation of each value.
    """

    situations: list[dict[str, Any]]
    responses: list[str]
    row: np.ndarray
    situation: np.ndarray
    response: np.ndarray
    value: np.ndarray
    scale: np.ndarray
    held: np.ndarray
    stated: bool


def split_columns(
    model: Any, table: pd.DataFrame, response: Any, situations: Any, errors: Mapping[str, Any]
) -> tuple[list[str], list[str]]:
    """Return the columns that describe the situation, and those that hold responses."""
    inputs, responses = (
        None if names is None else [names] if isinstance(names, str) else list(names)
        for names in (situations, response)
    )
    spreads = [column for column in errors.values() if isinstance(column, str)]
    for name in [*(inputs or ()), *(responses or ()), *spreads]:
        if name not in table.columns:
            raise ValueError(f"observed has no column {name!r}. {doe.did_you_mean(name, table.columns)}")
    rest = [name for name in table.columns if name not in [*(inputs or ()), *(responses or ()), *spreads]]
    if responses is None:
        if inputs is None:
            inputs = [name for name in rest if name in _arguments(model)]
        responses = [name for name in rest if name not in inputs]
    elif inputs is None:
        inputs = rest
    if not responses or set(inputs) & set(responses):
        raise ValueError("observed needs a column for each response, apart from those of the situation. Add one.")
    return inputs, responses


def _arguments(model: Any) -> Mapping[str, Any]:
    try:
        arguments = inspect.signature(model.function if isinstance(model, sim.Model) else model).parameters
        if all(argument.kind != argument.VAR_KEYWORD for argument in arguments.values()):
            return arguments
    except (TypeError, ValueError):
        pass
    raise ValueError("The model does not name its arguments. Name the observed columns with response=.")


def per_response(option: str, given: Any, responses: Sequence[str]) -> dict[str, Any]:
    """Return an option that is one value, or a mapping by response, as a mapping."""
    if isinstance(given, Mapping):
        for name in given:
            if name not in responses:
                raise ValueError(f"{option} names {name!r}, which is no response. {doe.did_you_mean(name, responses)}")
        return dict(given)
    return {} if given is None else dict.fromkeys(responses, given)


def read_observations(
    table: pd.DataFrame,
    inputs: list[str],
    responses: list[str],
    *,
    errors: Mapping[str, Any],
    holdout: float | Sequence[Hashable] | None,
    parameters: int,
    rng: np.random.Generator,
    found: list[str],
) -> Observations:
    """Turn the table into one entry per observed value. Empty cells add a warning to `found`."""
    for name in inputs:
        if table[name].isna().any():
            raise ValueError(f"observed has no {name!r} in row {table[name].isna().idxmax()}. Fill it in.")
    values = np.column_stack([_numbers(table, name) for name in responses])
    present = ~np.isnan(values)
    if not present.any(axis=0).all():
        raise ValueError(f"observed has no value of {responses[present.any(axis=0).argmin()]!r}. Leave the column out.")
    if not present.all():
        found.append(f"{(~present).sum()} of {present.size} observed values are empty and are left out.")
    row, response = np.nonzero(present)
    settings = table[inputs].to_dict("records") if inputs else [{}] * len(table)
    places: dict[tuple, int] = {}
    situation = np.array([places.setdefault(tuple(settings[place].values()), len(places)) for place in row])

    if isinstance(holdout, Real | None):
        held = _draw(situation, 0 if holdout is None else float(holdout), parameters, rng)
    else:
        held = np.isin(situation, situation[_named_rows(table, holdout)[row]])
    if held.all():
        raise ValueError("holdout leaves no situation to calibrate on. Hold fewer back.")
    scale = _scales(table, responses, values, errors)[present]
    situations = [dict(zip(inputs, key, strict=True)) for key in places]
    labels = table.index.to_numpy()[row]
    return Observations(situations, responses, labels, situation, response, values[present], scale, held, bool(errors))


def _numbers(table: pd.DataFrame, name: str) -> np.ndarray:
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    wrong = table[name].notna().to_numpy() & ~np.isfinite(values)
    if wrong.any():
        place = wrong.argmax()
        raise ValueError(
            f"observed has {table[name].iloc[place]!r} for {name!r} in row {table.index[place]}, which is not a "
            "number. Correct it, or name the responses with response=."
        )
    return values


def _draw(situation: np.ndarray, share: float, parameters: int, rng: np.random.Generator) -> np.ndarray:
    if not 0 <= share < 1:
        raise ValueError(f"holdout must be a share from 0 to below 1, or a list of rows, not {share:g}.")
    count = situation.max() + 1
    order = rng.permutation(count)
    for size in range(min(int(share * count + 0.5), count - 1), 0, -1):
        held = np.isin(situation, order[:size])
        if (~held).sum() > parameters:
            return held
    return np.zeros(len(situation), dtype=bool)


def _named_rows(table: pd.DataFrame, holdout: Any) -> np.ndarray:
    rows = [holdout] if isinstance(holdout, str) else list(holdout)
    if len(rows) == len(table) and all(isinstance(row, bool | np.bool_) for row in rows):
        return np.array(rows)
    for row in rows:
        if row not in table.index:
            raise ValueError(f"holdout names the row {row!r}, which observed does not have. Use its index labels.")
    return table.index.isin(rows)


def _scales(table: pd.DataFrame, responses: list[str], values: np.ndarray, errors: Mapping[str, Any]) -> np.ndarray:
    scales = np.empty_like(values)
    for place, name in enumerate(responses):
        column = values[:, place]
        if not errors:
            spread, size = np.nanstd(column), np.nanmax(np.abs(column))
            scales[:, place] = spread if spread > 1e-9 * size else size or 1
        elif name not in errors:
            raise ValueError(f"errors has no entry for {name!r}. Give one for every response.")
        elif isinstance(errors[name], str):
            scales[:, place] = _numbers(table, errors[name])
            if not (scales[~np.isnan(column), place] > 0).all():
                raise ValueError(f"The column {errors[name]!r} must hold a number above 0 for each value of {name!r}.")
        else:
            scales[:, place] = positive(f"The error of {name!r}", errors[name])
    return scales
