"""Penalised B-splines."""

from metamodel._flexible.splines.surface import SplineSmoother
from metamodel._flexible.splines.terms import MOST_POINTS, tune_spline

__all__ = ["MOST_POINTS", "SplineSmoother", "tune_spline"]
