"""The event list, the queues and the buffers of random numbers."""

import numpy as np
from numpy import int64, uint32, uint64
from numpy.typing import NDArray

from sim._network.compiled.jit import either, inlined
from sim._network.compiled.tables import BUFFER, Tables


@inlined
def set_timer(events: NDArray, timer: int64, time: float) -> None:
    """Set a timer, or stop it with an infinite time, and replay its matches up to the final."""
    place, key = (len(events) >> 1) + timer, np.float64(time).view(int64)
    events[uint64(place)]["key"] = key
    while place > 1:
        rival = events[uint64(place ^ 1)]
        beaten = rival["key"] < key + (place & 1)  # The left one wins a tie.
        key, timer = either(beaten, rival["key"], key), either(beaten, rival["timer"], timer)
        place >>= 1
        events[uint64(place)]["key"], events[uint64(place)]["timer"] = key, timer


@inlined
def link_after(nodes: NDArray, before: uint32, node: uint32) -> None:
    after = nodes[before]["next"]
    nodes[node]["previous"], nodes[node]["next"] = before, after
    nodes[before]["next"] = nodes[after]["previous"] = node


@inlined
def unlink(nodes: NDArray, node: uint32) -> None:
    before, after = nodes[node]["previous"], nodes[node]["next"]
    nodes[before]["next"], nodes[after]["previous"] = after, before


@inlined
def take(net: Tables, stream: uint32) -> float:
    """Return a stream's next value, and pause the loop if it was the last in the buffer."""
    place = net.used[stream]
    net.used[stream] = place + 1
    if place == BUFFER - 1:
        net.clock["paused"] = True
    return net.draws[stream, place]
