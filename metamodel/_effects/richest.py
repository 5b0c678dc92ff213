"""The richest polynomial that the runs can test."""

import math
from dataclasses import replace
from typing import Any

import doe
from metamodel._core.runs import Runs
from metamodel._effects import terms
from metamodel._effects.estimation import estimate_effects
from metamodel._effects.result import Effects
from metamodel._effects.selection import select_terms
from metamodel._regression.columns import MAX_COLUMNS, Layout
from metamodel._regression.polynomial import PolynomialFit, fit_polynomial
from metamodel._regression.tables import shorten

_MOST_POINTS = 1000


def fit_richest(runs: Runs, model: str, **options: Any) -> PolynomialFit:
    """Fit a quadratic, else interactions, with a degree of freedom to spare; else the terms that screening finds."""
    run, corners = terms.as_run(runs)
    base, names = Layout(run.data, ()), run.names
    runs = replace(runs, warnings=run.data.warnings)
    mains = terms.interactions(names, 1)
    if math.comb(len(names), 2) < min(len(runs.counts), MAX_COLUMNS):
        crossed = mains + terms.interactions(names, 2)
        bends = terms.squares(base.data)
        for name, chosen in (("quadratic", crossed + bends), ("interactions", crossed)):
            # A three-level design without squares would pass its curvature off as noise.
            suits = bool(bends) if name == "quadratic" else len(names) > 1 and (corners is not None or not bends)
            if suits and terms.estimable(base, chosen, spare=1):
                return _fit(runs, name, [term.label(names) for term in chosen], options)

    labels, found = [term.label(names) for term in mains], _screen(run, two_level=corners is not None)
    models = (list(dict.fromkeys(labels + found.terms)), found.terms)
    usable = (each for each in models if each and terms.estimable(base, doe.model_terms(runs.factors, each), spare=1))
    chosen_labels = next(usable, labels)
    if chosen_labels == labels:
        return _fit(runs, "linear", labels, options)
    fitted = _fit(runs, "polynomial", chosen_labels, options)
    full = {label: [a for a in found.aliases.get(label, []) if not terms.is_partial([a])] for label in chosen_labels}
    doubtful = [f"{label} = {listed[0]}" for label, listed in full.items() if listed and label not in labels]
    notes = [f"These terms could as well be their aliases: {shorten(doubtful, 6)}. Add runs that separate them."]
    return replace(
        fitted,
        method=f"{fitted.method} The terms were chosen from these same runs, which the p values ignore.",
        warnings=(*fitted.warnings, *(notes if doubtful else [])),
    )


def _screen(run: Layout, *, two_level: bool) -> Effects:
    """Take a regular fraction's effects; where terms are partly aliased, select among them if the design is small."""
    data = run.data
    found = estimate_effects(data, 2)
    regular = two_level and not any(map(terms.is_partial, found.aliases.values()))
    small = len(run.columns) + 3 <= len(data.counts) <= _MOST_POINTS
    if regular or not small or "probability" in found.table or any(len(each) > 2 for each in run.levels.values()):
        return found
    return select_terms(data, None, found.level)


def _fit(runs: Runs, name: str, labels: list[str], options: dict[str, Any]) -> PolynomialFit:
    return replace(fit_polynomial(runs, labels, **options), model=name)
