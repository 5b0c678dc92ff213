"""Where the start of a curve stops showing."""

import numpy as np
from numpy.typing import NDArray

from sim._output.default.drift import ROUNDING, is_flat


def marginal_errors(curve: NDArray) -> NDArray:
    """MSER's statistic for each cut in the first half: the squared standard error of the rest, taken as independent."""
    half = len(curve) // 2
    backwards = (curve - curve[half:].mean())[::-1]
    kept = np.arange(1, len(curve) + 1)
    errors = (np.cumsum(backwards**2) - np.cumsum(backwards) ** 2 / kept) / kept**2
    return errors[::-1][: half + 1]


def settling_point(curve: NDArray) -> int:
    """MSER's cut, kept from deleting the genuine excursions of a process that has already settled.

    Deleting those biases the mean. So the cut is sought only up to twice the time at which the curve first crosses
    its late mean, and further for as long as the curve keeps leaving its late range, as an overshoot does.
    """
    half = len(curve) // 2
    late = curve[half:]
    centred = curve - late.mean()
    limit = 2 * int(np.argmax(centred * np.sign(centred[0]) <= 0))
    outside = (curve < late.min()) | (curve > late.max())
    reach = max(limit, len(curve) // 64, 1)
    while reach < half and outside[reach // 2 : reach].any():
        limit = reach = 2 * reach
    errors = marginal_errors(curve)
    best, capped = int(np.argmin(errors)), int(np.argmin(errors[: limit + 1]))
    # What dwarfs everything after it is no ordinary excursion, unless nothing at all happens after it.
    return best if 0 < 20 * errors[best] < errors[capped] else capped


def resting_point(means: NDArray) -> int | None:
    """The cut for replications × time without noise, which stop at a constant or close in on one geometrically."""
    half = means.shape[1] // 2
    if is_flat(means[:, half:]):
        moving = (np.abs(means - means[:, -1:]) > 2 * ROUNDING * np.abs(means[:, half:]).max()).any(axis=0)
        rest = int(np.flatnonzero(moving)[-1]) + 1 if moving.any() else 0
        # Scattered early blips are rare events, which belong in the mean.
        return rest if moving[:rest].sum() >= 0.9 * rest else None
    eighths = np.array([np.ptp(part, axis=1).max() for part in np.array_split(means, 8, axis=1)])
    return half if (eighths[3:] < eighths[2:-1] / 3).all() else None
