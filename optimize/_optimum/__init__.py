"""Finding and confirming the best setting."""

from optimize._optimum.confirm import confirm
from optimize._optimum.front import Front
from optimize._optimum.pareto import pareto, pareto_on_metamodel
from optimize._optimum.predicted import on_metamodel
from optimize._optimum.rsm import rsm
from optimize._optimum.search import search
from optimize._problem.goals import Goal
from optimize._problem.optimum import Optimum

__all__ = ["Front", "Goal", "Optimum", "confirm", "on_metamodel", "pareto", "pareto_on_metamodel", "rsm", "search"]
