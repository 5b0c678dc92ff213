"""The runs that a metamodel is fitted to: their coding, their points and their noise."""

import inspect
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import doe
from metamodel._core.transforms import Power

# Differences below this share of the largest response are rounding error.
_ROUNDING = 16 * np.finfo(float).eps


@dataclass(frozen=True, eq=False, repr=False)
class Runs:
    """The usable rows of a table. A point is one setting of the factors within one block.

    Attributes
    ----------
    blocks
        The levels of the column `block`.
    powers
        The power that a column is raised to before fitting, by name; 0 is the logarithm.
    repeats
        How many rows were dropped for being the very same run: same setting, seed and result.
    """

    table: pd.DataFrame
    response: str
    factors: dict[str, doe.Factor]
    block: str | None = None
    blocks: tuple[Any, ...] = ()
    powers: dict[str, float] = field(default_factory=dict)
    repeats: int = 0
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.table)

    def scale(self, name: str) -> Power:
        """Return the transformation of the response or of a factor."""
        return Power(name, 0.0 if getattr(self.factors.get(name), "log", False) else self.powers.get(name, 1.0))

    def coding(self, name: str) -> tuple[float, float]:
        """Return the centre and half-range of a numeric factor, on its transformed scale."""
        factor: Any = self.factors[name]
        low, high = self.scale(name).forward([factor.low, factor.high]).tolist()
        return (low + high) / 2, (high - low) / 2

    def encode(self, frame: pd.DataFrame) -> NDArray:
        """Return rows × factors: −1 at low and +1 at high, or for a categorical factor the level's place from 0."""
        coded = np.empty((len(frame), len(self.factors)), order="F")
        for place, (name, factor) in enumerate(self.factors.items()):
            values = column(frame, name, "factor")
            if isinstance(factor, doe.Categorical):
                coded[:, place] = level_positions(values, factor.levels)
            else:
                centre, half = self.coding(name)
                coded[:, place] = (self.scale(name).forward(numbers(values)) - centre) / half
        return coded

    def decode(self, coded: NDArray) -> pd.DataFrame:
        """Undo `encode`. Integer factors are not rounded."""
        natural = {}
        for (name, factor), values in zip(self.factors.items(), np.atleast_2d(coded).T, strict=True):
            if isinstance(factor, doe.Categorical):
                natural[name] = np.array(factor.levels, dtype=object)[values.astype(int)]
            else:
                centre, half = self.coding(name)
                natural[name] = self.scale(name).back(centre + half * values)
        return pd.DataFrame(natural)

    def block_positions(self, frame: pd.DataFrame) -> NDArray:
        """Return each row's block, counted from 0; the first block if `frame` names none."""
        if self.block is None or self.block not in frame:
            return np.zeros(len(frame), dtype=np.int64)
        return level_positions(column(frame, self.block, "block"), self.blocks)

    @cached_property
    def coded(self) -> NDArray:
        """The settings of the runs, as `encode` gives them."""
        return self.encode(self.table)

    @cached_property
    def y(self) -> NDArray:
        """The response, transformed."""
        return self.scale(self.response).forward(numbers(self.table[self.response]))

    @cached_property
    def rounding(self) -> float:
        """The size below which a difference in `y` is rounding error."""
        return float(_ROUNDING * np.abs(self.y).max())

    @cached_property
    def point(self) -> NDArray:
        """Each run's point, numbered from 0 in order of first appearance."""
        return group_rows([self.block_positions(self.table), *self.coded.T])

    @cached_property
    def first(self) -> NDArray:
        """The first row of each point."""
        return np.unique(self.point, return_index=True)[1]

    @cached_property
    def counts(self) -> NDArray:
        """The number of runs at each point."""
        return np.bincount(self.point)

    @cached_property
    def means(self) -> NDArray:
        """The mean of `y` at each point."""
        base = self.y[self.first]
        return base + np.bincount(self.point, self.y - base[self.point]) / self.counts

    @cached_property
    def variances(self) -> NDArray:
        """The variance of one run at each point; NaN where a point has a single run."""
        shifted = self.y - self.y[self.first][self.point]
        deviations = shifted - (np.bincount(self.point, shifted) / self.counts)[self.point]
        return np.bincount(self.point, deviations**2) / np.where(self.counts > 1, self.counts - 1, np.nan)

    @cached_property
    def stream(self) -> NDArray | None:
        """Each run's seed, numbered from 0, or None without seeds. A run with an empty seed shares it with none."""
        if "seed" not in self.table or "seed" in (self.response, self.block, *self.factors):
            return None
        stream = pd.factorize(column(self.table, "seed", "seed"))[0]
        unknown = stream < 0
        stream[unknown] = stream.max() + 1 + np.arange(unknown.sum())
        return None if unknown.all() else stream

    @cached_property
    def common(self) -> bool:
        """Whether different points share a seed, and so used common random numbers."""
        if self.stream is None:
            return False
        # Among very many seeds drawn at random a few meet by chance.
        return bool(group_rows([self.stream, self.point]).max() - self.stream.max() > 0.01 * len(self))

    @cached_property
    def seed_counts(self) -> NDArray:
        """The number of different seeds at each point. Antithetic runs have one between two."""
        if self.stream is None or len(self.counts) == len(self):
            return self.counts
        return np.bincount(self.point[np.unique(group_rows([self.stream, self.point]), return_index=True)[1]])

    @cached_property
    def deterministic(self) -> bool:
        """Whether replications show that there is no noise. A tie among a few measured values does not."""
        replicated = self.counts > 1
        if not replicated.any() or (self.stream is None and not replicated.all()):
            return False
        return bool(np.sqrt(self.variances[replicated].max()) <= self.rounding)

    def without_repeats(self) -> Self:
        """Keep one of each set of rows that are the very same run, as centre points with a common seed are."""
        first = self.first
        if self.stream is not None and len(first) < len(self):
            first = np.unique(group_rows([self.stream, self.point, self.y]), return_index=True)[1]
            if len(first) < len(self):
                return replace(self, table=self.table.iloc[first], repeats=self.repeats + len(self) - len(first))
        return self


def group_rows(columns: Iterable[NDArray]) -> NDArray:
    """Number the distinct rows of some columns from 0, in order of first appearance."""
    group: Any = 0
    for values in columns:
        codes, distinct = pd.factorize(values + 0)  # adding 0 turns −0.0 into 0.0
        group = pd.factorize(group * len(distinct) + codes)[0]
        if group[-1] == len(group) - 1:
            break
    return group


def as_frame(data: Any, role: str) -> pd.DataFrame:
    """Accept a DataFrame, a mapping of columns or single values, or a list of settings."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, Mapping):
        single = all(np.ndim(value) == 0 for value in data.values())
        return pd.DataFrame([dict(data)] if single else dict(data))
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame([dict(row) for row in data])
    cure = "Pass its .table." if hasattr(data, "table") else "Give each column its name."
    raise ValueError(f"{role} must be a DataFrame or a mapping of columns, not a {type(data).__name__}. {cure}")


def column(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """Return the one column called `name`."""
    if isinstance(name, list | dict | set) or name not in frame.columns:
        raise ValueError(f"The table has no column for the {role} {name!r}. {doe.did_you_mean(name, frame.columns)}")
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise ValueError(f"The table has {values.shape[1]} columns named {name!r}. Rename all but one.")
    return values


def numbers(values: pd.Series, *, allow_empty: bool = False) -> NDArray:
    """Return a column as finite floats, or name the row that holds something else."""
    if values.dtype.kind in "fiub":
        found = values.to_numpy(dtype=float, na_value=np.nan)
        empty = np.isnan(found)
    else:
        text = values.astype(object).map(lambda value: str(value).strip())
        empty = (values.isna() | (text == "")).to_numpy()
        valid = pd.to_numeric(text, errors="coerce").notna().to_numpy()
        found = np.full(len(values), np.nan)
        found[valid] = [float(word) for word in text[valid]]
    wrong = ~np.isfinite(found) & ~(empty & allow_empty)
    if wrong.any():
        row = int(wrong.argmax())
        held = "is empty" if empty[row] else f"holds {str(values.iloc[row])!r}"
        raise ValueError(
            f"Row {values.index[row]} of {values.name!r} {held}, but needs a finite number. "
            "Correct or remove the row; a factor with unordered levels is declared with doe.Categorical."
        )
    return found


def level_positions(values: pd.Series, levels: Sequence[Any]) -> NDArray:
    """Return each value's place among `levels`. A level that a file turned from text to number, or back, still fits."""
    codes, distinct = pd.factorize(values)
    if (codes < 0).any():
        raise ValueError(
            f"Row {values.index[codes < 0][0]} of {values.name!r} is empty. Fill in its level. "
            "To keep a level such as 'NA' or 'None', read the file with keep_default_na=False."
        )
    place = {str(level): index for index, level in enumerate(levels)} | {level: i for i, level in enumerate(levels)}
    found = [place.get(value, place.get(str(value), -1)) for value in distinct]
    if -1 in found:
        value = str(distinct[found.index(-1)])
        raise ValueError(f"{value!r} is not a level of {values.name!r}. {doe.did_you_mean(value, levels)}")
    return np.array(found, dtype=np.int64)[codes]


def emit(notes: Iterable[str]) -> None:
    """Issue each note as a `doe.StudyWarning` that points at the caller's own line."""
    package, frame, depth = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    for text in notes:
        warnings.warn(text, doe.StudyWarning, stacklevel=depth)
