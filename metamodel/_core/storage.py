"""The file format of a saved fit: a NumPy .npz archive with a JSON header, read without unpickling."""

import dataclasses
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import doe
from metamodel._core.runs import Runs

FORMAT, VERSION = "simdoe metamodel", 1
_FACTOR_KINDS = {"Continuous": doe.Continuous, "Integer": doe.Integer, "Categorical": doe.Categorical}


def write(path: str | os.PathLike[str], kind: str, data: Runs, state: dict[str, Any], told: dict[str, Any]) -> None:
    """Save a fit of the class named `kind`, and what it has `told` of itself.

    An existing file is replaced only by a complete one.
    """
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            arrays[name := f"array{len(arrays)}"] = value
            return {"$array": name}
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    runs = {field.name: getattr(data, field.name) for field in dataclasses.fields(data)}
    runs["table"] = [[name, values.to_numpy()] for name, values in data.table.items()]
    runs["index"] = data.table.index.to_numpy()
    runs["factors"] = [[name, type(f).__name__, dataclasses.asdict(f)] for name, f in data.factors.items()]
    runs["powers"] = list(data.powers.items())
    header = json.dumps(
        {"format": FORMAT, "version": VERSION, "kind": kind, "runs": runs, "state": state, "told": told}, default=plain
    )
    target = Path(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            np.savez(file, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)
        draft.replace(target)
    except OSError as error:
        raise ValueError(f"Cannot write {str(target)!r}: {error.strerror}. Choose another path.") from error
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> tuple[str, Runs, dict[str, Any], dict[str, Any]]:
    """Return the class name, the runs and the state of a saved fit, and the fields in which it tells of itself."""
    foreign = f"{str(path)!r} is not a saved metamodel, or is damaged. Write it again with fit.save(path)."
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(
                archive["header"].tobytes(),
                object_hook=lambda item: archive[item["$array"]] if set(item) == {"$array"} else item,
            )
        if header["format"] == FORMAT and header["version"] == VERSION:
            return header["kind"], _runs(header["runs"]), header["state"], _told(**header["told"])
    except OSError as error:
        raise ValueError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from error
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        raise ValueError(foreign) from error
    if header["format"] != FORMAT:
        raise ValueError(foreign)
    raise ValueError(
        f"{str(path)!r} has format version {header['version']}; this release reads {VERSION}. Upgrade simdoe."
    )


def _told(model: str, method: str, warnings: list[str], comparison: dict[str, Any] | None) -> dict[str, Any]:
    table = None if comparison is None else pd.DataFrame.from_dict(comparison, orient="tight")
    return {"model": model, "method": method, "warnings": tuple(warnings), "comparison": table}


def _runs(saved: dict[str, Any]) -> Runs:
    table = pd.DataFrame({place: values for place, (_, values) in enumerate(saved["table"])})
    table.columns, table.index = [name for name, _ in saved["table"]], pd.Index(saved["index"])
    factors = {name: _FACTOR_KINDS[kind](**fields) for name, kind, fields in saved["factors"]}
    blocks, powers, notes = tuple(saved["blocks"]), dict(saved["powers"]), tuple(saved["warnings"])
    return Runs(table, saved["response"], factors, saved["block"], blocks, powers, saved["repeats"], notes)
