"""Send a model to another process, with the user's code inside."""

import contextlib
import functools
import io
import marshal
import operator
import pickle
import sys
import threading
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from sim._running.origin import is_users

_registry_lock = threading.Lock()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)  # cloudpickle drops the file name that a traceback needs.
        return super().reducer_override(value)


class _ByValue(_Pickler):
    """Sends the code of each of the user's modules that it meets. Workers may lack the file, or have an older one."""

    def __init__(self, file: io.BytesIO, registered: list[ModuleType]) -> None:
        super().__init__(file)
        self._registered = registered

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType | FunctionType | type):
            module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
            if (
                module is not None
                and str(getattr(module, "__file__", "")).endswith(".py")
                and sys.modules.get(module.__name__) is module
                and is_users(module)
                and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
            ):
                cloudpickle.register_pickle_by_value(module)
                self._registered.append(module)
        return super().reducer_override(value)


def pack(value: Any) -> bytes:
    """Pickle a value, or explain why it cannot travel."""
    with _registry_lock:
        registered: list[ModuleType] = []
        try:
            with contextlib.suppress(Exception):
                _ByValue(buffer := io.BytesIO(), registered).dump(value)
                return buffer.getvalue()
        finally:
            for module in registered:
                cloudpickle.unregister_pickle_by_value(module)
        try:
            # A module that holds a lock or an open file can still be imported afresh by a worker that has it.
            _Pickler(buffer := io.BytesIO()).dump(value)
            return buffer.getvalue()
        except Exception as error:
            raise ValueError(
                f"The model cannot be sent to another process: {error}. Create that object inside the model, "
                "or use one worker and no timeout."
            ) from error


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        # The usual way would import all of sim, which a worker may well do without.
        if module.startswith("sim._running.models.") and module in sys.modules:
            return operator.attrgetter(name)(sys.modules[module])
        return super().find_class(module, name)


@functools.lru_cache(maxsize=1)
def unpack(parcel: bytes) -> Any:
    """Load a parcel once for all its runs. Older ones are not kept, as a newer may have reset their classes."""
    return _Unpickler(io.BytesIO(parcel)).load()
