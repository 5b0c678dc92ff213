"""A design: the runs to make, in natural and in coded units."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from doe import _aliasing
from doe._factors import Categorical, Continuous, Factor, Factors, as_factors
from doe._messages import did_you_mean, whole_number

MAX_RUNS = 2**20


def check_size(runs: int, cure: str) -> None:
    """Refuse a design that is too large to hold, before building it."""
    if runs > MAX_RUNS:
        raise ValueError(f"This design would have {runs:,} runs; the limit is {MAX_RUNS:,}. {cure}")


class Design:
    """The runs of an experiment. Get one from a design function, `from_table` or `from_coded`."""

    def __init__(
        self,
        factors: Mapping[str, Factor],
        table: Mapping[str, ArrayLike],
        name: str,
        *,
        blocks: NDArray | None = None,
        reason: str = "",
        warnings: Sequence[str] = (),
    ) -> None:
        self._factors = dict(factors)
        # Plain arrays, because optimisers build hundreds of small designs and a DataFrame is slow to make.
        self._columns = {key: np.array(table[key]) for key in factors}
        self._name, self._blocks, self._reason, self._warnings = name, blocks, reason, tuple(warnings)

    def _with(self, rows: NDArray | slice = slice(None), **changes: Any) -> "Design":
        """Return a copy with only these rows, and with some of the constructor's arguments changed."""
        blocks = None if self._blocks is None else self._blocks[rows]
        kept = {"name": self._name, "blocks": blocks, "reason": self._reason, "warnings": self._warnings}
        return Design(self._factors, {key: column[rows] for key, column in self._columns.items()}, **kept | changes)

    @classmethod
    def from_coded(cls, coded: ArrayLike, factors: Factors, *, name: str = "Design") -> "Design":
        """Build a design from coded rows. Integer and categorical factors take their nearest value."""
        known = as_factors(factors)
        matrix = np.asarray(coded, dtype=float)
        if matrix.ndim != 2 or matrix.shape[1] != len(known) or not len(matrix) or not np.isfinite(matrix).all():
            raise ValueError(f"coded must hold finite numbers in {len(known)} columns; its shape is {matrix.shape}.")
        columns = {key: factor.decode(column) for (key, factor), column in zip(known.items(), matrix.T, strict=True)}
        return cls(known, columns, name)

    @classmethod
    def from_table(
        cls, frame: Any, factors: Factors | Sequence[str] | None = None, *, block: str | None = None
    ) -> "Design":
        """Take runs made elsewhere: a table in natural units, or a matrix, whose columns become A, B, C, ….

        `factors` may name the columns to use, or give their kinds and limits too. Without limits, a number column
        ranges from its smallest to its largest value, and any other column is categorical, in sorted order.
        """
        table = pd.DataFrame(frame)
        if table.empty:
            raise ValueError("The table has no runs. Give at least one row and one column.")
        if isinstance(table.columns, pd.RangeIndex):
            names = factors if isinstance(factors, Mapping | Sequence) else as_factors(table.shape[1])
            table = table.set_axis(list(names), axis=1)
        if factors is None:
            factors = [name for name in table.columns if name != block]
        if isinstance(factors, str):
            factors = [factors]
        wanted = list(factors if isinstance(factors, Sequence) else as_factors(factors))
        for name in wanted:
            _check_column(table, name)
        if isinstance(factors, Sequence):
            factors = {name: _observed_factor(name, table[name]) for name in factors}
        blocks = None
        if block is not None:
            _check_column(table, block)
            blocks = pd.factorize(table[block], sort=True)[0] + 1
        design = cls(as_factors(factors), table, "Design", blocks=blocks)
        design._matrix  # noqa: B018 - encoding now reports a bad value at once
        return design

    @property
    def name(self) -> str:
        """The kind of design, in words."""
        return self._name

    @property
    def factors(self) -> dict[str, Factor]:
        """The factors by name."""
        return dict(self._factors)

    @property
    def table(self) -> pd.DataFrame:
        """One row per run, in natural units."""
        return pd.DataFrame(self._columns, copy=True)

    @property
    def blocks(self) -> pd.Series | None:
        """The block of each run, counted from 1; None if the design has no blocks."""
        return None if self._blocks is None else pd.Series(self._blocks, name="block", copy=True)

    @property
    def reason(self) -> str:
        """Why `doe.plan` chose this design; empty for any other."""
        return self._reason

    @property
    def warnings(self) -> tuple[str, ...]:
        """What limits the design's use, such as rounding that moved its runs."""
        return self._warnings

    def randomised(self, *, rng: int | np.random.Generator | None = None) -> "Design":
        """Return the same runs in random order. Blocks stay together and in their order."""
        order = np.random.default_rng(rng).permutation(len(self))
        return self._with(order if self._blocks is None else order[np.argsort(self._blocks[order], kind="stable")])

    @property
    def coded(self) -> pd.DataFrame:
        """The runs as they will be made, after any rounding, with low as −1 and high as +1."""
        return pd.DataFrame(self._matrix, columns=list(self._factors), copy=True)

    @cached_property
    def _matrix(self) -> np.ndarray:
        columns = []
        for name, factor in self._factors.items():
            try:
                column = factor.encode(self._columns[name])
                if not np.isfinite(column).all():
                    raise ValueError(f"{self._columns[name][~np.isfinite(column)][0]} is not a finite number.")
            except (TypeError, ValueError) as error:
                raise ValueError(f"Factor {name!r}: {error}") from None
            whole = np.round(column)
            columns.append(np.where(np.abs(column - whole) < 1e-13, whole + 0.0, column))
        return np.column_stack(columns)

    @cached_property
    def _signs(self) -> np.ndarray | None:
        if any(isinstance(factor, Categorical) and factor.count > 2 for factor in self._factors.values()):
            return None
        return _aliasing.two_level_signs(self._matrix)

    @property
    def word_lengths(self) -> dict[int, float] | None:
        """The number of defining words of each length that has any; None unless the design has two levels.

        Centre points are allowed. A design with partial aliasing has fractional counts.
        """
        return None if self._signs is None else _aliasing.word_lengths(self._signs)

    @property
    def resolution(self) -> float | None:
        """The length of the shortest defining word: infinite for a full factorial, None unless two-level."""
        lengths = self.word_lengths
        return None if lengths is None else min(lengths, default=math.inf)

    def aliases(self, *, order: int = 2) -> dict[str, list[str]]:
        """Map each effect of up to `order` factors to those that the runs cannot tell from it at all.

        With D = −ABC the entry for ``"A:B"`` is ``["-C:D"]``. Partial aliasing is not listed.
        """
        matrix = self._matrix if self._signs is None else self._signs.astype(float)
        return _aliasing.alias_chains(matrix, list(self._factors), whole_number("order", order, least=1))

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def __repr__(self) -> str:
        resolution = self.resolution
        suffix = "" if resolution in (None, math.inf) else f", resolution {resolution}"
        return f"{self._name}: {len(self._factors)} factors in {len(self)} runs{suffix}\n{self.table}"


def _check_column(table: pd.DataFrame, name: str) -> None:
    if name not in table.columns:
        raise ValueError(f"The table has no column {name!r}. {did_you_mean(name, table.columns)}")
    if list(table.columns).count(name) > 1:
        raise ValueError(f"The table has two columns named {name!r}. Rename one.")
    if table[name].isna().any():
        row = table.index[table[name].isna()][0]
        raise ValueError(f"Factor {name!r} has no value in row {row}. Fill it in or remove the row.")


def _observed_factor(name: str, column: pd.Series) -> Factor:
    values = column.drop_duplicates().tolist()
    if len(values) < 2:
        raise ValueError(f"Factor {name!r} is {values[0]!r} in every run, so its effect is unknown. Leave it out.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Categorical([level for level in column.cat.categories if level in values])
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return Continuous(min(values), max(values))
    return Categorical(sorted(values, key=str))
