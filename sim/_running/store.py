"""Finished runs in an SQLite file. docs/running.md describes the format."""

import json
import os
import sqlite3
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sim._output.batches import Batches
from sim._running.model import Outputs

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"sdoe")
_SECONDS_BETWEEN_WRITES = 0.5
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS runs (
    model TEXT NOT NULL, setting TEXT NOT NULL, seed INTEGER NOT NULL, outputs TEXT NOT NULL, batches BLOB NOT NULL,
    PRIMARY KEY (model, setting, seed)
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Store:
    """The successful runs of one model. Failed runs are not kept, so they are tried again."""

    def __init__(self, path: str | os.PathLike[str], model: str) -> None:
        self._model = model
        self._unwritten: list[tuple[Any, ...]] = []
        self._written_at = 0.0
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            self._connection = sqlite3.connect(path, timeout=60)
            (application,) = self._connection.execute("PRAGMA application_id").fetchone()
            (version,) = self._connection.execute("PRAGMA user_version").fetchone()
            if not self._connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                self._connection.executescript(_SCHEMA)
                return
        except (OSError, sqlite3.DatabaseError) as error:
            raise ValueError(f"Cannot use {path} as a run store: {error}. Choose another path.") from None
        if application != _APPLICATION_ID or version > FORMAT_VERSION:
            self._connection.close()
            if application != _APPLICATION_ID:
                raise ValueError(f"{path} is some other database, not a run store. Choose another path.")
            raise ValueError(f"{path} has format {version}, but this release reads {FORMAT_VERSION}. Upgrade simdoe.")

    def get(self, setting: Mapping[str, Any], seed: int) -> Outputs | None:
        """Return a stored run, or None."""
        query = "SELECT outputs, batches FROM runs WHERE model = ? AND setting = ? AND seed = ?"
        row = self._connection.execute(query, (self._model, _key(setting), seed)).fetchone()
        if row is None:
            return None
        means = np.frombuffer(row[1], dtype="<f8")
        return {
            name: Batches(means[value["start"] : value["stop"]], value["length"]) if isinstance(value, dict) else value
            for name, value in json.loads(row[0]).items()
        }

    def put(self, setting: Mapping[str, Any], seed: int, outputs: Outputs) -> None:
        """Add a run. Quick runs are written in groups, because each write waits for the disk."""
        described: dict[str, Any] = dict(outputs)
        means = b""
        for name, value in outputs.items():
            if isinstance(value, Batches):
                start = len(means) // 8
                described[name] = {"length": value.length, "start": start, "stop": start + len(value.means)}
                means += value.means.astype("<f8").tobytes()
        self._unwritten.append((self._model, _key(setting), seed, json.dumps(described), means))
        if time.monotonic() - self._written_at > _SECONDS_BETWEEN_WRITES:
            self._write()

    def close(self) -> None:
        """Write what is left, and let go of the file."""
        try:
            self._write()
        finally:
            self._connection.close()

    def _write(self) -> None:
        with self._connection:
            self._connection.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?)", self._unwritten)
        self._unwritten.clear()
        self._written_at = time.monotonic()


def _key(setting: Mapping[str, Any]) -> str:
    return json.dumps(setting, sort_keys=True)
