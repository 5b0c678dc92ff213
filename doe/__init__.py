"""Factors, designs and their confounding."""

from doe._composite import central_composite
from doe._constraints import Constraint
from doe._design import Design
from doe._factorial import fractional_factorial, full_factorial
from doe._factors import Categorical, Continuous, Factor, Factors, Integer, as_factors
from doe._messages import StudyWarning, did_you_mean, format_estimate, format_setting, whole_number
from doe._space_filling import latin_hypercube
from doe._terms import Term, model_terms

__all__ = [
    "Categorical",
    "Constraint",
    "Continuous",
    "Design",
    "Factor",
    "Factors",
    "Integer",
    "StudyWarning",
    "Term",
    "as_factors",
    "central_composite",
    "did_you_mean",
    "format_estimate",
    "format_setting",
    "fractional_factorial",
    "full_factorial",
    "latin_hypercube",
    "model_terms",
    "whole_number",
]
