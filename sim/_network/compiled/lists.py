"""The event list and the queues."""

import numpy as np
from numpy.typing import NDArray

from sim._network.compiled.jit import inlined
from sim._network.compiled.tables import ARRIVAL, NONE


@inlined
def time_of(key: np.uint64) -> float:
    return np.uint64(key >> np.uint64(1)).view(np.float64)


@inlined
def _settle(heap: NDArray, nodes: NDArray, size: int, slot: int, key: np.uint64, node: int) -> None:
    """Put an event into the empty `slot`, or as far above or below it as its key demands."""
    while slot > 0 and heap[(slot - 1) >> 1]["key"] > key:
        parent = heap[(slot - 1) >> 1]
        heap[slot]["key"], heap[slot]["node"] = parent["key"], parent["node"]
        nodes[parent["node"]]["slot"] = slot
        slot = (slot - 1) >> 1
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += heap[min(child + 1, size - 1)]["key"] < heap[child]["key"]  # No branch, so no misprediction.
        if heap[child]["key"] >= key:
            break
        heap[slot]["key"], heap[slot]["node"] = heap[child]["key"], heap[child]["node"]
        nodes[heap[child]["node"]]["slot"] = slot
        slot = child
    heap[slot]["key"], heap[slot]["node"] = key, node
    nodes[node]["slot"] = slot


@inlined
def schedule(heap: NDArray, nodes: NDArray, size: int, node: int, time: float) -> int:
    """Set or move the time of a node's event, and return the new size of the list."""
    # Numbers of 0 or more keep their order when read as integers, and the sign's bit is free for the tie.
    key = np.float64(time).view(np.uint64) << np.uint64(1) | np.uint64(nodes[node]["kind"] >= ARRIVAL)
    slot = np.int64(nodes[node]["slot"])
    if slot == NONE:
        slot, size = size, size + 1
    _settle(heap, nodes, size, slot, key, node)
    return size


@inlined
def cancel(heap: NDArray, nodes: NDArray, size: int, node: int) -> int:
    """Remove a node's event, and return the new size of the list."""
    slot, size = np.int64(nodes[node]["slot"]), size - 1
    if slot < size:
        _settle(heap, nodes, size, slot, heap[size]["key"], heap[size]["node"])
    nodes[node]["slot"] = NONE
    return size


@inlined
def link_after(nodes: NDArray, before: int, node: int) -> None:
    after = nodes[before]["next"]
    nodes[node]["previous"], nodes[node]["next"] = before, after
    nodes[before]["next"] = nodes[after]["previous"] = node


@inlined
def unlink(nodes: NDArray, node: int) -> None:
    before, after = nodes[node]["previous"], nodes[node]["next"]
    nodes[before]["next"], nodes[after]["previous"] = after, before
