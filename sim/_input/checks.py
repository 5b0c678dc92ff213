"""Checks of the numbers and tables that describe a model."""

import dataclasses
import math
import reprlib
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

import doe

T = TypeVar("T")


def is_number(value: Any) -> bool:
    return type(value) in (float, int) or (isinstance(value, Real) and not isinstance(value, bool))


def number(name: str, value: Any, *, zero: bool = False) -> float:
    """Require a finite number above zero, or from zero if `zero` is set."""
    if not is_number(value) or not math.isfinite(value) or value < 0 or (value == 0 and not zero):
        raise ValueError(f"{name} must be a finite number {'of 0 or more' if zero else 'above 0'}, not {value!r}.")
    return float(value)


def count(name: str, value: Any, *, least: int) -> int:
    """Require a whole number. 3.0 will do, as a design or a formula gives it."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return doe.whole_number(name, value, least=least)


def numbers(name: str, values: Any) -> NDArray:
    """Return a read-only copy of a list of one or more finite numbers."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a list of one or more numbers, not {reprlib.repr(values)}.")
    if not np.isfinite(array).all():
        place = np.isfinite(array).argmin()
        raise ValueError(f"{name} holds {array[place]} at position {place}. Remove or correct it.")
    array.flags.writeable = False
    return array


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} cannot be {value!r}. {doe.did_you_mean(value, choices)}")


def known_keys(given: Iterable[Any], known: Collection[str], owner: str) -> None:
    for key in given:
        if key not in known:
            raise ValueError(f"{owner} has no key {key!r}. {doe.did_you_mean(key, known)}")


def from_table(kind: type[T], value: Any, owner: str) -> T:
    """Return `value` as an object of the dataclass `kind`, which a mapping of its arguments may stand for."""
    if isinstance(value, kind):
        return value
    if not isinstance(value, Mapping):
        raise ValueError(f"{owner} must be a sim.{kind.__name__} or a table of its keys, not {reprlib.repr(value)}.")
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    known_keys(value, fields, owner)
    for name, field in fields.items():
        if name not in value and field.default is field.default_factory is dataclasses.MISSING:
            raise ValueError(f"{owner} needs the key {name!r}.")
    try:
        return kind(**value)
    except ValueError as error:
        raise ValueError(f"{owner}: {error}") from None
