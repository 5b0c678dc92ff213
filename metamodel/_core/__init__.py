"""What every metamodel shares."""

from metamodel._core.base import Fit
from metamodel._core.kinds import fit, load

__all__ = ["Fit", "fit", "load"]
