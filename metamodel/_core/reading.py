"""Check a user's table, and turn it into runs."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import doe
from metamodel._core.runs import Runs, as_frame, column, level_positions, numbers

OWN_COLUMNS = ("point", "replication", "seed", "status")
MAX_LEVELS = 1000

FactorsOption = doe.Factors | Iterable[str] | None


def read_runs(
    table: Any, response: str, factors: FactorsOption = None, *, block: str | None = None, weights: Any = None
) -> Runs:
    """Pick the usable rows of `table`. What is left out is told in the result's warnings, which are not yet emitted."""
    table = as_frame(table, "table")
    column(table, response, "response")
    if block is not None:
        column(table, block, "block")
        if block == response:
            raise ValueError(f"{block!r} is both the response and the block. Name another column for one of them.")
    notes: list[str] = []
    declared = doe.as_factors(factors) if isinstance(factors, Mapping | int) else None
    unweighted = table.drop(columns=weights, errors="ignore") if isinstance(weights, str) and factors is None else table
    names = list(declared) if declared else _factor_names(unweighted, response, block, factors, notes)
    for name in names:
        column(table, name, "factor")
        if name in (response, block):
            role = "response" if name == response else "block"
            raise ValueError(f"{name!r} is both a factor and the {role}. Remove it from the factors.")

    usable = _usable_rows(table, response, {response, block, *names}, notes)
    known = declared or _infer_factors(usable, names, notes)
    blocks: tuple[Any, ...] = ()
    if block is not None:
        blocks = seen_levels(usable[block])
    runs = Runs(usable, response, known, block, blocks, warnings=tuple(notes))
    return runs.without_repeats()


def _factor_names(table: pd.DataFrame, response: str, block: str | None, listed: Any, notes: list[str]) -> list[str]:
    columns = list(table.columns)
    from_simulation = {"point", "replication", "seed"} <= set(columns)
    not_factors = {response, block, *OWN_COLUMNS}
    if listed is None:
        candidates = columns[: columns.index("point")] if from_simulation else columns
        names = [name for name in candidates if name not in not_factors and not _is_saved_index(name)]
        # Someone may have moved the bookkeeping columns to the front.
        names = names or [name for name in columns if name not in not_factors and not _is_saved_index(name)]
    elif isinstance(listed, str) or not isinstance(listed, Iterable):
        raise ValueError(f"factors must be a list of columns or a mapping such as {{'speed': (1, 3)}}, not {listed!r}.")
    else:
        names = list(dict.fromkeys(listed))
        if from_simulation and "point" in names:
            for name in names:
                column(table, name, "factor")
            real = _factor_names(table, response, block, None, notes)
            others = ", ".join(repr(name) for name in names if name not in real)
            notes.append(f"{others}: these columns describe the runs or their results, and are not used as factors.")
            names = [name for name in names if name in real]
    if not names:
        raise ValueError(f"There is no factor beside the response {response!r}. Add a column of settings.")
    for name in names:
        if not isinstance(name, str) or not name:
            raise ValueError(f"A factor's name must be text, not {name!r}. Rename the column.")
    return names


def _is_saved_index(name: Any) -> bool:
    """pandas writes its row index under an empty heading, and reads that back as 'Unnamed: 0'."""
    return isinstance(name, str) and name.startswith("Unnamed: ")


def _usable_rows(table: pd.DataFrame, response: str, taken: set[Any], notes: list[str]) -> pd.DataFrame:
    total = len(table)
    if "status" in table and "status" not in taken:
        status = column(table, "status", "status")
        failed = ~status.isin(["ok"]).to_numpy()
        if failed.any():
            first = f"row {table.index[failed][0]}: {status[failed].iloc[0]}"
            if failed.all():
                raise ValueError(f"No run has the status 'ok' (first, {first}). Mend the model, or drop that column.")
            notes.append(f"{failed.sum()} of {total} runs are left out, as their status is not 'ok' (first, {first}).")
            table = table[~failed]
    empty = np.isnan(numbers(table[response], allow_empty=True))
    if empty.all():
        raise ValueError(f"The response {response!r} has no values. Fill in the results first.")
    if empty.any():
        row = table.index[empty][0]
        notes.append(f"{empty.sum()} of {total} runs are left out, as {response!r} is empty (first, row {row}).")
    # A copy, so that later edits of the user's table cannot reach the fit.
    return table[~empty].copy() if empty.any() else table.copy()


def _infer_factors(table: pd.DataFrame, names: list[str], notes: list[str]) -> dict[str, doe.Factor]:
    factors: dict[str, doe.Factor] = {}
    for name in names:
        values = table[name]
        if _is_categorical(values):
            levels = seen_levels(values)
            if len(levels) > 1:
                factors[name] = doe.Categorical(levels)
        elif (numeric := numbers(values)).min() < numeric.max():
            factors[name] = doe.Continuous(float(numeric.min()), float(numeric.max()))
        if name not in factors:
            notes.append(f"{name!r} is {values.iloc[0]} in every run, so it is not used as a factor.")
    if not factors:
        raise ValueError(f"No factor varies between the usable runs: {', '.join(names)}. Add runs at other settings.")
    return factors


def _is_categorical(values: pd.Series) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(values):
        return True
    if pd.api.types.is_numeric_dtype(values):
        return False
    if pd.api.types.infer_dtype(values) == "boolean":
        return True
    # A column of mostly numbers is a number column with a typing error, which `numbers` will point out.
    distinct = pd.Series(values.dropna().unique()).astype(str)
    return bool(pd.to_numeric(distinct, errors="coerce").notna().mean() <= 0.5)


def seen_levels(values: pd.Series) -> tuple[Any, ...]:
    """List a column's levels in sorted order, so that the order of the rows changes no coefficient."""
    found = values.dropna().unique()
    if len(found) > MAX_LEVELS:
        raise ValueError(
            f"{values.name!r} has {len(found):,} levels; the limit is {MAX_LEVELS:,}. "
            "If it only labels the rows, list the factors without it."
        )
    ordered = pd.Series(found).sort_values() if isinstance(values.dtype, pd.CategoricalDtype) else found
    ordered = ordered + 0 if ordered.dtype.kind == "f" else ordered  # adding 0 turns −0.0 into 0.0
    plain = [level.item() if isinstance(level, np.number | np.bool_) else level for level in ordered]
    levels = [level if isinstance(level, str | int | float) else str(level) for level in plain]
    if not isinstance(values.dtype, pd.CategoricalDtype):
        levels.sort(key=lambda level: (isinstance(level, str), level))
    level_positions(values, levels)
    return tuple(levels)
