"""The result of an optimisation, and what fresh runs or a metamodel say about one setting."""

import html
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import doe
from optimize._problem.experiment import agree
from optimize._problem.goals import Goal, Objective, is_number

_HISTORY = ["action", "reason", "calls", "estimate", "setting", "region"]


class Printable:
    """Prints a result as its explanation, a table and its warnings."""

    explanation: str
    warnings: tuple[str, ...]

    def _shown(self) -> pd.DataFrame | None:
        raise NotImplementedError

    def __repr__(self) -> str:
        table = [] if (shown := self._shown()) is None else [shown.to_string(float_format="{:.5g}".format)]
        notes = (f"Warning: {text}" for text in self.warnings if text != self.explanation)
        return "\n".join([self.explanation, *table, *notes])

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>'


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Printable):
    """A recommended setting, and what it achieves.

    Attributes
    ----------
    x
        The setting, by factor. It is empty if none can be recommended; `explanation` then says why.
    mean, low, high
        The mean of `response` at `x` with its interval at `level`, or NaN. They come from the confirmation runs
        alone, so the search's luck is not in them. Without `confirmations` they are a metamodel's prediction.
    response
        The name of the response with an aim, or ``"desirability"`` if there are several.
    responses
        ``mean``, ``low`` and ``high`` of each response with a goal, and its ``desirability`` if there are several aims.
    goals
        The goals by response, with any end of a desirability that was taken from the data.
    evaluations, confirmations
        The model calls in all, and the confirmation runs behind `mean`.
    history
        One row per step: ``action``, ``reason``, the ``calls`` so far, the ``estimate`` of `response` at the step's
        ``setting`` (not confirmed), and the ``region`` that it worked in.
    table
        Every run, as from `sim.run`, with the ``phase`` that made it.
    study
        The Optuna study of `search`.
    """

    x: dict[str, Any]
    mean: float
    low: float
    high: float
    level: float
    response: str
    responses: pd.DataFrame
    goals: dict[str, Goal]
    factors: dict[str, doe.Factor]
    method: str
    evaluations: int
    confirmations: int
    history: pd.DataFrame
    table: pd.DataFrame
    explanation: str
    warnings: tuple[str, ...]
    study: Any = None

    @property
    def feasible(self) -> bool:
        """Whether there is a setting to recommend."""
        return bool(self.x)

    def _shown(self) -> pd.DataFrame | None:
        return self.responses if self.feasible and len(self.responses) > 1 else None


@dataclass(frozen=True)
class Estimate:
    """Each response's mean at one setting, from `runs` runs, or from a metamodel if there are none.

    The limits are compared with one-sided intervals, and the desirability with ones that hold for all aims at once.
    """

    means: NDArray
    interval: NDArray
    one_sided: NDArray
    joint: NDArray
    runs: int = 0

    @classmethod
    def of_runs(cls, values: NDArray, objective: Objective, level: float, *, exact: bool = False) -> "Estimate":
        ends = np.array([values[0], values[0]])
        plain, one_sided, joint = (ends if exact else _interval(values, each) for each in levels(objective, level))
        return cls(values[0] if agree(values, values[0]) else values.mean(axis=0), plain, one_sided, joint, len(values))

    def doubts(self, objective: Objective) -> list[str]:
        """Warnings for the limits that the means keep, but not beyond doubt."""
        return [
            f"{objective.names[column]!r} is estimated at {self.means[column]:.4g}, too near its limit of {limit:g} "
            "to be sure that it keeps it. More runs would tell."
            for column, sign, limit in objective.limits
            if not sign * (self.one_sided[int(sign < 0), column] - limit) >= 0
        ]


def levels(objective: Objective, level: float) -> tuple[float, float, float]:
    """The two-sided levels of an `Estimate`'s intervals."""
    return level, max(2 * level - 1, 0.01), 1 - (1 - level) / len(objective.aims)


def _interval(values: NDArray, level: float) -> NDArray:
    """A t interval, stretched on the side of the longer tail by Johnson's correction for skewness."""
    from scipy.special import ndtri, stdtrit

    count, means = len(values), values.mean(axis=0)
    if count < 2:
        return np.full((2, len(means)), np.nan)
    if agree(values, values[0]):
        return np.array([values[0], values[0]])
    spreads = values.std(axis=0, ddof=1)
    cubes = (((values - means) / np.where(spreads > 0, spreads, 1)) ** 3).sum(axis=0)
    skewness = cubes * count / ((count - 1) * max(count - 2, 1))
    stretch = skewness * (2 * ndtri((1 + level) / 2) ** 2 + 1) / (6 * math.sqrt(count))
    multiple = stdtrit(count - 1, (1 + level) / 2)
    multiples = np.array([np.minimum(stretch, 0) - multiple, np.maximum(stretch, 0) + multiple])
    return means + multiples * spreads / math.sqrt(count)


def recommendation(
    objective: Objective, setting: Mapping[str, Any], estimate: Estimate, notes: Iterable[str], **fields: Any
) -> Optimum:
    """The result for a setting that keeps the limits."""
    level, names = fields["level"], objective.names
    mean = float(objective.value(estimate.means[None])[0])
    low, high = objective.value_range(*estimate.joint)
    responses = pd.DataFrame({"mean": estimate.means, "low": estimate.interval[0], "high": estimate.interval[1]}, names)
    if objective.several:
        each = objective.desirabilities(estimate.means[None])[0]
        responses["desirability"] = pd.Series(each, [names[column] for column in objective.aims])
    mean_text, low_text, high_text = (doe.format_estimate(value, (high - low) / 2) for value in (mean, low, high))
    interval = f" ({100 * level:g} % interval {low_text} to {high_text})" if high > low else ""
    source = f"from {estimate.runs} fresh run{'s' * (estimate.runs > 1)}"
    explanation = (
        f"At {doe.format_setting(setting)}, {objective.label} is {mean_text}{interval}, "
        f"{source if estimate.runs else 'as predicted by the metamodel and not yet confirmed by runs'}."
    )
    found = [*notes, *estimate.doubts(objective), *objective.guesses(), *_shortfalls(objective, estimate)]
    figures: dict[str, Any] = {"mean": mean, "low": low, "high": high, "confirmations": estimate.runs}
    return _build(objective, found, x=dict(setting), responses=responses, explanation=explanation, **figures, **fields)


def refusal(objective: Objective, explanation: str, notes: Iterable[str], **fields: Any) -> Optimum:
    """The result when there is nothing to recommend."""
    responses = pd.DataFrame(math.nan, list(objective.completed), ["mean", "low", "high"])
    figures: dict[str, Any] = {"mean": math.nan, "low": math.nan, "high": math.nan, "confirmations": 0}
    return _build(
        objective, [explanation, *notes], x={}, responses=responses, explanation=explanation, **figures, **fields
    )


def _build(objective: Objective, found: Sequence[str], *, history: Sequence[dict] = (), **fields: Any) -> Optimum:
    return Optimum(
        response=objective.label,
        goals=objective.completed,
        history=pd.DataFrame(history, columns=_HISTORY),
        warnings=tuple(dict.fromkeys(found)),
        **fields,
    )


def _shortfalls(objective: Objective, estimate: Estimate) -> list[str]:
    if objective.several:
        each = objective.desirabilities(estimate.means[None])[0]
        return [
            f"{objective.names[column]!r} is no better than its worst value, so the desirability is 0. "
            "Relax the goals, or widen the factors' ranges."
            for column, desirability in zip(objective.aims, each, strict=True)
            if desirability == 0
        ]
    column = objective.aims[0]
    # The search's own error is about as large as the confirmation's, so only a wider miss is worth a word.
    reach = np.nan_to_num(np.ptp(estimate.interval[:, column])) + 1e-3 * objective.scales[column]
    if is_number(objective.aim) and abs(estimate.means[column] - objective.aim) > reach:
        return [f"{objective.label!r} misses its target of {objective.aim:g}, which may be out of reach."]
    return []


def announce(found: Iterable[str]) -> None:
    """Emit a result's warnings at the line that called the public function."""
    for text in found:
        warnings.warn(text, doe.StudyWarning, stacklevel=3)
