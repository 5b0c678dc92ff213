"""What all confidence intervals share."""

import math
from numbers import Real

import doe


def describe_interval(mean: float, low: float, high: float, level: float) -> str:
    """Write a mean and its interval with the digits that they justify."""
    half_width = (high - low) / 2
    shown = [doe.format_estimate(value, half_width) for value in (mean, low, high)]
    if max(1e-7, 1e-14 * abs(mean)) < half_width <= 1e-9 * abs(mean):  # Real noise on a large offset, not rounding.
        shown = [f"{value:.{max(1 - math.floor(math.log10(half_width)), 0)}f}" for value in (mean, low, high)]
    return f"{shown[0]} ({100 * level:.4g} % interval {shown[1]} to {shown[2]})"


def check_level(level: float) -> None:
    """Refuse what is no confidence level."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def t_quantile(level: float, df: float) -> float:
    """Return the multiple of the standard error that gives a two-sided interval."""
    from scipy.special import stdtrit

    check_level(level)
    return float(stdtrit(df, (1 + level) / 2))
