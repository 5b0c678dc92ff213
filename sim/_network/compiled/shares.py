"""Mean times as a series without gaps."""

from numpy.typing import NDArray

from sim._network.compiled.jit import cached


@cached
def spread(counts: NDArray, totals: NDArray, means: NDArray) -> bool:
    """Split the customers, in order, into as many equal shares as there are intervals, and put their means in `means`.

    Interval i has `counts[i]` customers, whose times add up to `totals[i]`; False is returned if there are none.
    Plain means per interval would have gaps, and averaging them would give too little weight to the crowded intervals.
    """
    length, customers = len(counts), 0.0
    for count in counts:
        customers += count
    if customers == 0:
        return False
    # A customer measures `length` and a share `customers`, so all lengths are whole numbers and add up exactly.
    share, room, filled = 0, customers, 0.0
    for i in range(length):
        left, mean = counts[i] * length, totals[i] / (max(counts[i], 1.0) * customers)
        while left >= room and share < length:
            means[share] = filled + mean * room
            share, left, room, filled = share + 1, left - room, customers, 0.0
        room -= left
        filled += mean * left
    return True
