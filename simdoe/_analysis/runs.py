"""Find the factors, blocks and response in files of runs."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import doe
from simdoe._files import Table

_FEW_VALUES = 7


@dataclass(frozen=True)
class Sheet:
    """Runs as the library takes them. The factors' limits are `declared` by a run sheet, or else come from the data."""

    frame: pd.DataFrame
    factors: dict[str, doe.Factor]
    declared: bool
    block: str | None

    @property
    def design(self) -> doe.Design:
        """The runs without their results."""
        return doe.Design.from_table(self.frame, self.factors, block=self.block)


def warn(text: str) -> None:
    """Tell the user of something that limits the result."""
    warnings.warn(text, doe.StudyWarning, stacklevel=2)


def is_results(table: Table) -> bool:
    """Tell whether a table has the form of a study's results, with the factors before the column ``point``."""
    return {"point", "replication", "seed", "status"} <= set(table.frame)


def choose_response(table: Table, asked: str | None) -> str:
    """Return the real name of the response."""
    if asked is not None:
        return table.column(asked)
    if len(table.responses) == 1:
        return table.responses[0]
    names = table.responses or [name for name in table.candidates if name not in (table.factors or ())]
    if is_results(table):
        names = [name for name in table.frame.loc[:, "status":] if name in names and table.holds_numbers(name)]
    raise ValueError(f"{table.path}: Name the response with --response. The columns are {', '.join(map(repr, names))}.")


def read_sheet(
    tables: Sequence[Table], *, response: str | None = None, factors: Sequence[str] = (), block: str | None = None
) -> Sheet:
    """Join the runs of one or more files. Runs from different files are in different blocks."""
    first = tables[0]
    blocks = [_block_column(table, block, factors, response) for table in tables]
    names = list(dict.fromkeys(map(first.column, factors))) or _likely_factors(first, response, blocks[0])
    if response in names:
        raise ValueError(f"{response!r} cannot be both the response and a factor. Check --response and --factor.")
    parts = [read_runs(table, names, response) for table in tables]
    block = blocks[0] or (None if len(tables) == 1 else "file" if "block" in (*names, response) else "block")
    for table, part in zip(tables[1:], parts[1:], strict=True):
        if len(part[names].drop_duplicates()) == 1:
            warn(f"{table.path} has one setting, so as a block it confirms nothing. Give it to --validate instead.")
    for place, (table, part, column) in enumerate(zip(tables, parts, blocks, strict=True), 1):
        if block is not None:
            labels = table.factor_values(column).astype(str) if column else "1"
            part[block] = labels if len(tables) == 1 else f"{place}." + labels if column else str(place)
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    frame = parts[0] if len(parts) == 1 else pd.concat([part[shared] for part in parts], ignore_index=True)
    declared = {name: _widest(name, tables) for name in first.factors or () if name in names}
    for name in names:
        if frame[name].nunique() < 2 and factors:
            raise ValueError(f"{first.path}: The factor {name!r} has the same value in every row. Leave it out.")
        if frame[name].nunique() < 2:
            warn(f"{first.path}: Column {name!r} has the same value in every row, so it is not used as a factor.")
    names = [name for name in names if frame[name].nunique() > 1]
    if not names:
        raise ValueError(
            f"{first.path}: No column varies that could be a factor. Name the factors with --factor, or give runs at "
            "one setting to --validate."
        )
    found = doe.Design.from_table(frame, names).factors
    return Sheet(frame, {name: declared.get(name, found[name]) for name in names}, set(names) <= set(declared), block)


def _widest(name: str, tables: Sequence[Table]) -> doe.Factor:
    """A later sheet may have moved a factor's limits."""
    first, *later = [table.factors[name] for table in tables if table.factors and name in table.factors]
    for other in later:
        if isinstance(first, doe.Categorical) and isinstance(other, doe.Categorical):
            first = replace(first, levels=list(dict.fromkeys([*first.levels, *other.levels])))
        elif not isinstance(other, doe.Categorical):
            first = widened(first, [other.low, other.high])
    return first


def widened(factor: doe.Factor, values: Sequence[Any]) -> doe.Factor:
    """Return the factor with limits that hold the values."""
    if isinstance(factor, doe.Categorical):
        return factor
    low: Any = min(factor.low, *values)
    high: Any = max(factor.high, *values)
    return replace(factor, low=low, high=high)


def _block_column(table: Table, asked: str | None, factors: Sequence[str], response: str | None) -> str | None:
    if asked is not None:
        return None if asked == "" else table.column(asked)
    named = [table.column(name) for name in (*factors, *filter(None, [response]))]
    return None if table.block in named else table.block


def _likely_factors(table: Table, response: str | None, block: str | None) -> list[str]:
    if table.factors:
        return list(table.factors)
    columns = list(table.frame)
    if is_results(table):
        return [name for name in columns[: columns.index("point")] if name not in (response, block, table.block)]
    names = [name for name in table.candidates if name not in (response, block)]
    measured = _measured(table, names)
    if measured:
        warn(
            f"{table.path}: The values of {', '.join(map(repr, measured))} look measured rather than planned, so they "
            "are not used as factors. To choose the factors yourself, give --factor for each."
        )
    return [name for name in names if name not in measured]


def _measured(table: Table, names: list[str]) -> list[str]:
    """Return the last columns, if they have gaps or many values while all before them have the few of a design."""
    frame = table.frame[names]
    counts = frame.nunique().to_numpy()
    numeric = np.array([column.dtype.kind in "if" for _, column in frame.items()], dtype=bool)
    planned = ~numeric | (counts <= min(_FEW_VALUES, max(len(frame) // 2, 3)))
    # A real factor has some of its values with several settings of the others; a result follows from the setting.
    leading = int(np.argmin(planned)) if not planned.all() else len(names)
    rest = names[leading:]
    if leading < 2 or planned[leading:].any():
        return []
    settings = frame.groupby(names[:leading], dropna=False).ngroups
    crossed = [frame.groupby([*names[:leading], name]).ngroups == settings * frame[name].nunique() for name in rest]
    return [] if any(crossed) and settings > 1 else rest


def read_runs(table: Table, factors: list[str], response: str | None) -> pd.DataFrame:
    """Return the named columns, with those that tell of failed runs and common random numbers."""
    columns = {name: table.factor_values(name) for name in factors}
    if response is not None:
        columns[response] = table.numbers(response)
        if columns[response].isna().all():
            raise ValueError(f"{table.path}: Column {response!r} is empty. Fill in the results first.")
    if "seed" in table.frame:
        columns.setdefault("seed", table.frame["seed"])
    for name in (name for name in table.frame if name.casefold() == "status" and name not in columns):
        # Only where some runs are marked ok does another word mean that a run failed.
        status = table.frame[name].astype(object).fillna("ok").astype(str)
        if is_results(table) or (table.frame[name].astype(str).str.casefold() == "ok").any():
            columns.setdefault("status", status.mask(status.str.casefold() == "ok", "ok"))
    return pd.DataFrame(columns)


def read_fresh(table: Table, sheet: Sheet, response: str) -> pd.DataFrame:
    """Return runs for validation, with their blocks if these are blocks of the fit."""
    runs = read_runs(table, list(sheet.factors), response)
    if sheet.block and sheet.block in table.frame:
        labels = table.factor_values(sheet.block).astype(str)
        if labels.isin(sheet.frame[sheet.block]).all():
            runs[sheet.block] = labels
    return runs
