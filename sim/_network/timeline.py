"""Turn a level that changes at known times into a series."""

import numpy as np
from numpy.typing import NDArray


def time_averages(times: NDArray, levels: NDArray, interval: float, intervals: int) -> NDArray:
    """Average a level over each interval from time 0. It is ``levels[i]`` from ``times[i]`` on; the first time is 0."""
    edges = np.arange(intervals + 1) * interval
    starts = np.sort(np.concatenate([edges, times[times < edges[-1]]]), kind="stable")
    areas = levels[times.searchsorted(starts[:-1], side="right") - 1] * np.diff(starts)
    return np.add.reduceat(areas, starts.searchsorted(edges[:-1])) / interval
