"""Replications of a model at settings that come up one after another, within a budget."""

import inspect
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

import doe
import sim

# A model that is handed random numbers may repeat its result by chance, as when it counts rare events.
_REPEATS_TO_TRUST = 30


class Sampler:
    """Keeps the successful runs of each point. A point is any key that `setting` turns into the model's arguments.

    A failed run is made again with a fresh seed, so replications stay independent and identically distributed. A
    point is `broken` once its failures outnumber its successes by `patience`. `responses` is [None] for the
    model's only response, and empty for all that it has.
    """

    def __init__(
        self,
        runner: sim.Runner,
        model: Any,
        setting: Callable[[Any], dict[str, Any]],
        *,
        responses: Sequence[str | None],
        budget: int,
        rng: np.random.Generator,
        common: bool,
        patience: int = 6,
    ) -> None:
        self.responses = list(responses)
        self.broken: set[Hashable] = set()
        self.failures: Counter[Hashable] = Counter()
        self.budget = budget
        self._runner, self._setting, self._rng, self._patience = runner, setting, rng, patience
        self._common = self._seed() if common else None
        self._values: dict[Hashable, list[np.ndarray | None]] = {}
        self._successes: Counter[Hashable] = Counter()
        self._first: dict[Hashable, np.ndarray] = {}
        self._points: dict[Hashable, int] = {}
        self._tables: list[pd.DataFrame] = []
        self._numbering: list[tuple[int, int]] = []
        self._short: set[Hashable] = set()
        self._first_failure = ""
        self._varied, self._repeats = False, 0
        self._enough_repeats = _REPEATS_TO_TRUST if _takes_randomness(model) else 2

    @property
    def calls(self) -> int:
        """The model calls so far."""
        return self._runner.calls

    @property
    def left(self) -> int:
        """The calls that the budget still allows."""
        return self.budget - self.calls

    @property
    def varied(self) -> bool:
        """Whether any point has given two different results."""
        return self._varied

    @property
    def deterministic(self) -> bool:
        """Whether enough runs were repeated, all with the same result, to make no more repeats."""
        return not self._varied and self._repeats >= self._enough_repeats

    @property
    def repeats_wanted(self) -> int:
        """How many more identical repeats would show the model to be deterministic."""
        return 0 if self._varied else max(self._enough_repeats - self._repeats, 0)

    def repeat(self, points: Sequence[Hashable], repeats: int) -> bool:
        """Spread `repeats` further runs over points that have one each, and say whether the budget allowed it."""
        laps, rest = divmod(repeats, len(points))
        return self.fill({point: 1 + laps + (place < rest) for place, point in enumerate(points)})

    def count(self, point: Hashable) -> int:
        """Return the number of replications that a point has without a gap."""
        values = self._values.get(point, [])
        return next((place for place, value in enumerate(values) if value is None), len(values))

    def values(self, point: Hashable, count: int | None = None) -> np.ndarray:
        """Return a point's results, or the first `count` of them, with a column for each response."""
        kept = [value for value in self._values.get(point, [])[:count] if value is not None]
        return np.array(kept, dtype=float).reshape(len(kept), len(self.responses))

    def cost(self, wanted: Mapping[Any, int]) -> int:
        """Return the calls that `fill` makes if none fails."""
        return sum(
            count - len(self.values(point, count)) for point, count in wanted.items() if point not in self.broken
        )

    def fill(self, wanted: Mapping[Any, int], *, fresh: bool = False) -> bool:
        """Bring each point that is not broken to its wanted count, and say whether the budget allowed it.

        With `fresh`, the runs share no seeds with others.
        """
        if self.cost(wanted) > self.left:
            return False
        new = defaultdict(list)
        for point, count in wanted.items():
            kept = self._values.setdefault(point, [])
            if point not in self.broken and count > len(kept):
                new[len(kept), count].append(point)
                kept += [None] * (count - len(kept))
        for (first, end), points in new.items():
            self._run(points, first, end, None if fresh else self._common)
        while gaps := self._gaps(wanted):
            if sum((end - first) * len(points) for (first, end), points in gaps.items()) > self.left:
                return False
            for (first, end), points in gaps.items():
                # Points that lost the same replications share the new seeds too, and so stay paired.
                self._run(points, first, end, None if fresh or self._common is None else self._seed())
        return True

    def _seed(self) -> int:
        return int(self._rng.integers(2**63))

    def _gaps(self, wanted: Mapping[Any, int]) -> dict[tuple[int, int], list[Hashable]]:
        """Group the points by their first stretch of failed replications, which is made again in one batch.

        A drift that several series show together may pass unnoticed in each one alone.
        """
        gaps = defaultdict(list)
        for point, count in wanted.items():
            if point not in self.broken and (first := self.count(point)) < count:
                end = next((place for place in range(first, count) if self._values[point][place] is not None), count)
                gaps[first, end].append(point)
        return gaps

    def _run(self, points: list[Hashable], first: int, end: int, common: int | None) -> None:
        replications = end - first
        results = self._runner.run(
            [self._setting(point) for point in points],
            replications=replications,
            rng=self._seed() if common is None else common,
            common=common is not None,
            first_replication=first,
        )
        table = results.table
        self._tables.append(table)
        status = table["status"].tolist()
        if "ok" in status:
            self.responses = _choose(self.responses, results.responses)
            numbers = np.column_stack([table[name].to_numpy(dtype=float) for name in self.responses])
        for row, verdict in enumerate(status):
            point = points[row // replications]
            number = self._points.setdefault(point, len(self._points))
            self._numbering.append((number, self._successes[point] + self.failures[point]))
            if verdict == "ok":
                self._keep(point, first + row % replications, numbers[row])
            else:
                self.failures[point] += 1
                self._first_failure = self._first_failure or (
                    f"The first, with seed {table['seed'].iloc[row]}: {verdict.removeprefix('failed: ')}"
                )
        patience = 2 if self.deterministic else self._patience
        self.broken |= {point for point in points if self.failures[point] >= self._successes[point] + patience}
        if len(results.warmups):
            short = results.warmups.loc[results.warmups["verdict"] == "too short", "point"]
            self._short |= {points[place] for place in short}

    def _keep(self, point: Hashable, place: int, value: np.ndarray) -> None:
        self._values[point][place] = value
        self._repeats += point in self._first
        self._varied |= bool((self._first.setdefault(point, value) != value).any())
        self._successes[point] += 1

    def failed_share(self, point: Hashable) -> float:
        """Return the share of a point's runs that gave no result."""
        return self.failures[point] / max(self.failures[point] + self._successes[point], 1)

    def rows_of(self, points: Iterable[Hashable]) -> pd.DataFrame:
        """Return the successful calls at some points."""
        table = self.runs()
        return table[table["point"].isin([self._points[point] for point in points]) & (table["status"] == "ok")]

    def check_any_success(self) -> None:
        """Raise ModelError if no run has given a result."""
        if not self._first:
            cure = ". Narrow the factors' ranges, run longer, or set the warm-up to 0 if the model is meant to end."
            cure *= "not stationary" in self._first_failure
            raise sim.ModelError(f"The model gave no result in {self.calls} runs. {self._first_failure}{cure}")

    def runs(self) -> pd.DataFrame:
        """Return every call, with points and replications numbered across the batches."""
        table = pd.concat(self._tables, ignore_index=True)
        table["point"], table["replication"] = np.array(self._numbering).T
        return table

    def warnings(self) -> list[str]:
        """Report failed runs, and series that were too short."""
        found = []
        if self.failures:
            found.append(
                f"{self.failures.total():,} of {self.calls:,} runs gave no result, and the answer rests on the others. "
                f"{self._first_failure.rstrip('.')}."
            )
        if self._short:
            found.append(
                f"At {len(self._short):,} of {len(self._points):,} points a series is too short to show a steady "
                "state, so its mean may depend on how the run starts. Run longer."
            )
        return found


def _takes_randomness(model: Any) -> bool:
    try:
        names = inspect.signature(model.function if isinstance(model, sim.Model) else model).parameters
    except (TypeError, ValueError):
        return True
    return not {"rng", "seed", "streams"}.isdisjoint(names)


def _choose(wanted: list[str | None], offered: Sequence[str]) -> list[str | None]:
    if wanted == [None] and len(offered) > 1:
        raise ValueError(f"The model returns {', '.join(map(repr, offered))}. Choose one with response=.")
    # A bare number is the response y, and stands for whichever single response is asked for.
    if wanted in ([], [None]) or (len(wanted) == 1 and list(offered) == ["y"]):
        return list(offered)
    for name in wanted:
        if name not in offered:
            raise ValueError(f"The model returns no response {name!r}. {doe.did_you_mean(name, offered)}")
    return wanted
