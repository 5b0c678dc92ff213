"""Input checks and calculations that several named methods share."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

import doe
from sim._output.series import read

_CANDIDATES = 200


def mean_curve(x: ArrayLike, *, least: int = 4) -> NDArray:
    """One series as it is, or the mean of the replications at each time."""
    return at_least(read(x, stacklevel=5), least).mean(axis=0)


def at_least(values: NDArray, least: int) -> NDArray:
    """Refuse series that are shorter than a method needs."""
    if values.shape[-1] < least:
        raise ValueError(f"This method needs at least {least:,} values, but has {values.shape[-1]:,}. Run longer.")
    return values


def between(name: str, value: float, low: float = 0, high: float = math.inf) -> float:
    """Return an option that must lie strictly between two limits."""
    if not isinstance(value, Real) or not low < value < high:
        allowed = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be a number {allowed}, not {value!r}.")
    return float(value)


def groups_of(values: NDArray, size: int, *, least: int) -> NDArray:
    """Split a series into at least `least` whole groups, one per row."""
    count = len(at_least(values, least * doe.whole_number("size", size, least=1))) // size
    return values[: count * size].reshape(count, size)


def candidates(length: int) -> list[int]:
    """The cuts to try in the first half: all of them, or for a long series a grid that is finest at the start."""
    half = length // 2
    grid = np.arange(half + 1) if half <= _CANDIDATES else np.geomspace(1, half + 1, _CANDIDATES).round() - 1
    return np.unique(grid).astype(int).tolist()


def first(holds: NDArray, *, step: int = 1) -> int | None:
    """The first place where a condition holds, in values."""
    return int(np.argmax(holds)) * step if holds.any() else None


def autocorrelations(values: NDArray) -> NDArray:
    """The autocorrelation at every lag from 0, pooled over the rows if there are several. All 0 if nothing varies."""
    from scipy.fft import irfft, next_fast_len, rfft

    length = values.shape[-1]
    if not np.ptp(values):
        return np.zeros(length)
    size = next_fast_len(2 * length, real=True)
    power = np.abs(rfft(np.atleast_2d((values - values.mean()) / np.ptp(values)), size)) ** 2
    covariances = irfft(power.mean(axis=0), size)[:length]
    return covariances / covariances[0]


def spectral_variance(series: NDArray) -> tuple[float, float]:
    """Heidelberger and Welch's estimate of n × Var(mean), and its degrees of freedom.

    A parabola through the logarithm of the 25 slowest pairs of periodogram values is extended to frequency 0.
    """
    from scipy.fft import rfft
    from scipy.special import digamma, polygamma

    pairs = min(25, len(series) // 4)
    power = (np.abs(rfft(series - series.mean())[1 : 2 * pairs + 1]) ** 2).reshape(-1, 2).mean(axis=1) / len(series)
    intercept = np.linalg.pinv(np.vander(2 * np.arange(pairs) + 1.5, 3))[-1]
    noise = float(polygamma(1, 2) * intercept @ intercept)
    df = 2 / math.expm1(noise)
    if not np.ptp(series):
        return 0.0, df
    logs = np.log(np.maximum(power, 1e-30 * series.var())) + math.log(2) - digamma(2)
    return math.exp(intercept @ logs - noise / 2), df
