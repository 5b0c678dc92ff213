"""Find the result, as JSON or CSV, in what a command printed."""

import csv
import json
import re
from typing import Any

# Each failed attempt to decode costs a pass over the text, so log lines such as "[12:00] ready" must not match.
_JSON_START = re.compile(r'^[ \t]*(?=\{\s*["}]|\[\s*(?:[\[\]{"]|(?:[-+.\deE]+|NaN|null|-?Infinity)\s*[,\]]))', re.M)
_CLEARLY_JSON = re.compile(r'\{\s*"|\[\s*[\n{]')
_LINE_END = re.compile(r"[ \t]*(\n|$)")
_MISSING = {"", "na", "n/a", "null"}


def parse_printed(text: str) -> tuple[Any, str]:
    """Return the result and the remaining text, such as log lines. Raise ValueError if there is no result."""
    text = text.removeprefix("\ufeff").replace("\r\n", "\n")
    return _last_json(text) or _last_table(text.split("\n"))


def _last_json(text: str) -> tuple[Any, str] | None:
    found, position = None, 0
    while start := _JSON_START.search(text, position):
        try:
            value, position = json.JSONDecoder().raw_decode(text, start.end())
        except json.JSONDecodeError as error:
            # Unless this is a log line, neither an earlier value nor a part of this one may pass for the result.
            if _CLEARLY_JSON.match(text, start.end()):
                raise ValueError(f"its JSON is broken in line {error.lineno} ({error.msg})") from None
            position = start.end() + 1
        else:
            if line_end := _LINE_END.match(text, position):
                found = value, start.start(), line_end.end()
    if found is None:
        return None
    value, first, last = found
    if value and isinstance(value, list) and all(isinstance(row, dict) for row in value):
        value = {name: [row.get(name) for row in value] for name in value[0]}
    return value, text[:first] + text[last:]


def _last_table(lines: list[str]) -> tuple[Any, str]:
    """Read the last block of lines with numbers in them, and the header above it."""
    for end in range(len(lines), 0, -1):
        for delimiter in ";\t,":
            if _has_number(last := _cells(lines[end - 1], delimiter)) and (len(last) > 1 or delimiter == ","):
                return _table(lines, end, delimiter)
    raise ValueError("it printed neither JSON nor CSV with numbers" if any(lines) else "it printed nothing")


def _table(lines: list[str], end: int, delimiter: str) -> tuple[Any, str]:
    rows: list[list[str]] = []
    start = end
    while start and (_has_number(cells := _cells(lines[start - 1], delimiter)) or _all_missing(cells)):
        if rows and len(cells) != len(rows[0]):
            raise ValueError(f"line {start} of its CSV has {len(cells)} values, but the last has {len(rows[0])}")
        rows.append(cells)
        start -= 1
    names = _cells(lines[start - 1], delimiter) if start else []
    # Above a single column, a line that ends like a sentence is a log line.
    if len(names) == len(rows[0]) and not (len(names) == 1 and names[0].endswith((".", ":", "!", "…"))):
        start -= 1
    elif len(rows[0]) == 1 and len(names) <= 1:
        names = ["y"]
        if any(_has_number([line.strip()]) for line in lines[:start]):
            raise ValueError(f"its column of numbers is interrupted in line {start}")
    else:
        raise ValueError(f"its CSV needs a header line that names each of the {len(rows[0])} columns")
    if len(set(names)) < len(names):
        raise ValueError(f"its CSV header {lines[start]!r} repeats a name")
    columns = [[_value(cell) for cell in column] for column in zip(*reversed(rows), strict=True)]
    table = {
        name: column if len(column) > 1 else column[0] for name, column in zip(names, columns, strict=True) if name
    }
    return table, "\n".join(lines[:start] + lines[end:])


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def _value(cell: str) -> float | str:
    try:
        return float("nan" if cell.lower() in _MISSING else cell)
    except ValueError:
        return cell


def _all_missing(cells: list[str]) -> bool:
    return bool(cells) and all(cell.lower() in _MISSING for cell in cells)


def _has_number(cells: list[str]) -> bool:
    return any(cell and isinstance(_value(cell), float) for cell in cells)
