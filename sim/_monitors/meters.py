"""Meters that add up what happens in each interval. They keep one number per interval, and none per event."""

import math
from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim._network.series import to_means
from sim._network.simulation import MAX_VALUES


class Grid:
    """Intervals on the clock of `env`, counted from now."""

    def __init__(self, env: Any, interval: float) -> None:
        self.env, self.start, self.interval = env, env.now, interval

    def position(self) -> float:
        """The time, in intervals."""
        return (self.env.now - self.start) / self.interval


class _Meter:
    def __init__(self, grid: Grid, name: str) -> None:
        self._grid, self._name, self._sums = grid, name, array("d")

    def _add(self, slot: int, amount: float) -> None:
        if slot >= len(self._sums):
            self._extend(slot + 1, 0.0)
        self._sums[slot] += amount

    def _extend(self, length: int, value: float) -> None:
        if length > MAX_VALUES:
            raise ValueError(f"{self._name!r} passes the limit of {MAX_VALUES:,} intervals. Use a longer interval.")
        self._sums.extend(array("d", [value]) * (length - len(self._sums)))

    def _totals(self, intervals: int) -> NDArray:
        totals = np.zeros(intervals)
        totals[: len(self._sums)] = self._sums[:intervals]
        return totals

    def _checked(self, value: float) -> float:
        try:
            if math.isfinite(value):
                return value
        except TypeError:
            pass
        raise ValueError(f"{self._name!r} got {value!r} at time {self._grid.env.now:g}. Give it finite numbers only.")


class Level(_Meter):
    """A value that holds until it is changed. Its series is the average over each interval's time."""

    def __init__(self, grid: Grid, name: str, value: float) -> None:
        super().__init__(grid, name)
        self._value = 0.0
        self.set(value)

    @property
    def value(self) -> float:
        return self._value

    def set(self, value: float) -> None:
        if self._checked(value) == self._value:
            return
        # As in the event loop, an interval's sum assumes that nothing more changes before its end.
        position = self._grid.position()
        slot = int(position)
        if slot >= len(self._sums):
            self._extend(slot + 1, self._value)
        self._sums[slot] += (value - self._value) * (slot + 1 - position)
        self._value = value

    def add(self, change: float) -> None:
        self.set(self._value + self._checked(change))

    def _series(self, intervals: int) -> NDArray:
        averages = self._totals(intervals)
        averages[len(self._sums) :] = self._value
        return averages


class Counter(_Meter):
    """Events or amounts. Its series is their rate: each interval's sum over its length."""

    def add(self, amount: float = 1) -> None:
        self._add(int(self._grid.position()), self._checked(amount))

    def _series(self, intervals: int) -> NDArray:
        return self._totals(intervals) / self._grid.interval


class Tally(_Meter):
    """Observations, such as each customer's waiting time. Its series holds their means."""

    def __init__(self, grid: Grid, name: str, align: str) -> None:
        super().__init__(grid, name)
        self._counts, self._align = _Meter(grid, name), align

    def record(self, value: float) -> None:
        slot = int(self._grid.position())
        self._add(slot, self._checked(value))
        self._counts._add(slot, 1)

    def _series(self, intervals: int, otherwise: float = math.nan) -> NDArray:
        means = self._totals(intervals)
        if not to_means(self._counts._totals(intervals), means, self._align):
            means[:] = otherwise
        return means
