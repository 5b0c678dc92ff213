"""Validation of metamodels, and what they say about each factor."""

from metamodel._validation.sensitivity import profiles, sobol
from metamodel._validation.validate import Validation, cross_validate, validate

__all__ = ["Validation", "cross_validate", "profiles", "sobol", "validate"]
