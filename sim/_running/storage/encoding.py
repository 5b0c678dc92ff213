"""A run's outcome as text and bytes, without any loss."""

import dataclasses
import json
import sys
from typing import Any

import numpy as np

from sim._output.batches import Batches
from sim._running.models.model import Failure, Outcome


def encode(outcome: Outcome) -> tuple[str | None, bytes | None, str | None]:
    if isinstance(outcome, Failure):
        return None, None, json.dumps(dataclasses.asdict(outcome))
    parts, series = [], b""
    for name, value in outcome.items():
        if isinstance(value, Batches):
            text = f'{{"length":{value.length},"start":{len(series) // 8},"count":{len(value.means)}}}'
            series += value.means.astype("<f8").tobytes()
        else:
            text = repr(value)  # Exact, and several times as fast as json.dumps.
        parts.append(f"{json.encoder.encode_basestring_ascii(name)}:{text}")
    return f"{{{','.join(parts)}}}", series or None, None


def decode(outputs: Any, series: Any, failure: Any) -> Outcome:
    if failure:
        return Failure(**json.loads(failure))
    values: dict[str, Any] = {sys.intern(name): value for name, value in json.loads(outputs).items()}
    for name, value in values.items() if series else ():
        if isinstance(value, dict):
            values[name] = Batches(np.frombuffer(series, "<f8", value["count"], 8 * value["start"]), value["length"])
    return values
