"""Decide whether replications × batch means settle, and from where."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim._output.batches import condense
from sim._output.default.drift import ASPECTS, POINTS, has_trend, is_flat, persists, shape_curves, steps_one_way
from sim._output.default.memory import memory
from sim._output.default.settling import settling_point

STATIONARY, NOT_STATIONARY, TOO_SHORT = "stationary", "not stationary", "too short"
FEWEST_VALUES = 20


@dataclass(frozen=True)
class Finding:
    """A verdict, the batches to delete, the reason in words, and if too short how many times as long to run."""

    verdict: str
    cut: int = 0
    reason: str = ""
    factor: float = math.nan


def assess(means: NDArray, sample: NDArray | None = None, *, find_warmup: bool = True) -> Finding:
    """Judge the batch means. `sample` holds single values in time order; without it the distribution is theirs."""
    count = means.shape[1]
    if count < FEWEST_VALUES:
        return Finding(TOO_SHORT, 0, f"it takes at least {FEWEST_VALUES} values to judge", 5 * FEWEST_VALUES / count)
    if (rest := _comes_to_rest(means)) is not None:
        return Finding(STATIONARY, rest if find_warmup else 0)
    coarse = condense(means, POINTS)
    curves = list(zip(("level", *ASPECTS), [coarse, *shape_curves(coarse if sample is None else sample)], strict=True))
    first = settling_point(means.mean(axis=0)) if find_warmup else 0
    later = [cut for cut in sorted({2 * first, count // 8, count // 4, 3 * count // 8}) if cut > first]
    # Replications average out much of what one series needs in length, but each must still forget its start.
    needed = 4 + 21 / len(means) ** 0.75
    independent = math.nan
    for cut in [first, *later] if find_warmup else [0]:
        if cut >= 0.48 * count:
            break
        start = cut * coarse.shape[1] // count
        trending = [(aspect, curve.mean(axis=0)) for aspect, curve in curves if has_trend(curve[:, start:])]
        for aspect, mean_curve in trending:
            if persists(mean_curve, start):
                return _drifting(aspect, mean_curve)
        if not trending:
            independent = memory(means[:, cut:]).independent
            if independent >= needed:
                return Finding(STATIONARY, cut)
            # Trying ever later cuts would end on a quiet stretch by chance, and report its low mean.
            if cut > first or 2 * first < count // 8:
                break
    start = coarse.shape[1] // 8
    for aspect, curve in curves[:3]:
        if (steps_one_way(curve[:, start:]) or has_trend(curve[:, start:])) and persists(curve.mean(axis=0), start):
            return _drifting(aspect, curve.mean(axis=0))
    if math.isnan(independent):
        reason = "the series is still settling, or wandering, half-way through"
        independent = memory(means[:, count // 2 :]).independent
    else:
        reason = f"{'each replication' if len(means) > 1 else 'the series'} is worth only about "
        reason += f"{max(independent, 1):.0f} independent value{'s' * (independent >= 1.5)}"
    # A short run seldom shows its longest excursions, so aim well above what would just do.
    return Finding(TOO_SHORT, first, reason, max(3 * needed / independent, 3))


def _drifting(aspect: str, curve: NDArray) -> Finding:
    quarters = condense(curve, 4)
    direction = "rising" if quarters[3] > quarters[1] else "falling"
    return Finding(NOT_STATIONARY, 0, f"the {aspect} keeps {direction}")


def _comes_to_rest(means: NDArray) -> int | None:
    """The cut for a series without noise: one that stops at a constant, or closes in on one geometrically."""
    half = means.shape[1] // 2
    if is_flat(means[:, half:]):
        moving = (np.abs(means - means[:, -1:]) > 2e-11 * np.abs(means[:, half:]).max()).any(axis=0)
        rest = int(np.flatnonzero(moving)[-1]) + 1 if moving.any() else 0
        # Scattered early blips are rare events, which belong in the mean.
        return rest if moving[:rest].sum() >= 0.9 * rest else None
    eighths = np.array([np.ptp(part, axis=1).max() for part in np.array_split(means, 8, axis=1)])
    return half if (eighths[3:] < eighths[2:-1] / 3).all() else None
