"""A digest that changes when a model does, so that a store never hands out stale runs."""

import functools
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

_INSTALLED = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")})


def fingerprint(*values: Any) -> str:
    """Digest values. For a function that means its code and the code and data that it refers to by name."""
    digest = hashlib.sha256()
    for part in _parts(values, {}):
        digest.update(hashlib.sha256(part if isinstance(part, bytes) else part.encode()).digest())
    return digest.hexdigest()


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[str | bytes]:
    if value is None or isinstance(value, str | bytes | int | float | complex):
        yield repr(value)
        return
    if id(value) in seen:
        return
    seen[id(value)] = value  # Holding the value keeps its id from being used again.
    yield type(value).__qualname__
    if isinstance(value, ModuleType):
        file = getattr(value, "__file__", None)
        yield value.__name__ + str(getattr(value, "__version__", ""))
        if file and not _is_installed(value.__name__) and Path(file).is_file():
            yield Path(file).read_bytes()
    elif inspect.isroutine(value) and not inspect.ismethod(value) and _is_installed(value.__module__):
        yield f"{value.__module__}.{value.__qualname__}"
    elif (members := _members(value)) is not None:
        for member in members:
            yield from _parts(member, seen)
    else:
        try:
            yield cloudpickle.dumps(value)
        except Exception as error:
            raise ValueError(
                f"The store cannot tell whether the model changed, because it refers to {value!r}. "
                "Pass sim.Model(function, version='1'), and change the version when you change the model."
            ) from error


def _members(value: Any) -> list[Any] | None:
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
    if inspect.isfunction(value):
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, used, cells]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, property):
        return [value.fget]
    if hasattr(value, "__wrapped__") and callable(value):
        return [value.__wrapped__]
    if isinstance(value, Mapping):
        return [part for item in value.items() for part in item]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, type) and not _is_installed(value.__module__):
        own = {name: member for name, member in vars(value).items() if callable(member) or not name.startswith("_")}
        return [value.__bases__, {name: m for name, m in own.items() if not inspect.ismemberdescriptor(m)}]
    if hasattr(value, "__dict__") and not isinstance(value, type) and not _is_installed(type(value).__module__):
        return [type(value), vars(value)]
    return None


def _names(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names(inner)),
    ]


def _is_installed(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return package != "__main__" and (
        package in {"doe", "sim", *sys.stdlib_module_names} or file.startswith(_INSTALLED)
    )
