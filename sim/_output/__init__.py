"""Output analysis."""

from sim._output.compare import Comparison, compare
from sim._output.steady_state import SteadyState, steady_state

__all__ = ["Comparison", "SteadyState", "compare", "steady_state"]
