"""Splines, radial bases, kriging and foreign regressors."""

from typing import Any

from metamodel._core.base import Fit
from metamodel._core.runs import Runs
from metamodel._flexible.auto import fit_auto
from metamodel._flexible.fits import SMOOTH_KINDS, KrigingFit, RadialFit, SplineFit
from metamodel._flexible.foreign import RegressorFit

__all__ = ["KrigingFit", "RadialFit", "RegressorFit", "SplineFit"]


def fit_flexible(runs: Runs, model: Any, **options: Any) -> Fit:
    """Fit any metamodel but a polynomial."""
    if not isinstance(model, str):
        return RegressorFit._build(runs, model, options)
    return fit_auto(runs, options) if model == "auto" else SMOOTH_KINDS[model]._build(runs, options)
