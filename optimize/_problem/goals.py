"""What is wanted of each response, and how several wishes become one number."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

import doe

# Per unit of a response's range. It outweighs what breaking a limit usually gains.
_PENALTY = 5


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class Goal:
    """What is wanted of the mean of one response.

    Parameters
    ----------
    aim
        ``"min"``, ``"max"``, a target value, or None if the response only has to stay within limits.
    at_least, at_most
        Limits that a recommended setting must keep.
    worst, best
        With several aims, the values at which this response's desirability is 0 and 1. A target is its own best
        value, and its `worst` is a pair, one on each side.
    weight
        This response's share in the geometric mean of the desirabilities, relative to the others.
    """

    aim: str | float | None = None
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None
    worst: Any = None
    best: float | None = None
    weight: float = 1

    def __post_init__(self) -> None:
        if not (self.aim is None or is_number(self.aim) or (isinstance(self.aim, str) and self.aim in ("min", "max"))):
            raise ValueError(f"A goal must be 'min', 'max' or a target number, not {self.aim!r}.")
        for name in ("at_least", "at_most", "best"):
            if getattr(self, name) is not None and not is_number(getattr(self, name)):
                raise ValueError(f"{name} must be a finite number, not {getattr(self, name)!r}.")
        if not is_number(self.weight) or self.weight <= 0:
            raise ValueError(f"weight must be a number above 0, not {self.weight!r}.")
        if self.at_least is not None and self.at_most is not None and self.at_least >= self.at_most:
            raise ValueError(
                f"at_least ({self.at_least}) must be below at_most ({self.at_most}). For one value, make it the aim."
            )
        if self.aim is None and self.at_least is None and self.at_most is None:
            raise ValueError("A goal needs an aim or a limit, such as Goal('min') or Goal(at_most=5).")
        self._check_scale()

    def _check_scale(self) -> None:
        aim, worst, best = self.aim, self.worst, self.best
        if aim is None:
            if worst is not None or best is not None:
                raise ValueError("worst and best scale an aim. Give one, or use at_least and at_most for limits.")
        elif isinstance(aim, str):
            if worst is not None and not is_number(worst):
                raise ValueError(f"worst must be a finite number for the aim {aim!r}, not {worst!r}.")
            if worst is not None and best is not None and (worst <= best if aim == "min" else worst >= best):
                side = "above" if aim == "min" else "below"
                raise ValueError(f"For the aim {aim!r}, worst ({worst}) must lie {side} best ({best}).")
        elif best is not None and best != aim:
            raise ValueError(f"The target {aim} is its own best value. Leave out best={best}.")
        elif worst is not None:
            pair = isinstance(worst, tuple | list) and len(worst) == 2 and all(map(is_number, worst))
            if not pair or not worst[0] < aim < worst[1]:
                raise ValueError(f"worst must be a pair of values below and above the target {aim}, not {worst!r}.")
            object.__setattr__(self, "worst", tuple(worst))


Goals: TypeAlias = str | float | Goal | Mapping[str, str | float | Goal]


class Objective:
    """The goals, applied to arrays of mean responses that have one column per goal."""

    def __init__(self, goal: Goals, response: str | None = None) -> None:
        if isinstance(goal, Mapping) and response is not None:
            raise ValueError(f"goal already names its responses. Leave out response={response!r}.")
        wishes: Mapping[Any, Any] = goal if isinstance(goal, Mapping) else {response: goal}
        self.names: list[Any] = list(wishes)
        self.goals = [wish if isinstance(wish, Goal) else Goal(wish) for wish in wishes.values()]
        self.aims = [column for column, wish in enumerate(self.goals) if wish.aim is not None]
        if not self.aims:
            raise ValueError("No response has an aim. Give at least one 'min', 'max' or a target value.")
        self.limits = [
            (column, sign, limit)
            for column, wish in enumerate(self.goals)
            for sign, limit in ((1, wish.at_least), (-1, wish.at_most))
            if limit is not None
        ]
        self.several = len(self.aims) > 1
        self.aim: Any = self.goals[self.aims[0]].aim
        # Then only differences between settings matter, and not the level of any response.
        self.comparative = not self.several and not self.limits and isinstance(self.aim, str)
        self.scales = np.ones(len(self.goals))
        self._ranges: NDArray | None = None

    def bind(self, responses: Sequence[str]) -> None:
        """Check the goals against the responses that there are."""
        if self.names == [None]:
            if len(responses) > 1:
                listed = ", ".join(map(repr, responses))
                raise ValueError(f"There are several responses: {listed}. Name one with response=, or in goal.")
            self.names = list(responses)
        for name in self.names:
            if name not in responses:
                raise ValueError(f"There is no response {name!r}. {doe.did_you_mean(name, responses)}")

    def calibrate(self, values: NDArray) -> None:
        """Take each response's scale, and any end of a desirability that was not given, from the first values."""
        if self._ranges is not None or not len(values):
            return
        low, high = values.min(axis=0), values.max(axis=0)
        self.scales = np.where(high > low, high - low, np.where(high != 0, np.abs(high), 1.0))
        self._ranges = np.array([low, high])

    @property
    def unscaled(self) -> list[int]:
        """The columns whose desirability lacks an end."""
        aims = ((column, self.goals[column]) for column in self.aims if self.several)
        return [
            column for column, goal in aims if goal.worst is None or (goal.best is None and isinstance(goal.aim, str))
        ]

    def guesses(self) -> list[str]:
        """Warnings for the desirabilities whose ends came from the data."""
        return [
            f"The desirability of {self.names[column]!r} runs from 0 at "
            f"{' and '.join(f'{end:.4g}' for end in np.atleast_1d(full.worst))} to 1 at "
            f"{full.aim if full.best is None else full.best:.4g}, a range taken from the data. "
            "The compromise depends on it, so give its goal a worst and a best value."
            for column in self.unscaled
            for full in [self._completed(column)]
        ]

    @property
    def completed(self) -> dict[str, Goal]:
        """The goals by response, with the ends of the desirabilities filled in."""
        guessed = self.unscaled if self._ranges is not None else []
        goals = (self._completed(column) if column in guessed else goal for column, goal in enumerate(self.goals))
        return {name: goal for name, goal in zip(self.names, goals, strict=True) if name is not None}

    def _completed(self, column: int) -> Goal:
        goal, span = self.goals[column], self.scales[column]
        if column not in self.unscaled:
            return goal
        assert self._ranges is not None and goal.aim is not None
        low, high = self._ranges[:, column]
        if not isinstance(goal.aim, str):
            reach = max(high - goal.aim, goal.aim - low, span / 2)
            return replace(goal, worst=(goal.aim - reach, goal.aim + reach))
        sign, good, bad = (1, high, low) if goal.aim == "max" else (-1, low, high)
        best = good if goal.best is None else goal.best
        worst = bad if goal.worst is None else goal.worst
        if sign * (best - worst) <= 0:
            worst, best = (best - sign * span, best) if goal.worst is None else (worst, worst + sign * span)
        return replace(goal, worst=float(worst), best=float(best))

    def _ramps(self, means: NDArray) -> NDArray:
        """Each aim's desirability, continued below 0 so that a search can find its way out."""
        ramps = []
        for column in self.aims:
            goal, mean = self._completed(column), means[:, column]
            if isinstance(goal.aim, str):
                ramp = (mean - goal.worst) / (goal.best - goal.worst)
                # A best value that was only guessed must not stop the search for a better one.
                ramps.append(ramp if self.goals[column].best is None else np.minimum(ramp, 1))
            else:
                ramps.append(np.minimum(*((mean - end) / (goal.aim - end) for end in goal.worst)))
        return np.column_stack(ramps)

    def _geometric_mean(self, ramps: NDArray) -> NDArray:
        weights = np.array([self.goals[column].weight for column in self.aims], dtype=float)
        return (np.maximum(ramps, 0) ** (weights / weights.sum())).prod(axis=1)

    def desirabilities(self, means: NDArray) -> NDArray:
        """One column per aim, from 0 to 1."""
        return np.clip(self._ramps(means), 0, 1)

    def value(self, means: NDArray) -> NDArray:
        """What is reported: the one response with an aim, or the overall desirability."""
        return self._geometric_mean(self.desirabilities(means)) if self.several else means[:, self.aims[0]]

    def loss(self, means: NDArray) -> NDArray:
        """What is minimised."""
        if self.several:
            ramps = self._ramps(means)
            return -self._geometric_mean(ramps) - np.minimum(ramps, 0).sum(axis=1)
        mean = means[:, self.aims[0]]
        if isinstance(self.aim, str):
            return mean if self.aim == "min" else -mean
        return (mean - self.aim) ** 2

    def costs(self, means: NDArray) -> NDArray:
        """One column per aim, in units of the response's range. Less is better."""
        columns = []
        for column in self.aims:
            aim, mean = self.goals[column].aim, means[:, column]
            columns.append(mean if aim == "min" else -mean if aim == "max" else np.abs(mean - aim))
        return np.column_stack(columns) / self.scales[self.aims]

    def merit(self, means: NDArray) -> NDArray:
        """The loss with a penalty for broken limits, for methods that need one number per run. Less is better."""
        loss = self.loss(means) if self.several else self.costs(means)[:, 0]
        return loss + _PENALTY * np.sqrt(violation(self.slack(means)))

    def worsen(self, means: NDArray, amounts: NDArray) -> NDArray:
        """Move each response with an aim in the unwanted direction."""
        worse = means.copy()
        for column in self.aims:
            aim = self.goals[column].aim
            upwards = aim == "min" if isinstance(aim, str) else means[:, column] >= aim
            worse[:, column] += np.where(upwards, 1, -1) * amounts[:, column]
        return worse

    def value_range(self, lows: NDArray, highs: NDArray) -> tuple[float, float]:
        """The least and the greatest reported value while each response stays within its interval."""
        if not self.several:
            return float(lows[self.aims[0]]), float(highs[self.aims[0]])
        peaks = [goal.aim if is_number(goal.aim) else low for goal, low in zip(self.goals, lows, strict=True)]
        each = self.desirabilities(np.array([lows, highs, np.clip(np.array(peaks), lows, highs)]))
        low, high = self._geometric_mean(np.array([each.min(axis=0), each.max(axis=0)]))
        return float(low), float(high)

    def slack(self, means: NDArray, margins: NDArray | float = 0.0) -> NDArray:
        """One column per limit: the room that is left beyond each response's margin, negative if there is none."""
        margins = np.broadcast_to(margins, means.shape)
        room = np.empty((len(means), len(self.limits)))
        for place, (column, sign, limit) in enumerate(self.limits):
            room[:, place] = (sign * (means[:, column] - limit) - margins[:, column]) / self.scales[column]
        return room

    def order(self, means: NDArray, margins: NDArray | float = 0.0) -> NDArray:
        """The rows from best to worst."""
        return np.lexsort((self.loss(means), violation(self.slack(means, margins))))

    def broken(self, means: NDArray) -> list[str]:
        """Describe each limit that one row of means does not keep."""
        return [
            f"{self.names[column]!r} is {means[column]:.4g}, {'below' if sign > 0 else 'above'} its limit of {limit:g}"
            for column, sign, limit in self.limits
            if sign * (means[column] - limit) < 0
        ]

    @property
    def label(self) -> str:
        """The name of the reported value."""
        return "desirability" if self.several else str(self.names[self.aims[0]] or "the response")


def violation(slack: NDArray) -> NDArray:
    """How far each row is from keeping all limits. Squares make the middle best where two limits conflict."""
    return (np.minimum(slack, 0) ** 2).sum(axis=1)
