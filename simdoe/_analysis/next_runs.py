"""The next step of the response-surface method, for experiments that are made by hand."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import doe
import metamodel
import optimize
from simdoe._messages import collected_warnings

_CONFIRMATIONS = 4
_PATH_STEPS = np.arange(0, 6) * 0.75
_RIDGE_STEPS = np.array([0, 0.5, 1, 1.25, 1.5, 2])
_WORDS = {"min": "lowest", "max": "highest"}


@dataclass(frozen=True)
class Advice:
    """What to run next and why. `best` is the metamodel's optimum within the region, which no run has confirmed."""

    action: str
    reason: str
    runs: doe.Design | None = None
    in_order: bool = False
    best: optimize.Optimum | None = None
    idle: tuple[str, ...] = ()


def advise(fit: Any, design: doe.Design, goal: str | float | None, *, level: float, inside: bool) -> Advice:
    """Choose the next runs. With `inside` they keep the factors' limits."""
    is_polynomial = isinstance(fit, metamodel.PolynomialFit)
    curved = not is_polynomial or any("^" in term for term in fit.terms)
    if is_polynomial and not curved and fit.curvature.p < 1 - level:
        return _add_axial_points(fit, design, inside)
    if is_polynomial and not fit.f.p <= 1 - level:
        reason = "The runs do not show that any factor matters. Repeat them, or plan a design with wider ranges."
        return Advice("replicate", reason, design)
    stationary = _stationary(fit) if is_polynomial and curved else None
    if goal is None and stationary is not None and stationary.kind in ("minimum", "maximum"):
        goal = stationary.kind[:3]
    if goal is None:
        return Advice(
            "choose goal", "For the next settings, give --goal min, --goal max or a target such as --goal 12."
        )
    idle = _idle_factors(fit, level) if is_polynomial else {}
    with collected_warnings():
        if idle:
            fit = _with_terms(fit, lambda term: not any(name in idle for name, _ in term.powers))
        best = optimize.on_metamodel(fit, goal=goal, level=level)
    best = replace(best, x=best.x | idle)
    on_edge = [name for name in _at_limits(best.x, fit.factors) if not isinstance(fit.factors[name], doe.Categorical)]
    if is_polynomial and on_edge and isinstance(goal, str):
        advice = _follow_path(fit, best, goal, curved=curved, inside=inside)
    else:
        advice = _confirm(fit, best, goal, "")
    return replace(advice, idle=tuple(idle))


def _idle_factors(fit: metamodel.PolynomialFit, level: float) -> dict[str, Any]:
    """Return the middle of each factor that is in no significant term, since noise alone would set it otherwise."""
    left = list(fit.reduce(alpha=1 - level).terms)
    active = {name for term in doe.model_terms(fit.factors, left) for name, _ in term.powers} if left else fit.factors
    return {name: factor.decode([0.0]).tolist()[0] for name, factor in fit.factors.items() if name not in active}


def _with_terms(fit: metamodel.PolynomialFit, wanted: Callable[[doe.Term], bool]) -> metamodel.PolynomialFit:
    factors = fit.factors
    terms = [term.label(list(factors)) for term in doe.model_terms(factors, list(fit.terms)) if wanted(term)]
    return metamodel.fit(fit.runs, fit.response, factors, terms or "linear", fit.block, transform=fit.transform)


def _stationary(fit: metamodel.PolynomialFit) -> metamodel.Canonical | None:
    try:
        return fit.canonical()
    except ValueError:
        return None


def _at_limits(setting: dict[str, Any], factors: dict[str, doe.Factor]) -> list[str]:
    return [name for name, factor in factors.items() if abs(factor.encode([setting[name]])[0]) > 1 - 1e-6]


def _add_axial_points(fit: metamodel.PolynomialFit, design: doe.Design, inside: bool) -> Advice:
    reason = f"The centre points show curvature (p = {fit.curvature.p:.2g}), so a plane will not do. "
    cube = doe.Design.from_table(design.table, design.factors)
    with collected_warnings():
        try:
            whole = doe.central_composite(design.factors, augment=cube, inside=inside)
        except ValueError:
            terms = len(doe.model_terms(design.factors, "quadratic"))
            extra = max(terms + 4 - len(cube.table.drop_duplicates()), 2 * len(design.factors))
            whole = doe.optimal(design.factors, model="quadratic", runs=len(cube) + extra, augment=cube, rng=0)
    added = doe.Design.from_table(whole.table.iloc[len(cube) :], design.factors)
    reason += f"Make {len(added)} more runs, then give both files to simdoe fit for a second-order metamodel."
    return Advice("add axial points", reason, added)


def _follow_path(
    fit: metamodel.PolynomialFit, best: optimize.Optimum, goal: str, *, curved: bool, inside: bool
) -> Advice:
    factors = fit.factors
    if inside and curved:
        return _confirm(fit, best, goal, " It lies at a limit; --beyond-limits plans runs further out.")
    if inside:
        # The straight way from the centre to the best corner or edge.
        end = pd.DataFrame([best.x])
        shares = np.linspace(0, 1, len(_PATH_STEPS) - 1)
        path = pd.DataFrame({name: _towards(factor, end[name], shares) for name, factor in factors.items()})
        ending = "They end at the factors' limits; --beyond-limits goes further."
    else:
        levels = {name: best.x[name] for name, factor in factors.items() if isinstance(factor, doe.Categorical)}
        reach = np.linalg.norm(doe.Design.from_table(fit.runs, factors).coded.drop(columns=list(levels)), axis=1).max()
        steps = _RIDGE_STEPS * min(reach, 1.5) if curved else _PATH_STEPS
        with collected_warnings():
            # Interactions mean little far outside the runs.
            line = fit if curved else _with_terms(fit, lambda term: term.degree == 1)
            path = line.ascent(goal, distances=steps, at=levels)[list(factors)]
        path = pd.DataFrame({name: _rounded(factor, path[name]) for name, factor in factors.items()})
        ending = "They go beyond the runs so far, so check that each is safe and possible."
    runs = doe.Design.from_table(path.drop_duplicates(), factors)
    way = "ridge" if curved else f"path of steepest {'ascent' if goal == 'max' else 'descent'}"
    reason = (
        f"The {_WORDS[goal]} {fit.response} lies at the edge of the region. Make {len(runs)} runs along the {way}, in "
        f"order, until it stops improving, then plan a new design around the best one. {ending}"
    )
    return Advice("follow path", reason, runs, in_order=True, best=best)


def _towards(factor: doe.Factor, end: pd.Series, shares: np.ndarray) -> Any:
    if isinstance(factor, doe.Categorical):
        return end.tolist() * len(shares)
    return _rounded(factor, factor.decode(shares * factor.encode(end)[0]))


def _rounded(factor: doe.Factor, values: Any) -> Any:
    """Keep as many digits as someone can set by hand: about a thousandth of the range."""
    if isinstance(factor, doe.Categorical):
        return list(values)
    values = np.asarray(values, dtype=float)
    if isinstance(factor, doe.Integer):
        return np.round(values).astype(np.int64)
    if factor.log:
        near = np.array([float(f"{value:.4g}") for value in values])
    else:
        near = np.round(values, 3 - int(np.floor(np.log10(factor.high - factor.low))))
    within = (values >= factor.low) & (values <= factor.high)
    return np.where(within, np.clip(near, factor.low, factor.high), near)


def _confirm(fit: metamodel.Fit, best: optimize.Optimum, goal: str | float, remark: str) -> Advice:
    setting = {name: _rounded(factor, [best.x[name]] * _CONFIRMATIONS) for name, factor in fit.factors.items()}
    aim = f"{_WORDS[goal]} {fit.response}" if isinstance(goal, str) else f"{fit.response} nearest to {goal:g}"
    reason = f"Confirm the setting with the {aim} by {_CONFIRMATIONS} fresh runs.{remark}"
    return Advice("confirm", reason, doe.Design.from_table(pd.DataFrame(setting), fit.factors), best=best)
