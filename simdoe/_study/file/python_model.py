"""Load the user's Python function from a file of any name."""

import hashlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import doe
import sim


class _FreshLoader(SourceFileLoader):
    """Compiles every time, since cached bytecode misses an edit made within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def load_function(reference: str, folder: Path) -> Callable[..., Any]:
    """Return the function that ``"plant.py:simulate"`` names, with the path taken from `folder`."""
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise ValueError(f'model.python is {reference!r}. Give a file and a function, as in "plant.py:simulate".')
    path = (folder / file).resolve()
    if not path.is_file():
        raise ValueError(f"model.python names {file!r}, but there is no file {path}. Paths start at the study file.")
    module = _load_module(path)
    function = getattr(module, name, None)
    if not callable(function):
        offered = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise ValueError(f"{file} has no function {name!r}. {doe.did_you_mean(name, offered)}")
    return function


def _load_module(path: Path) -> ModuleType:
    # A private name, and a folder at the end of the search path, keep a file called sim.py from hiding anything.
    name = "_simdoe_model_" + hashlib.sha256(path.name.encode()).hexdigest()[:8]
    loader = _FreshLoader(name, str(path))
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec is not None
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        loader.exec_module(module)
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = "".join(f"\n  in {path.name}, line {frame.lineno}: {frame.line}" for frame in frames[-1:])
        raise sim.ModelError(f"{path.name} failed while loading: {type(error).__name__}: {error}{where}") from error
    return module
