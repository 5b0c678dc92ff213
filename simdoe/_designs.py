"""The kinds of design that the command line and study files offer by name."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import doe

KINDS: dict[str, Callable[..., doe.Design]] = {
    "auto": doe.plan,
    "one-at-a-time": doe.one_at_a_time,
    "full": doe.full_factorial,
    "fraction": doe.fractional_factorial,
    "plackett-burman": doe.plackett_burman,
    "definitive": doe.definitive_screening,
    "supersaturated": doe.supersaturated,
    "composite": doe.central_composite,
    "box-behnken": doe.box_behnken,
    "optimal": doe.optimal,
    "lhs": doe.latin_hypercube,
    "sobol": doe.sobol,
    "stratified": doe.stratified,
    "random": doe.random_sample,
    "fold-over": doe.fold_over,
}
_OTHER_NAMES = {"ccd": "composite", "pb": "plackett-burman", "dsd": "definitive", "fractional": "fraction"}
_OTHER_NAMES |= {function.__name__.replace("_", "-"): kind for kind, function in KINDS.items()}
# With the kind left open, an option that only one kind has settles it.
_SETTLED_BY = {
    "resolution": "fraction",
    "generators": "fraction",
    "clear": "fraction",
    "alpha": "composite",
    "levels": "full",
    "criterion": "optimal",
}


def kind_meant(kind: str, options: Mapping[str, Any]) -> str:
    """Return the key in `KINDS` for any spelling of a kind."""
    kind = kind.casefold().replace("_", "-").replace(" ", "-")
    kind = _OTHER_NAMES.get(kind, kind)
    if kind not in KINDS:
        raise ValueError(f"Unknown kind of design {kind!r}. {doe.did_you_mean(kind, KINDS)}")
    if kind == "auto":
        return next((_SETTLED_BY[name] for name in options if name in _SETTLED_BY), kind)
    return kind


def build_design(
    kind: str,
    factors: doe.Factors,
    options: Mapping[str, Any],
    *,
    model: str | Sequence[str] | None,
    constraints: Sequence[doe.Constraint],
    rng: np.random.Generator,
) -> doe.Design:
    """Build a design. Each of `options` must suit the kind; the other arguments go to the kinds that can use them."""
    kind, given = kind_meant(kind, options), dict(options)
    if kind == "fold-over":
        if "augment" not in given:
            raise ValueError("A fold-over mirrors earlier runs. Name their file with --augment.")
        factors = given.pop("augment")
    if kind == "auto" and "runs" in given:
        given["max_runs"] = given.pop("runs")
    known = inspect.signature(KINDS[kind]).parameters
    for name in given.keys() - known.keys():
        takers = [other for other, function in KINDS.items() if name in inspect.signature(function).parameters]
        raise ValueError(
            f"{name} does not go with the kind {kind!r}. Remove it, or choose the kind {' or '.join(takers)}."
        )
    if "blocks" in given and "bool" in str(known["blocks"].annotation):
        if given["blocks"] > 2:
            raise ValueError(f"The kind {kind!r} has one or two blocks, not {given['blocks']}. Lower blocks.")
        given["blocks"] = given["blocks"] == 2
    offered = {"model": model, "constraints": list(constraints) or None, "rng": rng}
    given |= {name: value for name, value in offered.items() if name in known and value is not None}
    for name, parameter in list(known.items())[1:]:
        if parameter.default is parameter.empty and name not in given:
            raise ValueError(f"The kind {kind!r} needs {name}. Add it.")
    return KINDS[kind](factors, **given)
