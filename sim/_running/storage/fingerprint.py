"""A digest that changes when a model does, so that a store never hands out stale runs.

It is taken from the objects in memory, because they are what runs: a file may have been edited since its import.
Comments, line numbers and paths do not count.
"""

import copyreg
import dis
import functools
import hashlib
import importlib.metadata
import importlib.util
import inspect
import io
import logging
import os
import random
import sys
import threading
from collections import ChainMap
from collections.abc import Iterator, MutableMapping
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from sim._running.models.command import Command
from sim._running.origin import OWN_PACKAGES, is_users, is_users_file

_PLAIN = {type(None), bool, int, float, complex, str, bytes, range, type(...), type(NotImplemented)}
# These say nothing about what a model computes, and differ from one process to the next.
_INERT = (
    *(io.IOBase, logging.Logger, logging.Handler, type(os.environ), type(threading.Lock()), type(threading.RLock())),
    *(threading.Event, threading.Condition, threading.Semaphore, threading.Barrier, threading.local, threading.Thread),
)
_GLOBAL_GENERATORS = (np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]
_LOOKUPS = {"getattr", "vars", "globals", "eval", "__dict__"}


def fingerprint(*values: Any, files: dict[str, Path] | None = None) -> str:
    """Digest values. For a function that means its code, and the code and data that it refers to by name.

    The programs and compiled modules that they rely on are not read, but added to `files`.
    """
    try:
        return _Walk({}, {} if files is None else files).digest(values).hex()
    except RecursionError:
        raise _opaque("data that are nested too deeply") from None


def _opaque(what: str) -> ValueError:
    return ValueError(
        f"The store cannot tell whether the model changed, because it refers to {what}. "
        "Pass sim.Model(function, version='1'), and change the version when you change the model."
    )


class _File(NamedTuple):
    name: str
    path: Path


class _Walk:
    def __init__(self, seen: MutableMapping[int, tuple[Any, bytes]], files: dict[str, Path]) -> None:
        # Holding each value keeps its id from being used again.
        self._seen, self._files = seen, files

    def digest(self, value: Any, depth: int = 0) -> bytes:
        if type(value) in _PLAIN:
            return _hash(value if isinstance(value, bytes) else ascii(value).encode(), type(value))
        if type(value) is _File:
            self._files[value.name] = value.path
            return b""
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"cycle %d" % depth
            members = _members(value)
            plain = _PLAIN.issuperset(map(type, members))
            if type(value) in (set, frozenset):
                # No member may leave traces for the next, since their order differs between processes.
                apart = (_Walk(ChainMap({}, self._seen), self._files).digest(each, depth + 1) for each in members)
                content = ascii(sorted(map(ascii, members) if plain else apart)).encode()
            elif plain:
                content = ascii(members).encode()
            else:
                content = b"".join([self.digest(member, depth + 1) for member in members])
            self._seen[id(value)] = value, _hash(content, type(value))
        return self._seen[id(value)][1]


def _hash(content: Any, kind: type) -> bytes:
    digest = hashlib.sha256(kind.__name__.encode())
    digest.update(content)
    return digest.digest()


def _members(value: Any) -> list[Any]:
    """Return all that makes a value what it is."""
    kind = type(value)
    if kind in (list, tuple, set, frozenset):
        return list(value)
    if kind in (dict, MappingProxyType):
        return [part for item in list(value.items()) for part in item]
    if kind is CodeType:
        counts = [value.co_argcount, value.co_kwonlyargcount]
        return [value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_consts, *counts]
    if kind is FunctionType:
        return _function(value)
    if kind is MethodType:
        return [value.__func__, value.__self__]
    if isinstance(value, Command):
        # An argument that is found in the command's folder reaches the program as another text.
        resolved = [part for part, path in value._paths.items() if not part.endswith(str(path))]
        files = [_File(f"{value.argv[0]}: {name}", path) for name, path in value._files().items()]
        return [kind, value.argv, resolved, bool(value.template), *files]
    if isinstance(value, ModuleType):
        return _module(value, None)
    if isinstance(value, type):
        if not is_users(value.__module__):
            return [value.__qualname__, _release(value.__module__)]
        return [value.__name__, value.__bases__, dict(filter(_is_behaviour, vars(value).items()))]
    if kind in (np.ndarray, np.memmap):
        content = value.tolist() if value.dtype.hasobject else _hash(value.tobytes(), kind)
        return [str(value.dtype), value.shape, content]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, _INERT) or inspect.isdatadescriptor(value) or any(value is g for g in _GLOBAL_GENERATORS):
        return []
    if not is_users(kind.__module__) and hasattr(value, "__wrapped__"):
        return [value.__wrapped__]  # A cache, a compiled function or a static method.
    return _pickled_form(value)


def _is_behaviour(member: tuple[str, Any]) -> bool:
    """Whether a member of a class is more than the bookkeeping of Python or of a library."""
    name, value = member
    return inspect.isroutine(value) if name.startswith("__") else name != "_abc_impl"


def _pickled_form(value: Any) -> list[Any]:
    """Walk what pickle would store. Its bytes will not do, as they depend on the order of sets and on identity."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        form = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        raise _opaque(f"an object of type {type(value).__name__}") from None
    if isinstance(form, str):
        return [form, _release(getattr(value, "__module__", None))]
    return [list(part) if isinstance(part, Iterator) else part for part in form]


def _function(function: FunctionType) -> list[Any]:
    code, space = function.__code__, function.__globals__
    cells = [_content(cell) for cell in function.__closure__ or ()]
    if not is_users(space.get("__name__")) and "__file__" in space and not is_users_file(space["__file__"]):
        return [
            function.__qualname__,
            _release(space["__name__"]),
            code,
            cells if "<locals>" in code.co_qualname else 0,
        ]
    loaded, mentioned, imports = _names(code)
    if {"globals", "eval"} & mentioned:
        loaded = sorted({*loaded, *mentioned})
    used = [(name, space[name]) for name in loaded if name in space] + [("", cell) for cell in cells]
    used += [(name, _import(name, level, space.get("__package__"))) for name, level in imports]
    # A module that the function hands on, or searches by name, counts in full.
    wanted = None if mentioned & _LOOKUPS else mentioned
    parts = [(name, _module(value, wanted) if isinstance(value, ModuleType) else value) for name, value in used]
    return [code, function.__defaults__, function.__kwdefaults__, vars(function), parts]


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _module(module: ModuleType, wanted: frozenset[str] | None, above: tuple[ModuleType, ...] = ()) -> list[Any]:
    """Return the members of a user's module that the code mentions, or the release of an installed one."""
    if not is_users(module):
        return [_release(module.__name__)]
    file = Path(getattr(module, "__file__", None) or "none.py")
    if file.suffix in (".so", ".pyd"):
        return [_File(module.__name__, file)]
    members = {name: value for name, value in sorted(vars(module).items()) if not name.startswith("__")}
    chosen = {name: value for name, value in members.items() if wanted and name in wanted}
    return [
        (name, _module(value, wanted, (*above, module)) if chosen and isinstance(value, ModuleType) else value)
        for name, value in (chosen or members).items()
        if not any(value is outer for outer in above)
    ]


@functools.lru_cache(maxsize=4096)
def _names(code: CodeType) -> tuple[list[str], frozenset[str], list[tuple[str, int]]]:
    """Return the globals that code loads, every name and text that it mentions, and the modules that it imports."""
    loaded, imports = [], []
    mentioned = {*code.co_names, *(constant for constant in code.co_consts if isinstance(constant, str))}
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for place, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
            loaded.append(step.argval)
        elif step.opname == "IMPORT_NAME":
            level, taken = steps[place - 2].argval, steps[place - 1].argval
            imports += [(f"{step.argval}.{name}".lstrip("."), level) for name in taken or ()] + [(step.argval, level)]
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            more = _names(inner)
            loaded, mentioned, imports = loaded + more[0], mentioned | more[1], imports + more[2]
    return list(dict.fromkeys(loaded)), frozenset(mentioned), imports


def _import(name: str, level: int, package: str | None) -> ModuleType | None:
    """Import now a module of the user's that the model would import when called."""
    try:
        name = importlib.util.resolve_name("." * level + name, package)
        top = name.partition(".")[0]
        if top in sys.modules:
            return importlib.import_module(name) if is_users(top) else None
        spec = importlib.util.find_spec(top)
        location = spec and (
            spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or ()), "")
        )
        return importlib.import_module(name) if location and is_users_file(location) else None
    except Exception:
        return None  # Either a name within a module, or an error that the run will meet and report.


@functools.cache
def _release(module: str | None) -> str:
    package = (module or "").partition(".")[0]
    if package in OWN_PACKAGES:
        try:
            return f"{module} {importlib.metadata.version('simdoe')}"
        except importlib.metadata.PackageNotFoundError:
            return f"{module}"
    return f"{module} {getattr(sys.modules.get(package), '__version__', '')}"
