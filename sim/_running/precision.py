"""How many replications a stated precision needs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import doe
from sim._running.models.model import positive
from sim._running.results import half_width

Tolerance = float | Mapping[str, float] | None

# A model that counts rare events can return the same value many times by chance.
_EQUAL_VALUES_TO_TRUST = 30


class Precision:
    """The widest intervals that are wanted. Where a response has both kinds of limit, meeting either is enough."""

    def __init__(self, absolute: Tolerance, relative: Tolerance, *, level: float, random: bool) -> None:
        self._limits = {"precision": absolute, "relative_precision": relative}
        self._level, self._random = level, random
        for option, limit in self._limits.items():
            for value in limit.values() if isinstance(limit, Mapping) else () if limit is None else [limit]:
                if positive(option, value) >= 1 and option == "relative_precision":
                    raise ValueError(f"relative_precision is a share of the mean, such as 0.05, not {value!r}.")

    def needed(self, rows: Sequence[Any], responses: Sequence[str]) -> dict[str, float]:
        """Estimate how many runs in all a point needs, for each response that is not yet precise enough."""
        good = [row for row in rows if isinstance(row, dict)]
        wanted = {}
        for name, (absolute, relative) in self._by_response(responses).items() if good else ():
            values = np.array([row[name] for row in good])
            if len(values) < 2 or (self._random and len(values) < _EQUAL_VALUES_TO_TRUST and not np.ptp(values)):
                wanted[name] = float(max(_EQUAL_VALUES_TO_TRUST, len(rows) + 1))
                continue
            half = float(half_width(values.std(ddof=1), len(values), self._level)) if np.ptp(values) else 0.0
            # The limit refers to the true mean, which may be smaller than its estimate by the half-width.
            allowed = max(absolute, relative / (1 + relative) * abs(float(values.mean())))
            if half > allowed:
                wanted[name] = len(rows) * min(half / allowed, 1e9) ** 2 if allowed else math.inf
        return wanted

    def _by_response(self, responses: Sequence[str]) -> dict[str, list[float]]:
        found: dict[str, list[float]] = {}
        for place, (option, limit) in enumerate(self._limits.items()):
            named = limit if isinstance(limit, Mapping) else {} if limit is None else dict.fromkeys(responses, limit)
            for name, value in named.items():
                if name not in responses:
                    raise ValueError(
                        f"{option} names {name!r}, which is no response. {doe.did_you_mean(name, responses)}"
                    )
                found.setdefault(name, [0.0, 0.0])[place] = value
        return found


def next_count(count: int, needed: float, most: int) -> int:
    """Return the runs to have after the next round.

    At most twice as many, since an early estimate of the spread is rough. At least a tenth more, since looking after
    every run would stop just when the spread happens to look small.
    """
    return min(math.ceil(min(max(needed, 1.1 * count), 2 * count)), most)
