"""The records that hold a network's state, shared by the event loop and the Python code around it."""

import numpy as np

NONE = -1
BUFFER = 4096

# What a node's pending event does. At equal times, those before ARRIVAL come first, since they make room.
SERVED, REPAIR, INITIAL, ARRIVAL, RENEGE, FAILURE = range(6)
# What is measured for each scope: the system, a station or a class. The first five are levels, the others counts.
MEASURES = 11
POPULATION, QUEUED, BUSY, BLOCKED, DOWN, ARRIVED, DEPARTED, LOST, RENEGED, WAITED, STAYED = range(MEASURES)
SYSTEM = 0


def _record(*, reals: str = "", integers: str = "", longs: str = "") -> np.dtype:
    columns = ((reals, "f8"), (longs, "i8"), (integers, "i4"))
    return np.dtype([(name, kind) for names, kind in columns for name in names.split()], align=True)


# A node is a customer, a source of arrivals, a server's breakdown clock, or the head of a queue. It has at most one
# pending event, at `slot` in the event list. Queues are rings through `next` and `previous`, and unused nodes a chain
# through `next`. `work` is the service time left, or during service its end; `since` is when the current wait began.
# A blocked customer is bound for the step `target`. For a source, `work` counts what is left of a batch, `target` is
# the stream of its times and `server` that of its batch sizes. For a breakdown clock, `target` is the stream of the
# times to failure, and the next stream holds those to repair.
NODE = _record(
    reals="work born arrived since waited waited_before", integers="kind slot next previous step server target"
)
# The event list is a binary heap. `key` holds the time's bits, and a last bit that settles ties.
EVENT = np.dtype([("key", "u8"), ("node", "i8")])
# `idle` starts a chain of free servers. The queues, most urgent first, are the nodes from `first_queue` up to
# `held_up`, which heads the customers that this station blocks.
STATION = _record(
    longs="capacity",
    integers="present waiting idle first_server servers first_queue held_up blocks lifo preemptive gauge",
)
SERVER = _record(integers="customer next_idle down station")
# A step is one class's visit to one station. `service`, `patience` and `choice` are streams. Without a `choice`, the
# next step is `next`; with one, `next` is the first of the branches to draw from.
STEP = _record(integers="station queue service patience choice next class_gauge")
BRANCH = _record(reals="below", integers="step")
# `total` is the open interval's sum. For a level it assumes no further change before the interval ends, so an event
# adds or takes away the time that remains, and nothing needs the time of its last change.
GAUGE = _record(reals="total level")
ROW = _record(reals="scale", integers="gauge")
# `vacated` is a station that may have room for a customer that it blocks. `left` counts all who left the network.
CLOCK = _record(reals="now interval", longs="intervals events free vacated left")
