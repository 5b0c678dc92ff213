"""Splines, radial bases, kriging and foreign regressors."""

from typing import Any

from metamodel._core.base import Fit
from metamodel._core.runs import Runs
from metamodel._flexible.fits import KrigingFit, RadialFit, SmoothFit, SplineFit

__all__ = ["KrigingFit", "SplineFit"]

SMOOTH_KINDS: dict[str, type[SmoothFit]] = {"spline": SplineFit, "rbf": RadialFit, "kriging": KrigingFit}


def fit_flexible(runs: Runs, model: Any, **options: Any) -> Fit:
    """Fit any metamodel but a polynomial."""
    return SMOOTH_KINDS[model]._build(runs, options)
