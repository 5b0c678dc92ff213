"""A long series condensed to the batch means that warm-up detection needs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MAX_BATCHES = 1024


@dataclass(frozen=True)
class Batches:
    """Means of consecutive, nearly equal parts of a series of `length` values; one row per replication if 2-D."""

    means: NDArray
    length: int

    @classmethod
    def of(cls, series: NDArray) -> "Batches":
        """Condense the last axis of `series`. Every value lands in a batch."""
        edges = _edges(series.shape[-1])
        return cls(np.add.reduceat(series, edges[:-1], axis=-1) / np.diff(edges), series.shape[-1])

    @property
    def edges(self) -> NDArray:
        """Where each batch starts in the series, followed by the length."""
        return _edges(self.length)

    def mean_from(self, batch: int) -> NDArray:
        """The mean of the series' values from the start of `batch` on."""
        return np.average(self.means[..., batch:], axis=-1, weights=np.diff(self.edges)[batch:])


def _edges(length: int) -> NDArray:
    count = min(length, MAX_BATCHES)
    return np.arange(count + 1) * length // count
