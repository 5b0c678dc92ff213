"""Tests for a distribution that keeps changing. Each takes replications × time."""

import math

import numpy as np
from numpy.typing import NDArray

from sim._output.batches import condense
from sim._output.default.memory import memory, waves

POINTS = 256
ASPECTS = ("level", "spread", "skewness", "tail weight")

# A study asks at hundreds of points, and a false alarm costs it the point, so the tests are strict.
_TREND_ALARM = 1e-4
_STEP_ALARM = 1e-3
_STEPS = 20
_RANKS = 64


def shape_curves(values: NDArray) -> list[NDArray]:
    """Follow the whole distribution over time, with one curve for each of ASPECTS.

    These are the components of Neyman's smooth test: Legendre polynomials of each value's rank. Ranks make them
    immune to outliers and heavy tails.
    """
    pool = np.sort(values[:, values.shape[1] // 8 :], axis=None)
    marks = pool[(2 * np.arange(_RANKS) + 1) * len(pool) // (2 * _RANKS)]
    # Values that differ only by rounding are tied; a simulator's rounding errors grow with its clock.
    slack = 1e-9 * (marks[-1] - marks[0])
    ranks = np.searchsorted(marks + slack, values, "left") + np.searchsorted(marks - slack, values, "right")
    scores = np.polynomial.legendre.legvander(np.linspace(-1, 1, 2 * _RANKS + 1), len(ASPECTS)).T[1:]
    return [condense(score[ranks], POINTS) for score in scores]


def is_flat(values: NDArray) -> bool:
    """Whether no replication varies by more than rounding."""
    return bool(np.ptp(values, axis=1).max() <= 1e-11 * np.abs(values).max())


def has_trend(values: NDArray) -> bool:
    """Test the slope against the waves that remain without it, and against its scatter between replications."""
    if is_flat(values):
        return False
    line = _line(values.shape[1])
    centred = values - values.mean()
    slopes = centred @ line
    residual = centred.mean(axis=0, keepdims=True) - slopes.mean() * line
    if memory(residual, skip=1).p(slopes.mean()) < _TREND_ALARM:
        return True
    # A cycle that all replications share gives each the same slope, but it gives other slow waves just as much.
    return _p_of_zero_mean(slopes) < _TREND_ALARM and bool(slopes.mean() ** 2 > 9 * waves(residual)[0, 1:7].mean())


def steps_one_way(values: NDArray) -> bool:
    """Test whether the steps between 20 batch means have a mean other than zero, as an overloaded queue's do."""
    return not is_flat(values) and _p_of_zero_mean(np.diff(condense(values, _STEPS)).ravel()) < _STEP_ALARM


def persists(curve: NDArray, start: int) -> bool:
    """Whether the second half of a curve keeps at least a quarter of the slope that it has from `start` on."""
    whole, late = _slope(curve[start:]), _slope(curve[len(curve) // 2 :])
    return late * math.copysign(4, whole) > abs(whole)


def _line(length: int) -> NDArray:
    line = np.arange(length) - (length - 1) / 2
    return line / np.linalg.norm(line)


def _slope(curve: NDArray) -> float:
    line = _line(len(curve))
    return float((curve - curve.mean()) @ line * (line[1] - line[0]))


def _p_of_zero_mean(sample: NDArray) -> float:
    from scipy.special import stdtr

    if len(sample) < 2:
        return 1.0
    error = max(sample.std(ddof=1) / math.sqrt(len(sample)), 1e-150)
    return float(2 * stdtr(len(sample) - 1, -abs(sample.mean()) / error))
