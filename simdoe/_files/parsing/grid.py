"""The cells of a text table or a spreadsheet, before any of them has a meaning."""

import io
import re
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

import doe
from simdoe._files import legend
from simdoe._files.parsing import delimited
from simdoe._files.parsing.text import MAX_BYTES, decode

MAX_CELLS = 30_000_000

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Grid:
    """Trimmed text by row and column.

    `widths` counts the cells that each row has in the file. A spreadsheet has no `delimiter`, but `numbers`, with
    NaN for each cell that is not stored as one, and `alone`, which says that no other worksheet holds anything.
    """

    cells: np.ndarray
    widths: np.ndarray
    delimiter: str | None
    numbers: np.ndarray | None = None
    alone: bool = True


def read_grid(
    content: bytes,
    found: list[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Grid:
    """Split a file into cells. Its content says what kind it is, whatever its name."""
    if content.startswith((_ZIP, _OLD_EXCEL)):
        return _from_workbook(content, sheet)
    text = decode(content, encoding, found, cure="give its encoding with --encoding")
    rows, delimiter = delimited.split(text, delimiter, decimal)
    return Grid(*_arrange(rows), delimiter)


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise ValueError(
            f"The table spans {rows:,} rows and {columns:,} columns; the limit is {MAX_CELLS:,} cells. "
            "Remove the rows and columns that are not needed."
        )


def _arrange(rows: Iterable[list[str]]) -> tuple[np.ndarray, np.ndarray]:
    flat: list[str] = []
    counts = []
    for row in rows:
        flat += row
        counts.append(len(row))
        if len(flat) > MAX_CELLS:
            break
    widths = np.array(counts, dtype=np.int64)
    width = int(widths.max(initial=1))
    _check_size(len(widths), width)
    cells = np.full((len(widths), width), "", dtype=object)
    cells[np.arange(width) < widths[:, None]] = np.fromiter(map(str.strip, flat), dtype=object, count=len(flat))
    return cells, widths


def _from_workbook(content: bytes, sheet: str | int | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        if content.startswith(_ZIP):
            _check_archive(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        parts = [part for part in book.sheets_metadata if part.typ == SheetTypeEnum.WorkSheet]
        sheets = {part.name: book.get_sheet_by_name(part.name).to_python(skip_empty_area=False) for part in parts}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(f"The workbook cannot be read ({error}). Save it again as xlsx, with no password.") from None
    used = [name for name, rows in sheets.items() if rows]
    visible = [part.name for part in parts if part.visible == SheetVisibleEnum.Visible and part.name in used]
    rows = sheets[_only_sheet(sheets, visible) if sheet is None else _named_sheet(list(sheets), str(sheet))]
    cells, widths = _arrange([_as_text(value) for value in row] for row in rows)
    numbers = np.array([[value if type(value) in (int, float) else np.nan for value in row] for row in rows], float)
    return Grid(cells, widths, None, numbers, alone=len(used) < 2)


def _check_archive(content: bytes) -> None:
    """Refuse a small file that unpacks to a huge table, which the workbook library would try to hold."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > 2 * MAX_BYTES:
            raise ValueError(f"The workbook unpacks to more than {2 * MAX_BYTES // 2**20} MB. Save the table as CSV.")
        for name in archive.namelist():
            with archive.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
            if corner:
                column = sum((letter - ord("@")) * 26**place for place, letter in enumerate(corner[1][::-1]))
                _check_size(int(corner[2]), column)


def _only_sheet(sheets: dict[str, Any], visible: list[str]) -> str:
    run_sheets = [name for name in visible if any(legend.is_legend(str(c)) for row in sheets[name][:50] for c in row)]
    choices = run_sheets or visible
    if not choices:
        raise ValueError("The workbook is empty.")
    if len(choices) > 1:
        raise ValueError(f"The workbook has the sheets {', '.join(map(repr, choices))}. Choose one with --sheet.")
    return choices[0]


def _named_sheet(names: list[str], sheet: str) -> str:
    for name in names:
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise ValueError(f"--sheet: the workbook has no sheet {sheet!r}. {doe.did_you_mean(sheet, names)}")


def _as_text(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
