"""Find the samples to compare in two files."""

from collections.abc import Sequence

import pandas as pd

from simdoe._analysis.runs import is_results, warn
from simdoe._files import Table

Samples = dict[str, pd.Series]


def read_samples(first: Table, second: Table, columns: Sequence[str], *, paired: bool) -> tuple[Samples, Samples]:
    """Return the values of each response in both files, without the empty cells, which are counted."""
    names = {name: (name, name) for name in map(first.column, columns)} or _shared(first, second)
    if paired and len(first.frame) != len(second.frame):
        raise ValueError(
            f"--paired matches the rows in order, but {first.path} has {len(first.frame)} and {second.path} has "
            f"{len(second.frame)}. Make them equal, or leave the option out."
        )
    ours: Samples = {}
    theirs: Samples = {}
    for response, (left, right) in names.items():
        a, b = first.numbers(left).reset_index(drop=True), second.numbers(right).reset_index(drop=True)
        for table, name, values in ((first, left, a), (second, right, b)):
            if empty := values.isna().sum():
                left_out = "their pairs" if paired else "they"
                warn(f"{table.path}: {empty} of {len(values)} cells in {name!r} are empty, so {left_out} are left out.")
        both = a.notna() & b.notna()
        ours[response], theirs[response] = (a[both], b[both]) if paired else (a.dropna(), b.dropna())
    return ours, theirs


def _shared(first: Table, second: Table) -> dict[str, tuple[str, str]]:
    ours, theirs = _responses(first), _responses(second)
    if len(ours) == len(theirs) == 1:
        return {ours[0] if first.has_header else theirs[0] if second.has_header else "value": (ours[0], theirs[0])}
    known = {name.casefold(): name for name in theirs}
    shared = {name: (name, known[name.casefold()]) for name in ours if name.casefold() in known}
    if not shared:
        raise ValueError(
            f"The files share no column of numbers: {first.path} has {ours}, and {second.path} has {theirs}. "
            "Give the columns to compare the same name."
        )
    if alone := [name for name in (*ours, *theirs) if name.casefold() not in map(str.casefold, shared)]:
        warn(f"Only one of the files has {', '.join(map(repr, alone))}, which is therefore not compared.")
    return shared


def _responses(table: Table) -> list[str]:
    columns = list(table.frame)
    inputs = columns[: columns.index("point")] if is_results(table) else table.factors or ()
    names = [name for name in table.candidates if name not in inputs]
    return [name for name in names if pd.to_numeric(table.frame[name], errors="coerce").notna().any()]
