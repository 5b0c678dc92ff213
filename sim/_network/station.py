"""The description of one station of a queueing network."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import doe

MAX_SERVERS = 1_000_000


def check_number(name: str, value: Any, *, zero: bool = False) -> None:
    """Require a finite number above zero, or from zero if `zero` is set."""
    if not isinstance(value, Real) or not math.isfinite(value) or value < 0 or (value == 0 and not zero):
        raise ValueError(f"{name} must be a finite number {'of 0 or more' if zero else 'above 0'}, not {value!r}.")


@dataclass(frozen=True, kw_only=True)
class Station:
    """Identical servers behind one queue.

    Parameters
    ----------
    service_mean, service_rate
        The mean service time, or its reciprocal. Give one.
    service_cv
        The service time's standard deviation over its mean. Times are gamma distributed, so 1 gives exponential
        and 0 constant times.
    capacity
        The most customers at the station, those in service too. Whoever finds it full is lost.
    arrival_rate
        The rate of Poisson arrivals from outside the network.
    routing
        The probability of going to each named station after service. The remainder leaves the network.
    initial
        Customers present at the start.
    """

    service_mean: float | None = None
    service_rate: float | None = None
    service_cv: float = 1.0
    servers: int = 1
    capacity: int | None = None
    arrival_rate: float = 0.0
    routing: Mapping[str, float] = field(default_factory=dict)
    initial: int = 0

    def __post_init__(self) -> None:
        given = [name for name in ("service_mean", "service_rate") if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError("A station needs exactly one of service_mean and service_rate.")
        check_number(given[0], getattr(self, given[0]))
        check_number("service_cv", self.service_cv, zero=True)
        check_number("arrival_rate", self.arrival_rate, zero=True)
        for name, least in (("servers", 1), ("capacity", 1), ("initial", 0)):
            value = getattr(self, name)
            if isinstance(value, float) and value.is_integer():
                value = int(value)
            if value is not None or name != "capacity":
                object.__setattr__(self, name, doe.whole_number(name, value, least=least))
        if self.servers > MAX_SERVERS:
            raise ValueError(f"servers is {self.servers:,}; the limit is {MAX_SERVERS:,}. Use fewer.")
        if self.capacity is not None and self.initial > self.capacity:
            raise ValueError(f"initial ({self.initial}) is above capacity ({self.capacity}). Lower it.")
        if not isinstance(self.routing, Mapping):
            raise ValueError(f"routing must map station names to probabilities, not {self.routing!r}.")
        for target, probability in self.routing.items():
            check_number(f"The routing probability to {target!r}", probability, zero=True)
        if sum(self.routing.values()) > 1 + 1e-9:
            raise ValueError(f"The routing probabilities {dict(self.routing)} add up to more than 1. Lower them.")
        object.__setattr__(self, "routing", dict(self.routing))
