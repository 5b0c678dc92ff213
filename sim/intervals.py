"""The textbook intervals for a long-run mean, for comparison and teaching. For real work use `sim.steady_state`.

Each deletes `warmup` values and assumes, without checking, that the rest is stationary.
"""

from sim._output.named.intervals import (
    Interval,
    autoregressive,
    batch_means,
    overlapping_batch_means,
    regenerative,
    replication_deletion,
    spaced_batch_means,
    spectral,
    standardised_time_series,
    weighted_batch_means,
)

__all__ = [
    "Interval",
    "autoregressive",
    "batch_means",
    "overlapping_batch_means",
    "regenerative",
    "replication_deletion",
    "spaced_batch_means",
    "spectral",
    "standardised_time_series",
    "weighted_batch_means",
]
