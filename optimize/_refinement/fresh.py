"""Settings at which a metamodel has not been trained."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import doe

Rule = doe.Constraint | Callable[[dict[str, Any]], bool]
Setting = dict[str, Any]

_POOL = 20_000


class FreshPoints:
    """Draws settings from the region of a design that obey the constraints."""

    def __init__(self, design: doe.Design, constraints: Iterable[Rule] | Rule) -> None:
        self._factors, table = design.factors, design.table
        rules = list(constraints) if isinstance(constraints, Iterable) else [constraints]
        self._linear = [rule for rule in rules if isinstance(rule, doe.Constraint)]
        self._functions = [rule for rule in rules if not isinstance(rule, doe.Constraint)]
        for rule in self._functions:
            if not callable(rule):
                raise ValueError(f"A constraint must be a doe.Constraint or a function of a setting, not {rule!r}.")
        self._seen = {_key(setting) for setting in table.to_dict("records")}
        self._anchors = self._within_limits(table)

    def draw(self, count: int, rng: np.random.Generator) -> list[Setting]:
        """Return up to `count` distinct settings. Earlier ones come again only where there are too few others."""
        new: dict[tuple, Setting] = {}
        old: dict[tuple, Setting] = {}
        for setting in self._allowed(count, rng):
            key = _key(setting)
            (old if key in self._seen else new)[key] = setting
            if len(new) == count:
                break
        self._seen.update(new)
        return [*new.values(), *old.values()][:count]

    def _within_limits(self, table: pd.DataFrame) -> pd.DataFrame:
        for constraint in self._linear:
            table = table[constraint.holds(table)]
        return table

    def _allowed(self, count: int, rng: np.random.Generator) -> Iterator[Setting]:
        for table in self._candidates(count, rng):
            for setting in self._within_limits(table).to_dict("records"):
                if all(rule(dict(setting)) for rule in self._functions):
                    yield setting

    def _candidates(self, count: int, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
        """Yield a Latin hypercube, then what replaces those of its points that cannot be used."""
        factors = self._factors
        yield doe.latin_hypercube(factors, runs=count, rng=rng).table
        # Half a step beyond the limits gives the end values of a discrete factor their full share.
        reach = np.array([1 + 1 / (factor.count - 1) for factor in factors.values()])
        for size in (10 * count, _POOL):
            yield doe.Design.from_coded(np.clip(reach * rng.uniform(-1, 1, (size, len(reach))), -1, 1), factors).table
        if self._anchors.empty:
            return
        # Chance never meets an equality, such as that of a mixture, but a blend of runs that meet it does.
        continuous = [name for name, factor in factors.items() if isinstance(factor, doe.Continuous)]
        parents = rng.integers(len(self._anchors), size=(10 * count, 3))
        shares = rng.dirichlet(np.ones(3), size=len(parents))
        blends = self._anchors.iloc[parents[:, 0]].reset_index(drop=True)
        for name in continuous:
            values = self._anchors[name].to_numpy(dtype=float)
            blends[name] = np.clip(np.sum(shares * values[parents], axis=1), values.min(), values.max())
        yield blends
        yield self._anchors


def _key(setting: Setting) -> tuple:
    """Tell settings apart by more than rounding error."""
    return tuple(f"{value:.13g}" if isinstance(value, float) else value for value in setting.values())
