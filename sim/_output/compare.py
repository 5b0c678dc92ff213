"""The difference between two systems' means."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

import doe


@dataclass(frozen=True, repr=False)
class Comparison:
    """The mean of a − b, with its confidence interval."""

    mean: float
    low: float
    high: float
    level: float
    df: float

    def __repr__(self) -> str:
        return f"a − b: {describe_interval(self.mean, self.low, self.high, self.level)}"


def describe_interval(mean: float, low: float, high: float, level: float) -> str:
    """Write a mean and its interval with the digits that they justify."""
    shown = [doe.format_estimate(value, (high - low) / 2) for value in (mean, low, high)]
    return f"{shown[0]} ({100 * level:g} % interval {shown[1]} to {shown[2]})"


def t_quantile(level: float, df: float) -> float:
    """Return the multiple of the standard error that gives a two-sided interval."""
    from scipy.special import stdtrit

    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(stdtrit(df, (1 + level) / 2))


def compare(a: ArrayLike, b: ArrayLike, *, paired: bool = False, level: float = 0.95) -> Comparison:
    """Estimate the mean of a − b from replications: by Welch's interval, or from the differences if `paired`.

    Pair the samples when they used common random numbers. The values of one series are no replications.
    """
    first, second = _sample("a", a), _sample("b", b)
    if paired and len(first) != len(second):
        raise ValueError(f"Paired samples need equal lengths, not {len(first)} and {len(second)}. Use paired=False.")
    samples = [first - second] if paired else [first, second]
    variances = np.array([sample.var(ddof=1) / len(sample) for sample in samples])
    dfs = np.array([len(sample) - 1 for sample in samples])
    df = 1 / ((variances / variances.sum()) ** 2 / dfs).sum() if variances.any() else dfs.sum()
    mean, half_width = float(first.mean() - second.mean()), t_quantile(level, df) * float(np.sqrt(variances.sum()))
    return Comparison(mean, mean - half_width, mean + half_width, level, float(df))


def _sample(name: str, values: ArrayLike) -> NDArray:
    sample = np.asarray(values, dtype=float)
    if sample.ndim != 1 or len(sample) < 2:
        raise ValueError(f"{name} must be a list of two or more numbers; its shape is {sample.shape}.")
    if not np.isfinite(sample).all():
        place = int(np.argmin(np.isfinite(sample)))
        raise ValueError(f"{name}[{place}] is {sample[place]}. Remove it or repeat that run.")
    return sample
