"""Effects, metamodel, validation and next settings from a table of results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations

import pandas as pd

import doe
import metamodel
from simdoe._analysis.next_runs import Advice, advise, confirmed
from simdoe._analysis.runs import Sheet, warn

# Effects compare levels, so they suit planned designs, and not points that are scattered over the region.
_MOST_LEVELS = 5


@dataclass(frozen=True)
class Analysis:
    """All that `simdoe fit` found. `unchecked` says why there is no validation."""

    design: doe.Design
    effects: metamodel.Effects | None
    fit: metamodel.Fit
    validation: metamodel.Validation | None
    unchecked: str
    advice: Advice


def analyse(
    sheet: Sheet,
    response: str,
    *,
    model: str | Sequence[str],
    transform: str | float | None,
    reduce: bool,
    fresh: pd.DataFrame | None,
    accuracy: float | None,
    signs: Mapping[str, str],
    goal: str | float | None,
    inside: bool,
    level: float,
) -> Analysis:
    """Fit the runs, and validate on `fresh` ones if there are any, else by leaving out points."""
    frame, factors, block = sheet.frame, sheet.factors, sheet.block
    if frame[response].nunique() < 2:
        raise ValueError(f"{response!r} has the same value in every run, so there is nothing to fit. Check --response.")
    is_polynomial = not isinstance(model, str) or model not in ("spline", "rbf", "kriging", "auto")
    options = {"level": level} if is_polynomial else {}
    fit = metamodel.fit(frame, response, factors, model, block, transform=transform, **options)
    if reduce:
        if not isinstance(fit, metamodel.PolynomialFit):
            raise ValueError(
                f"--reduce drops terms of a polynomial, and this metamodel is a {fit.model}. Leave it out."
            )
        fit = fit.reduce(alpha=1 - level)

    effects = None
    if fit.runs[list(factors)].nunique().max() <= _MOST_LEVELS:
        try:
            effects = metamodel.effects(frame, response, factors, block=block, level=level, transform=fit.transform)
        except ValueError as error:
            warn(f"There is no table of effects. {error}")

    validation, unchecked = None, ""
    if fresh is not None:
        validation = metamodel.validate(fit, fresh, accuracy=accuracy, signs=signs, level=level)
    else:
        try:
            validation = metamodel.cross_validate(fit, accuracy=accuracy, signs=signs, level=level)
        except ValueError as error:
            if accuracy is not None or signs:
                raise
            unchecked = str(error)
    design = doe.Design.from_table(fit.runs, factors, block=block)
    screened = effects if design.resolution is not None else None
    advice = advise(fit, design, screened, goal, level=level, inside=inside and sheet.declared)
    if screened is not None:
        _doubt_main_effects(screened)
    if fresh is not None:
        advice = confirmed(advice, fresh, response, level)
    return Analysis(design, effects, fit, validation, unchecked, advice)


def _doubt_main_effects(effects: metamodel.Effects) -> None:
    """In a fraction of resolution III, two active factors can make a third look active."""
    names = effects.active_factors
    pairs = {":".join(pair) for pair in permutations(names, 2)}
    doubts = [
        f"{name} = {alias}" for name in names for alias in effects.aliases.get(name, ()) if alias.lstrip("-") in pairs
    ]
    if doubts:
        warn(
            f"An active factor may only stand for the interaction of two others: {doubts[-1]}. simdoe design --kind "
            "fold-over --augment FILE plans the runs that tell."
        )
