"""Find the warm-up of a series, decide whether it settles, and estimate its long-run mean."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim._output.batches import Batches
from sim._output.compare import describe_interval, t_quantile

STATIONARY, NOT_STATIONARY, TOO_SHORT = "stationary", "not stationary", "too short"

_FEWEST_VALUES = 20
_ENOUGH_INDEPENDENT_VALUES = 25
_SLOWEST_WAVES = 6
# A study asks at hundreds of points, and a false alarm costs it the point, so the tests for drift are strict.
_DRIFT_LEVEL = 0.999


@dataclass(frozen=True, repr=False)
class SteadyState:
    """What a series says about the long run.

    `warmup` counts the values deleted at the start. It, `mean`, `low` and `high` are NaN unless the `verdict` is
    ``"stationary"``. ``"not stationary"`` means within this horizon: a very slow warm-up looks the same.
    """

    verdict: str
    warmup: float
    mean: float
    low: float
    high: float
    level: float

    @property
    def explanation(self) -> str:
        """The verdict as a sentence."""
        if self.verdict == STATIONARY:
            interval = describe_interval(self.mean, self.low, self.high, self.level)
            return f"Stationary after a warm-up of {self.warmup} values, with mean {interval}."
        if self.verdict == NOT_STATIONARY:
            return "Not stationary: the series keeps drifting, so it has no mean. Check for overload, or run longer."
        return "Too short to tell a steady state from a slow drift. Run it several times as long."

    def __repr__(self) -> str:
        return self.explanation


def steady_state(x: ArrayLike, *, level: float = 0.95) -> SteadyState:
    """Estimate the long-run mean of one series, or of independent replications × time.

    One series gets its variance from its slowest cosine waves; replications get a t interval on their means.
    """
    batches = Batches.of(_replications(x))
    t_quantile(level, 1)
    verdict, cut = judge(batches)
    if verdict != STATIONARY:
        return SteadyState(verdict, math.nan, math.nan, math.nan, math.nan, level)
    means = batches.mean_from(cut)
    if len(means) > 1:
        df, variance = len(means) - 1, means.var(ddof=1) / len(means)
    else:
        power = _power(batches.means[:, cut:])
        df = int(np.clip(_independent_values(power) / 5, _SLOWEST_WAVES, 30)) if power.any() else 1
        variance = power[:df].mean() / (len(power) + 1)
    mean, half_width = float(means.mean()), t_quantile(level, df) * math.sqrt(variance)
    return SteadyState(verdict, int(batches.edges[cut]), mean, mean - half_width, mean + half_width, level)


def _replications(x: ArrayLike) -> NDArray:
    try:
        values = np.atleast_2d(np.asarray(x, dtype=float))
    except (TypeError, ValueError):
        raise ValueError("x must be a series of numbers, or replications of equal length, one per row.") from None
    if values.ndim != 2 or not values.size:
        raise ValueError(f"x must be one series or replications × time; its shape is {values.shape}.")
    if not np.isfinite(values).all():
        row, place = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(f"Value {place} of series {row} is {values[row, place]}. Remove or correct it.")
    return values


def judge(batches: Batches) -> tuple[str, int]:
    """Return the verdict on replications × batches, and the number of batches to delete."""
    values = batches.means
    if values.shape[1] < _FEWEST_VALUES:
        return TOO_SHORT, 0
    late = values[:, values.shape[1] // 2 :]
    if np.ptp(late, axis=1).max() <= 1e-12 * np.abs(late).max():
        moving = np.flatnonzero((np.abs(values - late[:, -1:]) > 1e-12 * np.abs(late).max()).any(axis=0))
        return STATIONARY, int(moving[-1]) + 1 if len(moving) else 0
    cut = _warmup(values.mean(axis=0))
    rest = values[:, cut:]
    # Replications average out much of what one series would need in length.
    needed = max(_ENOUGH_INDEPENDENT_VALUES / math.sqrt(len(rest)), 2 * _SLOWEST_WAVES)
    if _independent_values(_power(rest)) >= min(needed, rest.shape[1] / 2):
        return (NOT_STATIONARY if _has_trend(rest) else STATIONARY), cut
    return (NOT_STATIONARY if _has_trend(rest) or _steps_one_way(rest) else TOO_SHORT), cut


def _warmup(curve: NDArray) -> int:
    """MSER: the cut in the first half that leaves the smallest standard error.

    Alone it also deletes genuine excursions and biases the mean, so the cut ends no later than twice the time at
    which the curve first crosses its late mean.
    """
    half = len(curve) // 2
    centred = curve - curve[half:].mean()
    kept = np.arange(len(curve), 0, -1)
    sums, squares = np.cumsum(centred[::-1])[::-1], np.cumsum(centred[::-1] ** 2)[::-1]
    best = int(np.argmin(((squares - sums**2 / kept) / kept**2)[: half + 1]))
    return min(best, 2 * int(np.argmax(centred * np.sign(centred[0]) <= 0)))


def _power(values: NDArray) -> NDArray:
    """The squared cosine coefficients, slowest first and without the mean, averaged over replications."""
    from scipy.fft import dct

    return (dct(values - values.mean(), norm="ortho", axis=1)[:, 1:] ** 2).mean(axis=0)


def _independent_values(power: NDArray) -> float:
    """The effective sample size. A random walk gets under 7, however long it is."""
    return float(power.sum() / max(power[:_SLOWEST_WAVES].mean(), 1e-300))


def _has_trend(values: NDArray) -> bool:
    """Test the slope of the mean curve against the slow waves that remain once the slope is taken out."""
    line = np.linspace(-1, 1, values.shape[1])
    line /= np.linalg.norm(line)
    slopes = values @ line
    curve = values.mean(axis=0, keepdims=True)
    if len(values) > 2:
        spread = (_power(values - curve)[:2].mean() / (len(values) - 1) + slopes.var(ddof=1) / len(values)) / 2
        return bool(slopes.mean() ** 2 > t_quantile(_DRIFT_LEVEL, 2 * (len(values) - 1)) ** 2 * 2 * spread)
    noise = _power(curve - slopes.mean() * line)[1:5].mean()
    return bool(slopes.mean() ** 2 > t_quantile(_DRIFT_LEVEL, 4) ** 2 * noise)


def _steps_one_way(values: NDArray) -> bool:
    """Test whether the steps between 20 batch means have a mean other than zero, as an overloaded queue's do."""
    steps = np.diff([part.mean(axis=1) for part in np.array_split(values, min(20, values.shape[1]), axis=1)], axis=0)
    return bool(abs(steps.mean()) > t_quantile(0.99, steps.size - 1) * steps.std(ddof=1) / math.sqrt(steps.size))
