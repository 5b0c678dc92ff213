"""A page's answer as plain text."""

import re
import shutil
import textwrap
from collections.abc import Iterator

from simdoe._report.page import Block, Page, Table

_MOST_ROWS = 40
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def harmless(text: str) -> str:
    """Spell out the characters with which a user's text could steer the terminal."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)


def as_text(page: Page, *, warnings: bool = False) -> str:
    """Return the answer, the brief tables of the evidence, and how far to trust them."""
    width = min(shutil.get_terminal_size().columns, 110) if shutil.get_terminal_size((0, 0)).columns else 110
    brief = [block for section in page.sections for block in section.blocks if isinstance(block, Table) and block.brief]
    notes = [*page.trust, *(f"Warning: {text}" for text in page.warnings if warnings)]
    listed = [_item(harmless(note), width) for note in notes]
    parts = [harmless(page.title), *_paragraphs([*page.answer, *brief], width), "\n".join(listed)]
    return "\n\n".join(filter(None, parts))


def _item(note: str, width: int) -> str:
    """An indented note continues the one before it."""
    return textwrap.fill(note, width, initial_indent="  " if note.startswith(" ") else "- ", subsequent_indent="  ")


def _paragraphs(blocks: list[Block], width: int) -> Iterator[str]:
    for block in blocks:
        if isinstance(block, str):
            yield "\n".join(textwrap.fill(line, width, break_on_hyphens=False) for line in harmless(block).split("\n"))
        elif isinstance(block, Table):
            yield _grid(block)


def _grid(table: Table) -> str:
    from rich.cells import cell_len

    rows = [list(table.cells.columns), *table.cells.head(_MOST_ROWS).to_numpy().tolist()]
    rows = [[harmless(str(cell).replace("\n", " ")) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines, right = [harmless(table.caption)], table.number_columns
    for row in rows:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [gap + cell if number else cell + gap for cell, gap, number in zip(row, gaps, right, strict=True)]
        lines.append(f"  {'  '.join(cells)}".rstrip())
    if len(table.cells) > _MOST_ROWS:
        lines.append(f"  … and {len(table.cells) - _MOST_ROWS:,} more rows")
    return "\n".join(lines)
