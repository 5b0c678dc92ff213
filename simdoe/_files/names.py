"""Match names as people retype them, and tell bookkeeping columns from data."""

import re
import unicodedata
from collections.abc import Collection

import pandas as pd

import doe

RESULT_COLUMNS = ("point", "replication", "seed", "status")

_BLOCK = re.compile(r"blocks?|blk")
_NOTE = re.compile(r"(notes?|comments?|remarks?|notiz(en)?|bemerkung(en)?|kommentare?)")
_BOOKKEEPING = re.compile(
    r"(run|std|standard)order|run(no|nr|number|id)?|centerpt|pttype|(rep|repl|replicate|replication)(no|nr|number|id)?|date|datum|unnamed\d+"
)
# These can name a factor too, such as an order size, so they count only if they number the rows.
_COUNTER = re.compile(r"order|std|id|no|nr|index|row|obs|(trial|test|experiment|exp|sample|versuch)(no|nr|id)?|")


def loosely(text: str) -> str:
    """Return what is left of a name or level without case, spaces, underscores and a leading apostrophe."""
    return re.sub(r"[\s_\u200b]", "", unicodedata.normalize("NFKC", text).casefold()).lstrip("'#") or text


def find(name: str, known: Collection[str]) -> list[str]:
    """Return `name` if it is known, and else the known names that differ from it only loosely."""
    if name in known:
        return [name]
    return [other for other in known if other.strip() == name.strip()] or [
        other for other in known if loosely(other) == loosely(name)
    ]


def find_column(name: str, columns: Collection[str]) -> str:
    """Return the one column that a name stands for."""
    matches = find(name, columns)
    if len(matches) > 1:
        raise ValueError(f"{name!r} can be column {matches[0]!r} or {matches[1]!r}. Write it exactly.")
    if not matches:
        raise ValueError(f"There is no column {name!r}. {doe.did_you_mean(name, columns)}")
    return matches[0]


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def is_block(name: str) -> bool:
    """Say whether a column of this name holds blocks."""
    return bool(_BLOCK.fullmatch(_letters(name)))


def is_note(name: str) -> bool:
    """Say whether a column of this name holds remarks."""
    return bool(_NOTE.fullmatch(_letters(name)))


def numbers_rows(values: pd.Series) -> bool:
    """Say whether a column gives each row its own whole number, with few left out."""
    return values.dtype.kind == "i" and values.max() - values.min() < 2 * len(values) and values.is_unique


def is_bookkeeping(name: str, values: pd.Series) -> bool:
    """Say whether a column holds run order, blocks, notes or the like, and so is no factor or response."""
    letters = _letters(name)
    if letters in RESULT_COLUMNS or is_block(name) or is_note(name) or _BOOKKEEPING.fullmatch(letters):
        return True
    return bool(_COUNTER.fullmatch(letters)) and numbers_rows(values)
