"""The rows of data in a file, without the text between and after them."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from bpcc.errors import InputError
from bpcc.logs.tables.cells import is_missing, is_value
from bpcc.logs.tables.layout import Layout, Row, split_rows

_ROWS_AT_ONCE = 20_000
_LONGEST_FOOTER = 100  # lines
_GARBLED = "\ufffd"


def is_rare(count: int, rows: int) -> bool:
    """Whether so many bad rows are a fault of the link, and not of the way in which the file is read."""
    return rows >= 50 and count <= max(1, rows // 100)


@dataclass
class Cells:
    packed: list[list[str]]  # each column's cells, joined in batches to save memory
    lines: list[int] = field(default_factory=list)  # of each row
    skipped: list[int] = field(default_factory=list)  # lines of text


def read_cells(
    text: Iterable[str], layout: Layout, filename: str, is_cut: bool, progress: Callable[[int], None]
) -> Cells:
    """`is_cut` says that the last line has no end, so that a number there may lack digits."""
    found, overlong = Cells([[] for _ in range(layout.width)], [], list(layout.stale)), list[Row]()
    rows = _data(text, layout, filename, found.skipped)
    batch = list(itertools.islice(rows, _ROWS_AT_ONCE))
    while batch:
        coming = list(itertools.islice(rows, _ROWS_AT_ONCE))
        if len(coming) <= _LONGEST_FOOTER:
            batch, coming = _without_footer(batch + coming, layout.width, found.skipped), []
            is_last = not found.skipped or max(found.skipped) < batch[-1][0]
            if (
                is_cut
                and is_last
                and len(batch) > 2
                and len(batch[-1][1]) < min(len(r[1]) for r in batch[-3:-1])
            ):
                found.skipped.append(batch.pop()[0])
        overlong += [row for row in batch if len(row[1]) > layout.width]
        found.lines += [line for line, _ in batch]
        padded = (
            [_GARBLED] * layout.width
            if len(cells) > layout.width
            else cells + [""] * (layout.width - len(cells))
            for _, cells in batch
        )
        for parts, column in zip(found.packed, zip(*padded, strict=True), strict=True):
            parts.append("\0".join(column))
        if batch := coming:
            progress(found.lines[-1])
    if overlong and not is_rare(len(overlong), len(found.lines)):
        raise InputError(
            f"{filename}:{overlong[0][0]}: this row has {len(overlong[0][1])} cells, but the table has "
            f"{layout.width} columns. Give every column a name, and if numbers have decimal "
            "commas, separate the columns with semicolons."
        )
    found.skipped.sort()
    return found


def _data(text: Iterable[str], layout: Layout, filename: str, skipped: list[int]) -> Iterator[Row]:
    titles = {row[0]: list(row) for row in (layout.header, layout.unit_row) if row}
    names = layout.header or ()
    line, body = layout.first_line - 1, itertools.islice(text, layout.first_line - 1, None)
    try:
        for line, cells in split_rows(body, layout.separator, layout.first_line):
            if "\n" in cells[-1] and 0 < cells[-1].count(layout.separator) >= layout.width - 1:
                raise _open_quote(filename, line - cells[-1].rstrip("\n").count("\n"))
            if cells[0].strip() in names and _is_reordered(cells, names):
                raise InputError(f"{filename}:{line}: the columns change their order here. Split the file.")
            if _is_remark(cells, layout.width) or (
                cells[0] in titles and [cell.strip() for cell in cells] == titles[cells[0]]
            ):
                skipped.append(line)
            else:
                yield line, cells
    except csv.Error:
        raise _open_quote(filename, line + 1) from None


def _is_reordered(cells: list[str], names: tuple[str, ...]) -> bool:
    again = tuple(cell.strip() for cell in cells)
    return again != names and sorted(again) == sorted(names)


def _open_quote(filename: str, line: int) -> InputError:
    return InputError(f"{filename}:{line}: a quotation mark here is never closed. Remove it.")


def _is_remark(cells: list[str], width: int) -> bool:
    """Words alone, such as a message that the board printed between two samples."""
    has_number = any(re.match(r"\s*'?[-+−–.]?\d", cell) for cell in cells)
    return width > 1 and not has_number and not any(map(is_value, cells)) and not all(map(is_missing, cells))


def _without_footer(rows: list[Row], width: int, skipped: list[int]) -> list[Row]:
    """A footer has words where the rows before it have numbers, as in `Done, 500 samples`."""
    usual = [cells for _, cells in rows[: max(1, len(rows) // 2)][-_LONGEST_FOOTER:]]
    numeric = [
        place
        for place in range(width)
        if 2 * sum(place < len(cells) and is_value(cells[place]) for cells in usual) > len(usual)
    ]
    kept = len(rows)
    while kept > max(1, len(rows) - _LONGEST_FOOTER):
        line, cells = rows[kept - 1]
        words = [place for place, cell in enumerate(cells) if not is_value(cell) and not is_missing(cell)]
        if not any(place in numeric or place >= width for place in words):
            break
        skipped.append(line)
        kept -= 1
    return rows[:kept]
