"""Screening a moderate number of factors with a fraction, axial points and the centre."""

from optimize._screening.factorial.result import FactorialScreening
from optimize._screening.factorial.screen import factorial_screening

__all__ = ["FactorialScreening", "factorial_screening"]
