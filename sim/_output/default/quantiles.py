"""Intervals for quantiles, from the interval for the share of the time spent above a value."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sim._output.batches import MAX_BATCHES, condense
from sim._output.default.margins import margins


def quantile_table(settled: NDArray | None, probabilities: Sequence[float], level: float) -> pd.DataFrame:
    """Tabulate quantiles of replications × time. What the data cannot bound is NaN, as is everything without data."""
    rows = np.full((len(probabilities), 3), math.nan)
    if settled is not None and len(probabilities):
        ordered = np.sort(settled, axis=None)
        rows[:] = [_quantile(settled, ordered, probability, level) for probability in probabilities]
    index = pd.Index(probabilities, dtype=float, name="probability")
    return pd.DataFrame(rows, index=index, columns=["estimate", "low", "high"])


def _quantile(settled: NDArray, ordered: NDArray, probability: float, level: float) -> tuple[float, float, float]:
    """The interval holds each value whose share of the time at or below it might be `probability`."""
    count = len(ordered)
    centre = min(math.ceil(probability * count - 1e-9), count) - 1

    def ruled_out(rank: int, side: int) -> bool:
        beyond = settled >= ordered[rank] if side > 0 else settled <= ordered[rank]
        shares = condense(beyond, MAX_BATCHES)
        return bool(shares.mean() + margins(shares, level)[1] < (1 - probability if side > 0 else probability))

    def bound(side: int) -> float:
        # Step outwards in ever longer strides, then bisect. The last few values say nothing about their own share.
        room = count - 1 - centre if side > 0 else centre
        inside, outside = 0, max(int(math.sqrt(room)), 1)
        while outside < room and not ruled_out(centre + side * outside, side):
            inside, outside = outside, min(2 * outside, (outside + room + 1) // 2)
        if outside >= room:
            end = ordered[centre + side * room]
            # The values pile up at their end, as waiting times do at zero.
            return float(end) if count > 9 and ordered[-10 if side > 0 else 9] == end else math.nan
        while outside - inside > max(outside // 64, 1):
            middle = (inside + outside) // 2
            inside, outside = (inside, middle) if ruled_out(centre + side * middle, side) else (middle, outside)
        return float(ordered[centre + side * inside])

    low, high = bound(-1), bound(1)
    return (math.nan,) * 3 if math.isnan(low + high) else (float(ordered[centre]), low, high)
