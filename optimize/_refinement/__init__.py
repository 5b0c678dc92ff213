"""Add runs or change the metamodel until it passes validation."""

from optimize._refinement.refine import refine_metamodel
from optimize._refinement.refinement import Refinement

__all__ = ["Refinement", "refine_metamodel"]
