"""Find the series in a file: columns, a long table, blocks between blank lines, or a trace of events."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

import doe
import sim
from simdoe._analysis.runs import warn
from simdoe._files import Table

LAYOUTS = ("auto", "replications", "responses", "long", "blocks", "trace")
_TIME = re.compile(r"(t|time|times|timestamp|zeit|step|period|interval|index|i|n|obs|observation|customer)( ?[(\[].*)?")
_REPLICATION = re.compile(r"(rep|repl|replication|replicate|run|seed|trial)[ _]?(id|no|nr|number)?")
_EVENTS = {"entry", "exit", "enter", "leave", "arrival", "departure", "arrive", "depart", "in", "out"}
_TRACE_MEASURES = ("population", "sojourn_time", "throughput", "arrival_rate")
_MOST_SERIES = 200


@dataclass(frozen=True)
class Series:
    """The replications of one measure. `step` is the time between two values, if the file tells."""

    name: str
    values: list[np.ndarray]
    step: float | None = None
    arrivals: list[np.ndarray] | None = None
    departures: list[np.ndarray] | None = None


def read_series(
    table: Table,
    *,
    layout: str,
    columns: Sequence[str],
    time: str | None,
    replication: str | None,
    interval: float | None,
) -> tuple[list[Series], str]:
    """Return the series, and a sentence on how the file was understood."""
    if layout not in LAYOUTS:
        raise ValueError(f"Unknown --layout {layout!r}. {doe.did_you_mean(layout, LAYOUTS)}")
    event = _event_column(table, strict=layout != "trace") if layout in ("auto", "trace") else None
    chosen = [] if event else [table.column(name) for name in columns]
    runs = table.column(replication) if replication else _replication_column(table, chosen)
    if layout == "long" and runs is None:
        raise ValueError(f"{table.path}: Name the column that numbers the replications with --replication.")
    clock = table.column(time) if time else _time_column(table, [*chosen, runs, event], any_order=bool(event))
    groups = table.factor_values(runs) if runs else table.groups if layout in ("auto", "blocks", "trace") else None
    if groups is None or (runs is None and layout == "auto" and _time_runs_on(table, clock)):
        groups = pd.Series(1, index=table.frame.index)
    count = groups.nunique()
    apart = (
        f" in {count} replications, " + (f"by column {runs!r}" if runs else "between blank lines") if count > 1 else ""
    )
    apart += f", with the times in column {clock!r}" if clock else ""
    if event:
        found = _from_trace(table, groups, clock, event, runs, columns, interval)
        return found, f"The file is a trace of events{apart}, cut into intervals of {found[0].step:g}."
    if interval is not None:
        raise ValueError(f"{table.path} is no trace of entries and exits, so --interval does not apply. Leave it out.")
    names = chosen or _value_columns(table, [clock, runs])
    rows = _rows_in_order(table, groups, clock)
    step = _step(table, rows, clock)
    values = {name: _replications(table, name, rows) for name in names}
    if layout == "replications" or (layout == "auto" and count == 1 and len(names) > 1 and _numbered(names)):
        together = Series("value", [part for parts in values.values() for part in parts], step)
        return [together], f"The {len(names)} columns are replications; --layout responses takes them one by one."
    if len(names) > _MOST_SERIES:
        raise ValueError(f"{table.path} has {len(names):,} series; the limit is {_MOST_SERIES}. Choose with --column.")
    flows = _flows(table, rows)
    found = [
        Series(name if table.has_header or len(names) > 1 else "value", values[name], step, *flows) for name in names
    ]
    if len(names) == 1:
        return found, f"The file holds one series{apart}."
    hint = "" if count > 1 else "; --layout replications takes them as replications of one"
    return found, f"The {len(names)} columns are different series{apart}{hint}."


def _named(table: Table, pattern: re.Pattern[str], taken: Sequence[str | None]) -> list[str]:
    return [name for name in table.frame if name not in taken and pattern.fullmatch(name.casefold().strip())]


def _event_column(table: Table, *, strict: bool) -> str | None:
    for name, column in table.frame.items():
        if column.dtype.kind not in "if" and {str(cell).casefold() for cell in column.dropna().unique()} <= _EVENTS:
            return str(name)
    named = [name for name in table.frame if name.casefold() == "event"]
    return named[0] if named else None if strict else table.frame.columns[-1]


def _replication_column(table: Table, taken: Sequence[str]) -> str | None:
    repeating = [
        name for name in _named(table, _REPLICATION, taken) if table.frame[name].nunique() <= len(table.frame) / 2
    ]
    return repeating[0] if repeating and table.frame.shape[1] > 1 else None


def _time_column(table: Table, taken: Sequence[str | None], *, any_order: bool) -> str | None:
    others = [name for name in table.frame if name not in taken]
    numeric = [name for name in others if table.frame[name].dtype.kind in "if"]
    if len(others) < 2 and not any(taken[:-2]) and not any_order:
        return None
    for name in _named(table, _TIME, taken):
        # A column of durations may be called "time" too, but it does not keep rising.
        if name in numeric and (
            any_order or (table.frame[name].diff() > 0).mean() > 0.9 or _is_grid(table.frame[name])
        ):
            return name
    if not numeric or any_order:
        return next(iter(numeric), None)
    # Under any other name a rising column may be a growing queue, unless it ticks evenly.
    steps = table.frame[numeric[0]].groupby(table.groups).diff().dropna()
    ticks = (steps > 0).all() and (not table.has_header or np.allclose(steps, steps.mean(), rtol=1e-3))
    return numeric[0] if numeric[0] == others[0] and ticks else None


def _is_grid(column: pd.Series) -> bool:
    """Tell whether evenly spaced values all occur about equally often, as times do in a table in any order."""
    counts = column.value_counts().sort_index()
    steps = np.diff(counts.index)
    return len(steps) > 1 and bool(np.allclose(steps, steps[0])) and counts.max() <= 2 * counts.median()


def _time_runs_on(table: Table, clock: str | None) -> bool:
    """Tell whether the clock goes on across blank lines, which then separate nothing."""
    return clock is not None and table.numbers(clock).is_monotonic_increasing


def _value_columns(table: Table, taken: Sequence[str | None]) -> list[str]:
    names = [name for name in table.candidates if name not in taken]
    # Text in a column of numbers is an error, which reading it reports; a column of labels is only passed over.
    numeric = [name for name in names if pd.to_numeric(table.frame[name], errors="coerce").notna().mean() > 0]
    if not numeric:
        raise ValueError(f"{table.path}: No column holds a series of numbers. Choose one with --column.")
    for name in set(names) - set(numeric):
        if table.frame[name].nunique() > 1:
            warn(f"{table.path}: Column {name!r} holds labels and is not used. If it names runs, give --replication.")
    return numeric


def _numbered(names: list[str]) -> bool:
    return len({re.sub(r"\d+", "#", name.casefold()) for name in names}) == 1


def _rows_in_order(table: Table, groups: pd.Series, clock: str | None) -> list[pd.Index]:
    rows = list(groups.groupby(groups, sort=False, observed=True).groups.values())
    if clock is None:
        return rows
    times = _complete(table, clock, table.numbers(clock))
    ordered = [times[part].sort_values(kind="stable") for part in rows]
    for part in ordered:
        if part.duplicated().mean() > 0.3:
            raise ValueError(
                f"{table.path}: Row {part.duplicated().idxmax()}, column {clock!r}: this time occurs twice. "
                "Name the column that tells the replications apart with --replication."
            )
    return [part.index for part in ordered]


def _step(table: Table, rows: list[pd.Index], clock: str | None) -> float | None:
    steps = np.diff(table.numbers(clock)[rows[0]]) if clock else np.empty(0)
    if not len(steps):
        return None
    if np.allclose(steps, steps[0], rtol=1e-3):
        return float(steps.mean())
    warn(f"{table.path}: The times in column {clock!r} are unevenly spaced. Each value counts the same, however long.")
    return None


def _complete(table: Table, name: str, values: pd.Series) -> pd.Series:
    if values.isna().any():
        raise ValueError(
            f"{table.path}: Row {values.isna().idxmax()}, column {name!r}: the series has a gap. Fill it in or delete "
            "the row."
        )
    return values


def _replications(table: Table, name: str, rows: list[pd.Index]) -> list[np.ndarray]:
    """Empty cells at the end are a replication that is shorter than the others."""
    column = table.numbers(name)
    parts = [column[part] for part in rows]
    parts = [part.iloc[: np.flatnonzero(part.notna()).max(initial=-1) + 1] for part in parts]
    if (empty := len(column) - sum(map(len, parts))) > 0:
        warn(f"{table.path}: Column {name!r} ends early, with {empty:,} empty cells.")
    return [_complete(table, name, part).to_numpy() for part in parts if len(part)]


def _flows(table: Table, rows: list[pd.Index]) -> list[list[np.ndarray]]:
    """Return arrivals and departures, if the file has both."""
    patterns = (r"arrivals?([ _]rate)?", r"departures?([ _]rate)?|throughput")
    names = [_named(table, re.compile(pattern), ()) for pattern in patterns]
    if not all(names) or _named(table, re.compile(r"loss.*|lost|reneg.*"), ()):
        return []
    return [_replications(table, found[0], rows) for found in names]


def _from_trace(
    table: Table,
    groups: pd.Series,
    clock: str | None,
    event: str,
    runs: str | None,
    wanted: Sequence[str],
    interval: float | None,
) -> list[Series]:
    if clock is None:
        raise ValueError(f"{table.path}: A trace needs a column of times. Name it with --time.")
    others = [name for name in table.frame if name not in (clock, event, runs) and table.frame[name].notna().any()]
    named = [name for name in others if name.casefold() in ("component", "station", "resource", "queue")]
    component = (named or sorted(others, key=lambda name: table.frame[name].nunique()) or [None])[0]
    places = table.factor_values(component).astype(str) if component else "system"
    events = {"time": _complete(table, clock, table.numbers(clock)), "component": places, "event": table.frame[event]}
    traces = [part for _, part in pd.DataFrame(events).groupby(groups, sort=False, observed=True)]
    try:
        first = sim.trace_series(traces[0], interval=interval)
        step = interval or float(np.diff(next(iter(first.values())).index)[0])
        every = [first, *(sim.trace_series(trace, interval=step) for trace in traces[1:])]
    except ValueError as error:
        raise ValueError(f"{table.path}: {error}") from None

    def measure(place: str, name: str) -> list[np.ndarray]:
        return [run[place][name].dropna().to_numpy() for run in every if place in run]

    found = {
        f"{place}.{name}": Series(
            f"{place}.{name}", measure(place, name), step, measure(place, "arrival_rate"), measure(place, "throughput")
        )
        for place in first
        for name in _TRACE_MEASURES
    }
    for name in wanted:
        if name not in found:
            raise ValueError(f"The trace gives no series {name!r}. {doe.did_you_mean(name, found)}")
    if len(wanted or found) > _MOST_SERIES:
        raise ValueError(f"{table.path} has {len(first):,} components, too many to analyse. Choose with --column.")
    return [found[name] for name in wanted or found]
