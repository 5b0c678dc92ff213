"""Turn the evidence into a verdict, its reasons in plain words, and the next step."""

from dataclasses import dataclass

import pandas as pd

import doe
from metamodel._validation.accuracy import DEFAULT_SHARE, Sizes
from metamodel._validation.evidence import Evidence

_FINDINGS = {
    "single points": "some points are missed by more than noise explains",
    "level": "the predictions are too high or too low on the whole",
    "scatter": "the errors are larger than noise explains",
    "curvature": "the runs show curvature that it lacks",
    "interaction": "the runs show interactions that it lacks",
}
_LIMITS = {"max_error": "a largest error of {:.3g}", "rmse": "an RMSE of {:.3g}", "r2": "an R² of {:.6g}"}
_STEPS = {
    "none": "Use the metamodel within the region of its runs.",
    "add replications": "Add replications, or make the runs longer, then fit and validate again.",
    "add points": "Add points that fill the gaps, above all where the errors are largest, then fit and validate again.",
    "check simulation": "Check the simulation model and your expectation. A wrong sign often points to a fault in it.",
}
# Where noise is only inferred, a fit that explains less than this could as well be wrong as noisy.
_LEAST_R2 = 0.5


@dataclass(frozen=True)
class Verdict:
    """What to do next, in a word and in a sentence, and why."""

    action: str
    explanation: str
    next_step: str


def judge(
    evidence: Evidence, sizes: Sizes, tests: pd.DataFrame, signs: pd.DataFrame, limits: dict[str, float], level: float
) -> Verdict:
    """Decide by the accuracy if there is one, else by the tests against noise or by the default accuracy."""
    failed = tests[tests["p"] < 1 - level].sort_values("p").index.tolist()
    action, reason = _by_accuracy(evidence, sizes, failed, limits) if limits else _by_default(evidence, sizes, failed)
    sentences = [reason, _figures(evidence, sizes)]
    for finding, text in (("wrong", "opposite to the expected one"), ("unclear", "too weak to check")):
        if terms := signs.index[signs["finding"] == finding].tolist():
            sentences.append(f"The sign of {', '.join(terms)} is {text}.")
    if (signs["finding"] == "wrong").any():
        action = "check simulation"
    opening = "The metamodel is valid." if action == "none" else "The metamodel is not valid."
    step = _other_model(evidence, failed) if action == "change model" else _STEPS[action]
    if action == "none" and not limits and sizes.noise > sizes.signal:
        sentences.append("The check is weak, though: the noise is larger than the differences between the points.")
        step = "Add replications before relying on the metamodel, or state the accuracy that you need."
    elif action == "none" and not limits and not evidence.noise.measured and sizes.rmse > sizes.default_limit:
        step = "Replicate a few points to confirm that the errors are noise. If the model has none, add points instead."
    return Verdict(action, " ".join([opening, *sentences]), step)


def _by_accuracy(evidence: Evidence, sizes: Sizes, failed: list[str], limits: dict[str, float]) -> tuple[str, str]:
    def listed(names: list[str]) -> str:
        return " and ".join(_LIMITS[name].format(limits[name]) for name in names)

    missed = [name for name, limit in limits.items() if sizes.misses(name, limit)]
    hidden = [name for name, limit in limits.items() if sizes.noise > sizes.root_mean_limit(name, limit)]
    if missed and (failed or not evidence.noisy):
        why = f": {_FINDINGS[failed[0]]}" if failed else ""
        return _remedy(evidence, failed), f"It misses the required accuracy, {listed(missed)}{why}."
    doubtful = [name for name, limit in limits.items() if sizes.misses_outright(name, limit)]
    if doubtful and evidence.noisy and not evidence.noise.measured:
        return "add replications", f"It misses {listed(doubtful)}, unless replications show the errors to be noise."
    if missed or hidden:
        return "add replications", f"The runs are too noisy to show the required accuracy, {listed(missed or hidden)}."
    detail = " Its errors are more than noise, but small enough." if failed else ""
    return "none", f"It meets the required accuracy, {listed(list(limits))}.{detail}"


def _by_default(evidence: Evidence, sizes: Sizes, failed: list[str]) -> tuple[str, str]:
    limit = sizes.default_limit
    default = f"the default accuracy, an RMSE of {limit:.3g} ({DEFAULT_SHARE:.0%} of the response's standard deviation)"
    small = sizes.model_error <= limit or abs(evidence.errors).max() <= evidence.noise.rounding
    if not evidence.noisy:
        outcome = f"There is no noise to test against, and it {'meets' if small else 'misses'} {default}."
        return "none" if small else _remedy(evidence, failed), outcome
    if not failed:
        explained = 1 - sizes.rmse**2 / sizes.spread**2 if sizes.spread else 0
        if not evidence.noise.measured and explained < _LEAST_R2:
            return "add replications", "It explains little, and only replications can show whether the rest is noise."
        return "none", "Its errors are no larger than simulation noise explains."
    finding = _FINDINGS[failed[0]].capitalize()
    # A polynomial claims to have the right form. The other kinds only claim to come close.
    if evidence.predictor.polynomial:
        hint = " The error is small, though: state the accuracy that you need if it will do." if small else ""
        return _remedy(evidence, failed), f"{finding}.{hint}"
    if small:
        return "none", f"Its errors are more than noise, but within {default}."
    return _remedy(evidence, failed), f"{finding}, and it misses {default}."


def _remedy(evidence: Evidence, failed: list[str]) -> str:
    if evidence.noise.one_stream and failed and failed[0] == "level":
        return "add replications"
    return "change model" if evidence.predictor.polynomial else "add points"


def _other_model(evidence: Evidence, failed: list[str]) -> str:
    present = set(evidence.predictor.least_squares.terms)
    if set(doe.model_terms(evidence.runs.factors, "quadratic")) - present:
        return "Fit model='quadratic' or model='auto', with the fresh runs added, and validate on new ones."
    return "Fit model='auto' to more points, transform the response or narrow the region, and validate on new runs."


def _rounded(size: float, digits: int) -> str:
    return f"{float(f'{size:.{digits}g}'):g}"


def _figures(evidence: Evidence, sizes: Sizes) -> str:
    points = int(pd.notna(evidence.predicted).sum())
    # An R² just short of 1 must not be rounded up to it.
    r2 = "" if pd.isna(sizes.r2) else ", R² is above 0.9999" if sizes.r2 > 0.9999 else f", R² is {sizes.r2:.4g}"
    text = (
        f"At {points:,} point{'s' * (points > 1)} the RMSE is {_rounded(sizes.rmse, 3)}{r2} "
        f"and the largest error is {_rounded(sizes.max_error, 3)}."
    )
    if not evidence.noisy:
        return text
    source = "Simulation noise" if evidence.noise.measured else "Noise, inferred without replications,"
    return (
        f"{text} {source} alone gives an RMSE of {_rounded(sizes.noise, 2)}, which leaves "
        f"{_rounded(sizes.model_error, 2)} for the metamodel, the noise in its own runs included."
    )
