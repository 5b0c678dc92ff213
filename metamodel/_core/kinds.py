"""Fit or load a metamodel of any kind."""

import os
from dataclasses import replace
from importlib import import_module
from typing import Any

import doe
from metamodel._core import storage
from metamodel._core.base import Fit
from metamodel._core.reading import FactorsOption, read_runs
from metamodel._core.runs import Runs, emit
from metamodel._core.transforms import BOX_COX, Transform, read_transforms

# The package and function that fit each kind. They build on this package, so they are imported on first use.
_POLYNOMIAL = ("metamodel._regression", "fit_polynomial")
_RICHEST = ("metamodel._effects", "fit_richest")
_FLEXIBLE = ("metamodel._flexible", "fit_flexible")
KINDS = {
    "linear": _POLYNOMIAL,
    "interactions": _POLYNOMIAL,
    "quadratic": _POLYNOMIAL,
    "cubic": _POLYNOMIAL,
    "polynomial": _RICHEST,
    "spline": _FLEXIBLE,
    "rbf": _FLEXIBLE,
    "kriging": _FLEXIBLE,
    "auto": _FLEXIBLE,
}


def fit(
    table: Any,
    response: str,
    factors: FactorsOption = None,
    model: Any = "linear",
    block: str | None = None,
    *,
    transform: Transform = None,
    **options: Any,
) -> Any:
    """Fit a metamodel of the column `response`, and return it as a `Fit`.

    Runs that failed or have no response are left out with a warning. Rows with the same ``seed`` are taken to have
    used common random numbers.

    Parameters
    ----------
    factors
        Factors with their limits, which set the coding; or a list of columns, coded by their range. By default the
        columns before ``point`` in a table from `sim.run`, else all the other columns.
    model
        ``"linear"``, ``"interactions"``, ``"quadratic"``, ``"cubic"``, a polynomial's order, or a list of terms such as
        ``["x", "x^2", "x:z"]`` give a `PolynomialFit`; so does ``"polynomial"``, the richest up to a quadratic that the
        runs can test. Or ``"spline"``, ``"rbf"``, ``"kriging"``, ``"auto"``, or a scikit-learn regressor.
    block
        A column of labels, each of which shifts the response by a constant.
    transform
        For the response: ``"log"``, ``"sqrt"``, ``"inverse"``, a power, or ``"box-cox"`` to choose one. A mapping from
        column names to these transforms factors too. Predictions come back in the user's units.
    options
        Those of the kind. Polynomials take ``method``, ``weights``, ``covariance``, ``intercept`` and ``level``.
    """
    polynomial = _fitter(model) is _POLYNOMIAL
    runs = read_runs(table, response, factors, block=block, weights=options.get("weights"))
    runs, choice = transformed(runs, transform, model, options) if polynomial else transformed(runs, transform)
    fitted = fit_runs(runs, model, **options)
    if choice:
        fitted = replace(fitted, method=fitted.method + choice)
    emit(fitted.warnings)
    return fitted


def transformed(
    runs: Runs, transform: Transform, model: Any = None, options: dict[str, Any] | None = None
) -> tuple[Runs, str]:
    """Apply the `transform` option. If Box-Cox chose the power, for the polynomial `model`, a sentence says so."""
    powers = read_transforms(transform, runs.response, runs.factors)
    if powers:
        runs = replace(runs, powers={name: power for name, power in powers.items() if power not in (1, BOX_COX)})
    if powers.get(runs.response) != BOX_COX:
        return runs, ""
    from metamodel._regression.box_cox import with_best_power

    runs, choice = with_best_power(runs, model, options or {})
    return runs, f" {choice}"


def fit_runs(runs: Runs, model: Any, **options: Any) -> Fit:
    """Fit prepared runs. The fit's warnings, which begin with those of the runs, are not emitted."""
    package, function = _fitter(model)
    return getattr(import_module(package), function)(runs, model, **options)


def load(path: str | os.PathLike[str], **options: Any) -> Any:
    """Read a `Fit` that its `save` method wrote."""
    kind, runs, state, told = storage.read(path)
    for package, _ in (_POLYNOMIAL, _FLEXIBLE):
        found = getattr(import_module(package), str(kind), None)
        if isinstance(found, type) and issubclass(found, Fit):
            return replace(found._restore(runs, state, **options), **told)
    raise ValueError(f"{str(path)!r} holds a metamodel of the unknown kind {kind!r}. Upgrade simdoe.")


def _fitter(model: Any) -> tuple[str, str]:
    if isinstance(model, str):
        if model not in KINDS:
            raise ValueError(f"Unknown model {model!r}. {doe.did_you_mean(model, KINDS)}")
        return KINDS[model]
    if hasattr(model, "fit") and hasattr(model, "predict"):
        return _FLEXIBLE
    return _POLYNOMIAL
