"""The interval for the mean of a settled series."""

import math

import numpy as np
from numpy.typing import NDArray

from sim._output.default.memory import memory, waves
from sim._output.interval import t_quantile

BOOST = 7


def margins(values: NDArray, level: float) -> tuple[float, float]:
    """How far below and above its mean the interval of settled replications × batches reaches."""
    replications, count = values.shape
    centred = values - values.mean()
    scale = float(np.abs(centred).max())
    if np.ptp(values) == 0 or scale == 0:
        return 0.0, 0.0
    centred /= scale
    error, multiple = _error_of_one(centred, level) if replications == 1 else _error_of_many(centred, level)
    # A run that misses the rare long excursions has both a low mean and a low variance, so the side of the long tail
    # needs more room. Cornish and Fisher's term gives that for independent values. In a queue the high values also
    # last longest, which makes the mean several times as skewed; the weight on the correlation is set by simulation.
    variance = float(np.mean(centred**2))
    skewness = float(np.mean(centred**3)) / variance**1.5 * min(error / math.sqrt(variance), 0.25)
    correlation = max(float(np.mean(centred[:, 1:] * centred[:, :-1])) / variance, 0) if count > 1 else 0
    extra = skewness * (1.5 + BOOST * correlation) * (2 * t_quantile(level, math.inf) ** 2 + 1) / 6
    return scale * error * (multiple + max(-extra, 0)), scale * error * (multiple + max(extra, 0))


def _error_of_one(centred: NDArray, level: float) -> tuple[float, float]:
    found = memory(centred)
    return math.sqrt(found.power / centred.size), found.multiple(level)


def _error_of_many(centred: NDArray, level: float) -> tuple[float, float]:
    """The t interval on the replications' means, widened by any movement that they share, such as a daily cycle."""
    replications, count = centred.shape
    curve = centred.mean(axis=0, keepdims=True)
    error, multiple = centred.mean(axis=1).std(ddof=1) / math.sqrt(replications), t_quantile(level, replications - 1)
    shared, own = waves(curve)[0, :16].mean(), waves(centred - curve)[:, :16].mean() / (replications - 1)
    if shared > 2.5 * own:
        reach = math.hypot(error * multiple, t_quantile(level, 16) * math.sqrt((shared - own) / count))
        return reach / multiple, multiple
    return float(error), multiple
