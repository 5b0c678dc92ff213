"""One call of a model, from its arguments to checked outputs."""

import inspect
import linecache
import math
import re
import reprlib
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator

from sim._output.batches import Batches
from sim._running.models.model import OWN_COLUMNS, Failure, Model, Outcome, Outputs, RunFailed, did_you_mean
from sim._running.models.streams import Mirrored, Streams

RANDOM_ARGUMENTS = ("rng", "seed", "streams")
_OWN_FOLDER = Path(__file__).parents[2]
_MOST_FRAMES = 12


def _parameters(function: Callable[..., Any]) -> tuple[dict[str, inspect.Parameter], bool]:
    """Return the parameters that can be given by name, and whether any other name is accepted too."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}, True
    named = {each.name: each for each in listed if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)}
    return named, any(each.kind == each.VAR_KEYWORD for each in listed)


def random_arguments(model: Model) -> tuple[str, ...]:
    """Return which of rng, seed and streams the function names."""
    return tuple(name for name in RANDOM_ARGUMENTS if name in _parameters(model.function)[0])


def check_arguments(model: Model, factors: Iterable[str]) -> None:
    """Check that the function can be called with these factors and the fixed values."""
    parameters, takes_any = _parameters(model.function)
    given = [*factors, *model.fixed]
    for name in given:
        if name in RANDOM_ARGUMENTS or (name in OWN_COLUMNS and name not in model.fixed):
            raise ValueError(f"A factor or fixed value cannot be named {name!r}: simdoe uses that name. Rename it.")
        if name in model.fixed and given.count(name) > 1:
            raise ValueError(f"{name!r} is both a factor and a fixed value. Remove one.")
        if name not in parameters and not takes_any:
            offered = [other for other in parameters if other not in RANDOM_ARGUMENTS]
            raise ValueError(f"The model has no argument {name!r}. {did_you_mean(name, offered)}")
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in given and name not in RANDOM_ARGUMENTS:
            raise ValueError(f"The model needs the argument {name!r}. Make it a factor, or give it a fixed value.")


@dataclass(frozen=True)
class Caller:
    """All that a worker needs to make runs. `skip` is the number of values to delete from each series."""

    function: Callable[..., Any]
    fixed: Mapping[str, Any]
    outputs: Sequence[str] | None
    random: tuple[str, ...]
    skip: int
    antithetic: bool

    def __call__(self, setting: Mapping[str, Any], seed: int) -> Outcome:
        if not self.antithetic:
            return self._call(setting, seed, Generator)
        halves = []
        for second in (False, True):
            outcome = self._call(setting, seed, partial(Mirrored, second=second))
            if isinstance(outcome, Failure):
                return outcome
            halves.append(outcome)
        return _average(*halves)

    def _call(self, setting: Mapping[str, Any], seed: int, make: Callable[[PCG64], Generator]) -> Outcome:
        arguments = {**self.fixed, **setting}
        for name in self.random:
            arguments[name] = (
                make(PCG64(seed)) if name == "rng" else seed if name == "seed" else Streams(seed, _make=make)
            )
        try:
            return self._outputs(self.function(**arguments), setting)
        except RunFailed as error:
            return error.failure
        except (Exception, SystemExit) as error:
            return describe(error)

    def _outputs(self, returned: Any, setting: Mapping[str, Any]) -> Outputs:
        named = {"y": returned} if isinstance(returned, float) else _by_name(returned)
        outputs: Outputs = {}
        for name in named if self.outputs is None else self.outputs:
            if name not in named:
                cure = did_you_mean(name, named)
                if named.get("y", named) is returned:
                    cure = f"A value without a name is the response 'y'. Use that name, or return {{{name!r}: value}}."
                cause = f"The model returns no response {name!r}. {cure}"
                raise RunFailed(Failure(cause, misnamed=True))
            if name in setting or name in OWN_COLUMNS:
                raise RunFailed(Failure(name_clash(name), misnamed=True))
            value = named[name]
            plain = isinstance(value, float) and math.isfinite(value)
            outputs[name] = float(value) if plain else self._condense(name, value)
        return outputs

    def _condense(self, name: str, value: Any) -> float | Batches:
        values = _as_floats(value)
        if values is None:
            cause = f"is {_shown(reprlib.repr(value))}, not a number or a series of numbers"
        elif values.ndim > 1:
            cause = f"has the shape {values.shape}, but a series has one dimension"
        elif values.ndim == 0:
            if math.isfinite(values):
                return float(values)
            cause = f"is {values}"
        elif len(values) <= self.skip:
            cause = f"has {len(values)} values, so none is left after a warm-up of {self.skip}"
            cause = cause if self.skip else "is an empty series"
        elif not (finite := np.isfinite(values[self.skip :])).all():
            place = self.skip + int(finite.argmin())
            cause = f"holds {values[place]} at position {place}"
        else:
            return Batches.of(values[self.skip :])
        raise RunFailed(Failure(f"{name!r} {cause}"))


def name_clash(name: str) -> str:
    return f"The response {name!r} has the name of a factor or of a column of the results. Rename it."


def describe(error: BaseException) -> Failure:
    """Turn an exception into a failure, with the traceback but none of the runner's own frames."""
    frames = traceback.extract_tb(error.__traceback__)
    users = [frame for frame in frames if not Path(frame.filename).is_relative_to(_OWN_FOLDER)]
    if len(users) > _MOST_FRAMES:
        del users[_MOST_FRAMES // 2 : -_MOST_FRAMES // 2]
    detail = "".join(traceback.format_list(users))
    # SimPy, for one, raises a copy of the error, and the line at fault is in the original's traceback.
    if error.__cause__ is not None and error.__cause__ is not error and error.__cause__.__traceback__:
        original = traceback.extract_tb(error.__cause__.__traceback__)[-_MOST_FRAMES // 2 :]
        detail += f"  caused by {type(error.__cause__).__name__} in\n{''.join(traceback.format_list(original))}"
    return Failure(_shown(f"{type(error).__name__}: {error}".removesuffix(": ")), detail.rstrip())


def with_source(detail: str) -> str:
    """Add the lines of code that a worker could not read, such as those of a notebook, to its traceback."""

    def completed(frame: re.Match[str]) -> str:
        return f"{frame[0]}\n    {linecache.getline(frame[1], int(frame[2])).strip()}".rstrip()

    return re.sub(r'^  File "(.+)", line (\d+), in .+$(?!\n    )', completed, detail, flags=re.MULTILINE)


def _shown(text: str) -> str:
    """Make text fit a cell of the table, and read the same in every process."""
    line = re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split())).encode(errors="backslashreplace").decode()
    return line if len(line) <= 500 else line[:499] + "…"


def _by_name(returned: Any) -> Mapping[str, Any]:
    if returned is None or (isinstance(returned, Mapping) and not returned):
        raise RunFailed(Failure(f"the model returned {returned!r} instead of a number, a series or a mapping of them"))
    if isinstance(returned, tuple) and hasattr(returned, "_asdict"):
        return returned._asdict()
    is_named_row = getattr(getattr(returned, "index", None), "inferred_type", "") == "string"
    if isinstance(returned, Mapping) or hasattr(returned, "columns") or is_named_row:
        return {str(name): value for name, value in returned.items()}
    return {"y": returned}


def _as_floats(value: Any) -> np.ndarray | None:
    try:
        values = np.ma.filled(value.astype(float), math.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
        if values.dtype.kind == "O" and not any(each is None or isinstance(each, str) for each in values.flat):
            return values.astype(float)  # Fractions, decimals and very large integers.
        return values.astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError, OverflowError):
        return None


def _average(first: Outputs, second: Outputs) -> Outcome:
    averaged: Outputs = {}
    for name in {**first, **second}:
        one, other = first.get(name), second.get(name)
        if isinstance(one, float) and isinstance(other, float):
            averaged[name] = (one + other) / 2
        elif isinstance(one, Batches) and isinstance(other, Batches):
            one, other = sorted((one, other), key=lambda series: series.length)
            averaged[name] = Batches((one.means + _stretched(other, one)) / 2, one.length)
        else:
            return Failure(f"{name!r} has another shape in each half of the antithetic pair")
    return averaged


def _stretched(series: Batches, like: Batches) -> np.ndarray:
    """Return the means over the same shares of the run as the batches of `like` cover, keeping the overall mean."""
    if series.length == like.length:
        return series.means
    shares, wanted = series.edges / series.length, like.edges / like.length
    area = np.concatenate([[0], np.cumsum(series.means * np.diff(shares))])
    return np.diff(np.interp(wanted, shares, area)) / np.diff(wanted)
