"""Running replications."""

from sim._running.model import Model, ModelError
from sim._running.results import Results
from sim._running.run import run

__all__ = ["Model", "ModelError", "Results", "run"]
