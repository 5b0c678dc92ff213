"""The next step of the response-surface method, for experiments that are made by hand."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import doe
import metamodel
import optimize
from simdoe._analysis.curvature import is_curved, stationary_point
from simdoe._analysis.runs import widened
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


def advise(
    fit: Any,
    design: doe.Design,
    effects: metamodel.Effects | None,
    goal: str | float | None,
    *,
    level: float,
    inside: bool,
) -> Advice:
    """Choose the next runs. `effects` are those of a two-level design. With `inside` the runs keep the limits."""
    if _is_path(design):
        return _leave_path(fit, goal)
    is_polynomial = isinstance(fit, metamodel.PolynomialFit)
    curved = is_curved(fit)
    if is_polynomial and not curved and fit.curvature.p < 1 - level:
        return _add_axial_points(fit, design, inside)
    active = effects.active if effects else []
    if is_polynomial and not fit.f.p <= 1 - level and not set(active) & set(fit.terms):
        return _without_effects(fit, design, level)
    stationary = stationary_point(fit)
    if goal is None and stationary is not None and stationary.inside and stationary.kind in ("minimum", "maximum"):
        goal = stationary.kind[:3]
    if goal is None:
        return Advice(
            "choose goal", "For the next settings, give --goal min, --goal max or a target such as --goal 12."
        )
    idle = _idle_factors(fit, active, level) if is_polynomial else {}
    with collected_warnings():
        if idle:
            fit = _with_terms(fit, lambda term: not any(name in idle for name, _ in term.powers))
        best = optimize.on_metamodel(fit, goal=goal, level=level)
    best = replace(best, x=best.x | idle)
    on_edge = [name for name in _at_limits(best.x, fit.factors) if not isinstance(fit.factors[name], doe.Categorical)]
    if is_polynomial and on_edge and isinstance(goal, str):
        advice = _follow_path(fit, best, goal, curved=curved, inside=inside)
    elif not isinstance(goal, str) and abs(best.mean - goal) > max(best.high - best.low, 2e-6 * abs(goal)) / 2:
        reason = f"No setting within the limits is predicted to reach {goal:g}. Plan a design with wider ranges."
        advice = Advice("widen", reason, best=best)
    else:
        advice = _confirm(fit, best, goal, "")
    return replace(advice, idle=tuple(idle))


def confirmed(advice: Advice, fresh: pd.DataFrame, response: str, level: float) -> Advice:
    """Give the result of the confirming runs, if `fresh` holds them."""
    from scipy import stats

    if advice.action != "confirm" or advice.runs is None:
        return advice
    there = fresh[fresh["status"] == "ok"] if "status" in fresh else fresh
    for name, value in advice.runs.table.iloc[:1].to_dict("records")[0].items():
        there = there[there[name] == value]
    values = there[response].dropna()
    if len(values) < 2:
        return advice
    mean, half = values.mean(), stats.t.ppf((1 + level) / 2, len(values) - 1) * values.sem()
    shown, low, high = (doe.format_estimate(value, half) for value in (mean, mean - half, mean + half))
    reason = (
        f"Rely on the {len(values)} fresh runs at the best setting rather than on the prediction. They give "
        f"{response} = {shown} ({100 * level:g} % interval {low} to {high})."
    )
    return replace(advice, action="done", reason=reason, runs=None)


def _is_path(design: doe.Design) -> bool:
    """Tell whether the factors all move together, so that the runs say nothing about a region."""
    coded = design.coded.drop_duplicates()
    if min(coded.shape) < 2 or len(coded) < 4:
        return False
    ordered = coded.sort_values(coded.nunique().idxmax())
    return all(column.is_monotonic_increasing or column.is_monotonic_decreasing for _, column in ordered.items())


def _leave_path(fit: metamodel.Fit, goal: str | float | None) -> Advice:
    where = "the best run"
    if goal is not None:
        values = fit.runs[fit.response].to_numpy()
        place = (values if goal == "min" else -values if goal == "max" else abs(values - goal)).argmin()
        where += f", {doe.format_setting(fit.runs[list(fit.factors)].iloc[[place]].to_dict('records')[0])}"
    reason = f"The runs lie along one path and cannot separate the factors. Plan a new design around {where}."
    return Advice("new design", reason)


def _without_effects(fit: metamodel.PolynomialFit, design: doe.Design, level: float) -> Advice:
    if fit.lack_of_fit.p < 1 - level:
        reason = "The settings differ by more than noise, but not as this metamodel has it. Try --model auto"
        return Advice("change model", f"{reason}, or --categorical for a factor whose numbers are only labels.")
    if np.isnan(fit.f.p) and fit.terms:
        return Advice("replicate", "The runs leave nothing to judge the noise by. Repeat them.", design)
    reason = "The runs do not show that any factor matters. Repeat them, or plan a design with wider ranges."
    return Advice("replicate", reason, design)


def _idle_factors(fit: metamodel.PolynomialFit, effects: list[str], level: float) -> dict[str, Any]:
    """Return the middle of each factor that is in no significant term, since noise alone would set it otherwise."""
    left = [term for term in fit.terms if term in effects] or list(fit.reduce(alpha=1 - level).terms)
    active = {name for term in doe.model_terms(fit.factors, left) for name, _ in term.powers} if left else fit.factors
    return {name: factor.decode([0.0]).tolist()[0] for name, factor in fit.factors.items() if name not in active}


def _with_terms(fit: metamodel.PolynomialFit, wanted: Callable[[doe.Term], bool]) -> metamodel.PolynomialFit:
    factors = fit.factors
    terms = [term.label(list(factors)) for term in doe.model_terms(factors, list(fit.terms)) if wanted(term)]
    return metamodel.fit(fit.runs, fit.response, factors, terms or "linear", fit.block, transform=fit.transform)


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
            whole = doe.optimal(design.factors, model="quadratic", runs=extra, augment=cube, rng=0)
    added = doe.Design.from_table(whole.table.iloc[len(cube) :], design.factors)
    reason += f"Make {len(added)} more runs, then give both files to simdoe fit for a second-order metamodel."
    return Advice("add axial points", reason, added)


def _follow_path(
    fit: metamodel.PolynomialFit, best: optimize.Optimum, goal: str, *, curved: bool, inside: bool
) -> Advice:
    factors = fit.factors
    if inside and curved:
        return _confirm(fit, best, goal, " The setting lies at a limit; --beyond-limits plans runs further out.")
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
    factors = {name: widened(factor, path[name].tolist()) for name, factor in factors.items()}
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
    reason = f"Confirm the setting with the {aim} by {_CONFIRMATIONS} fresh runs, and add --validate FILE.{remark}"
    return Advice("confirm", reason, doe.Design.from_table(pd.DataFrame(setting), fit.factors), best=best)
