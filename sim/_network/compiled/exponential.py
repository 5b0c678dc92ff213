"""Exponential times, several at once. numpy takes its logarithms one by one on most processors."""

import math

from numpy import float64, int32, int64
from numpy.typing import NDArray

from sim._network.compiled.jit import cached

_ROOT_HALF = float64(math.sqrt(0.5)).view(int64)
_LOG_2 = math.log(2)


@cached
def invert(values: NDArray, mean: float) -> None:
    """Replace each uniform number u by −mean · log(1 − u), to within a few units of the last digit."""
    for i in range(len(values)):
        # 1 − u = 2^power · m with m near 1, and log m = 2 artanh s, whose series converges quickly.
        bits = float64(1 - values[i]).view(int64)
        power = (bits - _ROOT_HALF) >> 52
        m = int64(bits - (power << 52)).view(float64)
        s = (1 - m) / (1 + m)
        z = s * s
        z2 = z * z
        even = 1 + z2 * (1 / 5 + z2 * (1 / 9 + z2 * (1 / 13 + z2 * (1 / 17))))
        odd = 1 / 3 + z2 * (1 / 7 + z2 * (1 / 11 + z2 * (1 / 15 + z2 * (1 / 19))))
        values[i] = mean * (2 * s * (even + z * odd) - int32(power) * _LOG_2)
