"""Effects, metamodel, validation and next settings from a table of results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

import doe
import metamodel
from simdoe._analysis.next_runs import Advice, advise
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
    advice = advise(fit, design, goal, level=level, inside=inside and sheet.declared)
    return Analysis(design, effects, fit, validation, unchecked, advice)
