"""Running replications."""

from sim._running.model import Model, ModelError
from sim._running.results import Results
from sim._running.run import Runner, run
from sim._running.seeds import Streams

__all__ = ["Model", "ModelError", "Results", "Runner", "Streams", "run"]
