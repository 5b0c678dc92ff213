"""A model, and what can come of running it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

from sim._output.batches import Batches

OWN_COLUMNS = ("point", "replication", "seed", "status")


class ModelError(RuntimeError):
    """The model failed, so there is nothing to analyse."""


@dataclass(frozen=True)
class Model:
    """A model function with options. Wherever a model is asked for, the bare function will do too.

    Parameters
    ----------
    fixed
        Keyword arguments that stay the same in every run.
    outputs
        The outputs to keep, if not all. The others are neither checked nor stored.
    derived
        Further responses, each a function of one mapping that holds the run's arguments and its outputs' means
        after warm-up. A ratio of two means, such as time in the system by Little's law, belongs here.
    version
        Any text that changes when the model does. A run store then relies on it instead of reading the code.
    """

    function: Callable[..., Any]
    _: KW_ONLY
    fixed: Mapping[str, Any] = field(default_factory=dict)
    outputs: Sequence[str] | None = None
    derived: Mapping[str, Callable[[Mapping[str, Any]], float]] = field(default_factory=dict)
    version: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"A model must be a function, not {self.function!r}. Pass it without calling it.")
        if isinstance(self.outputs, str):
            object.__setattr__(self, "outputs", [self.outputs])
        if self.outputs is not None and not len(self.outputs):
            raise ValueError("outputs is empty. Name at least one, or leave it out to keep them all.")
        for name, derive in self.derived.items():
            if not callable(derive):
                raise ValueError(f"The derived response {name!r} must be a function of a mapping, not {derive!r}.")


@dataclass(frozen=True)
class Failure:
    """Why a run has no result.

    `cause` is one line, and `detail` the user's traceback or the end of a command's error output. `timeout` is the
    limit that the run exceeded, if that is the cause. A `misnamed` response is a fault of the study, not the model.
    """

    cause: str
    detail: str = ""
    timeout: float | None = None
    misnamed: bool = False


class RunFailed(ModelError):
    """Raised inside a run that already knows how to describe its failure."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(f"{failure.cause}\n{failure.detail}".rstrip())
        self.failure = failure


Outputs = dict[str, float | Batches]
Outcome = Outputs | Failure
Task = tuple[Mapping[str, Any], int]


def did_you_mean(name: object, known: Iterable[object]) -> str:
    import doe  # Not at the top, since workers start faster without it.

    return doe.did_you_mean(name, known)


def timed_out(seconds: float) -> Failure:
    return Failure(f"timed out after {seconds:g} s", timeout=seconds)


def positive(name: str, value: Any) -> float:
    """Return an option as a float, or say why it is no positive number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}.")
    return float(value)
