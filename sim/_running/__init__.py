"""Running replications."""

from sim._running.models.command import Command
from sim._running.models.model import Model, ModelError
from sim._running.models.streams import Streams
from sim._running.results import Results
from sim._running.run import run
from sim._running.runner import Runner

__all__ = ["Command", "Model", "ModelError", "Results", "Runner", "Streams", "run"]
