"""Where the start of a curve stops showing."""

import numpy as np
from numpy.typing import NDArray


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
