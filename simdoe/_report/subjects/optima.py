"""The parts of a page on an optimum, or on a trade-off between several aims."""

from collections.abc import Mapping

import pandas as pd

import optimize
from simdoe._report import cells
from simdoe._report.page import Block, Page, Plot, Section, Table, drawn

_AIMS = {"min": "lowest", "max": "highest"}
_METHODS = {"rsm": "The response-surface method", "search": "A global search"}


def describe_goal(goal: optimize.Goal) -> str:
    """Write a goal as ``lowest, at most 5``."""
    aim = _AIMS[goal.aim] if isinstance(goal.aim, str) else "" if goal.aim is None else f"target {goal.aim:g}"
    limits = (("at least", goal.at_least), ("at most", goal.at_most))
    return ", ".join(filter(None, [aim, *(f"{word} {limit:g}" for word, limit in limits if limit is not None)]))


def headline(best: optimize.Optimum, units: Mapping[str, str]) -> str:
    """Say what the recommended setting achieves."""
    if not best.feasible:
        return best.explanation
    value = cells.with_interval(best.mean, best.low, best.high, best.level, units.get(best.response, ""))
    verb = "is" if best.confirmations else "is predicted to be"
    goal = best.goals.get(best.response)
    if goal is None:
        return f"This is the best compromise found. Its overall desirability, from 0 to 1, {verb} {value}."
    if isinstance(goal.aim, str):
        return f"This setting gives the {_AIMS[goal.aim]} {best.response} found, which {verb} {value}."
    return f"This setting aims at {best.response} = {goal.aim:g}. There {best.response} {verb} {value}."


def answer_blocks(best: optimize.Optimum, units: Mapping[str, str], setting: pd.DataFrame | None = None) -> list[Block]:
    """Give the optimum in words, its setting, and each response if there are several."""
    if not best.feasible:
        return [best.explanation]
    shown = cells.setting_table(best.x, best.factors) if setting is None else setting
    blocks: list[Block] = [headline(best, units), Table("Best setting", shown)]
    if len(best.responses) > 1:
        names = best.responses.index
        more = {"unit": [units.get(name, "") for name in names]} if any(units.get(name) for name in names) else {}
        more["goal"] = [describe_goal(best.goals[name]) for name in names]
        blocks.append(Table("Responses there", cells.estimates(best.responses, "mean", "response", best.level, **more)))
    return blocks


def trust_lines(best: optimize.Optimum) -> list[str]:
    """Say where the optimum's figures come from, and what they do not show."""
    if not best.feasible:
        return []
    if not best.confirmations:
        return ["These figures are a metamodel's predictions. Confirm them with fresh runs."]
    if (best.responses["high"] > best.responses["low"]).any():
        source = f"The figures come from {best.confirmations} fresh runs, so no luck of the search is in them."
    else:
        source = "The model gave the same result whenever a run was repeated, so the figures have no interval."
    if best.method not in _METHODS:
        return [source]
    return [
        source,
        f"It is the best found in {cells.counted(best.evaluations, 'run')}; a better setting is not ruled out.",
    ]


def search_blocks(best: optimize.Optimum, units: Mapping[str, str]) -> list[Block]:
    """Show how the optimum was found."""
    history = best.history
    if best.method not in _METHODS or history.empty:
        return [best.explanation]
    steps = pd.DataFrame(
        {"runs so far": history["calls"].astype(str), "step": history["action"], "why": history["reason"]}
    )
    made = f"{_METHODS[best.method]} made {cells.counted(best.evaluations, 'run')}"
    return [
        f"{made}, of which {best.confirmations} confirm the answer." if best.feasible else f"{made}.",
        Plot("The runs, and the way that the search took.", drawn("optimize", "path", best)),
        Plot("The response as the search went on.", drawn("optimize", "progress", best, units=units)),
        Table("The steps", steps, folded=len(steps) > 25),
    ]


def optimum_page(best: optimize.Optimum, units: Mapping[str, str] | None = None) -> Page:
    """Report on an optimum alone."""
    sections = [Section("Optimisation", search_blocks(best, units or {}))]
    return Page("Optimum", answer_blocks(best, units or {}), trust_lines(best), best.warnings, sections)


def front_page(front: optimize.Front, units: Mapping[str, str] | None = None) -> Page:
    """Report on the settings that no other beats in every aim."""
    if front.table.empty:
        return Page("Trade-off", [front.explanation], warnings=front.warnings)
    picture = Plot(
        "Along the front, one aim improves only at the cost of another.", drawn("optimize", "front", front, units=units)
    )
    table = front.table
    shown = {
        name: [cells.factor_value(x, factor) for x in table[name].tolist()] for name, factor in front.factors.items()
    }
    for name in front.goals:
        rows = zip(table[name], front.low[name], front.high[name], strict=True)
        shown[name] = [cells.with_interval(*row, front.level) for row in rows]
    answer: list[Block] = [front.explanation, Table("The settings on the front", pd.DataFrame(shown))]
    return Page("Trade-off", answer, [], front.warnings, [Section("Optimisation", [picture])])
