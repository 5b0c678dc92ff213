"""A model, and one call of it."""

import inspect
import reprlib
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import doe
from sim._output.batches import Batches
from sim._running.seeds import RANDOM_ARGUMENTS

_OWN_FOLDER = Path(__file__).parents[1]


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


@dataclass(frozen=True)
class Failure:
    """Why a run has no result: `cause` in one line, and `where` in the user's code."""

    cause: str
    where: str = ""


Outputs = dict[str, float | Batches]


def random_arguments(model: Model, factors: Iterable[str]) -> tuple[str, ...]:
    """Check that the function takes these factors, and return which of rng, seed and streams it names."""
    try:
        signature = inspect.signature(model.function)
    except (TypeError, ValueError):
        return ()
    parameters = {
        name: parameter
        for name, parameter in signature.parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }
    given = [*factors, *model.fixed]
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in signature.parameters.values())
    for name in given:
        if given.count(name) > 1:
            raise ValueError(f"{name!r} is both a factor and a fixed value. Remove one.")
        if name not in parameters and not takes_any:
            offered = [other for other in parameters if other not in RANDOM_ARGUMENTS]
            raise ValueError(f"The model has no argument {name!r}. {doe.did_you_mean(name, offered)}")
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in given and name not in RANDOM_ARGUMENTS:
            raise ValueError(f"The model needs the argument {name!r}. Make it a factor, or give it a fixed value.")
    return tuple(name for name in RANDOM_ARGUMENTS if name in parameters)


@dataclass(frozen=True)
class Caller:
    """All that a worker needs to make runs. `skip` is the number of values to delete from each series."""

    function: Callable[..., Any]
    fixed: Mapping[str, Any]
    outputs: Sequence[str] | None
    random: tuple[str, ...]
    skip: int

    def __call__(self, setting: Mapping[str, Any], seed: int) -> Outputs | Failure:
        randomness = {name: RANDOM_ARGUMENTS[name](seed) for name in self.random}
        try:
            returned = self.function(**self.fixed, **setting, **randomness)
        except (Exception, SystemExit) as error:
            return Failure(f"{type(error).__name__}: {error}", _last_user_line(error))
        if hasattr(returned, "columns") or getattr(getattr(returned, "index", None), "inferred_type", "") == "string":
            returned = dict(returned.items())  # A pandas table, or a pandas row with named values.
        named = {str(k): v for k, v in returned.items()} if isinstance(returned, Mapping) else {"y": returned}
        if returned is None or not named:
            return Failure(f"the model returned {returned!r} instead of a number, a series or a mapping of them")
        outputs: Outputs = {}
        for name in named if self.outputs is None else self.outputs:
            if name not in named:
                raise ValueError(f"The model returns no response {name!r}. {doe.did_you_mean(name, named)}")
            value = self._condense(name, named[name])
            if isinstance(value, Failure):
                return value
            outputs[name] = value
        return outputs

    def _condense(self, name: str, value: Any) -> float | Batches | Failure:
        try:
            values = np.asarray(value).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            return Failure(f"{name!r} is {reprlib.repr(value)}, not a number or a series of numbers")
        if values.ndim > 1:
            return Failure(f"{name!r} has the shape {values.shape}, but a series has one dimension")
        if not np.isfinite(values).all():
            return Failure(f"{name!r} {'holds' if values.ndim else 'is'} {values[~np.isfinite(values)].flat[0]}")
        if values.ndim == 0:
            return float(values)
        if len(values) <= self.skip:
            return Failure(f"{name!r} has {len(values)} values, so none is left after a warm-up of {self.skip}")
        return Batches.of(values[self.skip :])


def _last_user_line(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if not Path(frame.filename).is_relative_to(_OWN_FOLDER)]
    # The deepest line in the model's own file tells more than one inside a library that it called.
    chosen = [frame for frame in own if frame.filename == own[0].filename][-1:]
    return "".join(f"{Path(frame.filename).name}, line {frame.lineno}: {frame.line}".rstrip(": ") for frame in chosen)
