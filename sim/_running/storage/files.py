"""Digests of the files that a model depends on."""

import ast
import functools
import hashlib
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

# File systems round times, so a file this young can change again without its time stamp showing it.
_SETTLED_SECONDS = 2


def _file_digest(path: Path) -> str:
    """Digest a file's content, reading a large one only once."""
    try:
        status = path.stat()
        young = time.time() - max(status.st_mtime, status.st_ctime) < _SETTLED_SECONDS
        return (_digest.__wrapped__ if young else _digest)(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return "unreadable"


@functools.lru_cache(maxsize=256)
def _digest(path: Path, *stamp: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_digests(files: Mapping[str, Path]) -> dict[str, str]:
    """Digest the files by name, and the modules that Python scripts among them import from their own folder."""
    found = dict(files)
    for name, script in files.items():
        waiting = [script] if script.suffix == ".py" else []
        while waiting:
            for module in _imported(waiting.pop(), script.parent):
                if module not in found.values():
                    found[f"{name} imports {module.relative_to(script.parent).as_posix()}"] = module
                    waiting.append(module)
    return {name: _file_digest(path) for name, path in found.items()}


def _imported(script: Path, folder: Path) -> Iterator[Path]:
    try:
        nodes = list(ast.walk(ast.parse(script.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    for top in sorted({name.partition(".")[0] for name in names}):
        yield from (path for path in [folder / f"{top}.py", *sorted((folder / top).rglob("*.py"))] if path.is_file())
