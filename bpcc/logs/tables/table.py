"""CSV files as people, loggers and spreadsheets save them."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bpcc.errors import InputError
from bpcc.language.source import as_text
from bpcc.logs.tables.cells import Column, is_missing, read_column
from bpcc.logs.tables.layout import find_layout, split_unit
from bpcc.logs.tables.monitor import (
    RECEIVED,
    labelled_layout,
    labelled_rows,
    top_of,
    unwrapped,
    without_prefixes,
)
from bpcc.logs.tables.rows import is_rare, read_cells

MAX_LOG_BYTES = 500 * 2**20
COMMAND_NAMES = ("command", "cmd", "u_cmd", "u_command")
_CONTROL = re.compile(r"\x00+|[\x01-\x08\x0e-\x1f]")  # such as a board sends when it resets


@dataclass(frozen=True)
class Table:
    filename: str
    names: tuple[str, ...]  # as written; "1", "2", ... where the file has no header
    units: tuple[str, ...]  # from the header or a row of units; "" where none is given
    unit_lines: tuple[int, ...]  # the line that gives each unit
    values: NDArray[np.float64]  # rows by columns; NaN for an empty cell or text
    lines: NDArray[np.int64]  # the file line of each row
    problems: tuple[str | None, ...]  # why a column cannot be used, raised only if it is asked for
    garbled: tuple[tuple[int, ...], ...]  # each column's few rows that hold no number
    has_header: bool
    skipped: tuple[int, ...]  # lines of text among the data
    clocks: frozenset[int]  # columns written as times, whether or not they could be read
    first_stray: int | None = None  # the first line that holds bytes which are no text

    def column(self, name: str | None, role: str, aliases: Sequence[str] = ()) -> NDArray[np.float64]:
        """The column with this name or 1-based number, or without one the first alias that occurs.

        `role` words the error, as in "the command (--column)". Empty cells are NaN.
        """
        return self.numbers(self.require(name, role, aliases))

    def numbers(self, index: int) -> NDArray[np.float64]:
        if problem := self.problems[index]:
            raise InputError(problem)
        return self.values[:, index]

    def inputs(self, index: int, reach: float) -> NDArray[np.float64]:
        """Percentages are shares, for an input whose size is at most 1."""
        values = self.numbers(index)
        return (
            values / 100
            if self.units[index] == "%" and reach <= 1 and np.nanmax(abs(values)) > 1.5
            else values
        )

    def require(self, name: str | None, role: str, aliases: Sequence[str] = ()) -> int:
        index = self.find(name, role, aliases)
        if index is None:
            raise InputError(f"{self.filename}: cannot tell which column is {role}. {self._choices()}")
        return index

    def require_each(
        self, given: Sequence[str], aliases: Mapping[str, Sequence[str]], role: str, option: str
    ) -> list[int]:
        """A column for each key of `aliases`. `given` names them all in that order, or is empty."""
        if given and len(given) != len(aliases):
            raise InputError(
                f"give {option} once for each of {', '.join(aliases)}, in that order, or not at all"
            )
        return [
            self.require(given[index] if given else None, f"{role} `{shown(key)}` ({option})", usual)
            for index, (key, usual) in enumerate(aliases.items())
        ]

    def find(self, name: str | None, role: str, aliases: Sequence[str] = ()) -> int | None:
        """The index of `column`, or None if no name is given and no alias occurs."""
        for wanted in aliases if name is None else [name.strip()]:
            if len(found := self._called(wanted)) == 1:
                return found[0]
            if found:
                numbers = " and ".join(str(index + 1) for index in found)
                choices = " or ".join(f"`{shown(wanted)}#{place + 1}`" for place in range(len(found)))
                raise InputError(
                    f"{self.filename}: columns {numbers} are both called `{shown(wanted)}`. "
                    f"Say which is {role}: {choices}, counted from the left."
                )
        if name is None:
            return None
        if nth := re.fullmatch(r"(.+)#([1-9]\d{0,5})", name.strip()):
            for index in self._called(nth[1].strip())[int(nth[2]) - 1 :]:
                return index
        if re.fullmatch(r"\d{1,6}", name.strip()) and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise InputError(f"{self.filename}: there is no column `{shown(name)}` for {role}. {self._choices()}")

    def _called(self, wanted: str) -> list[int]:
        stems = [split_unit(written)[0] for written in self.names]
        for spell, names in itertools.product((_as_written, _plain), (self.names, stems)):
            if found := [index for index, written in enumerate(names) if spell(written) == spell(wanted)]:
                return found
        return []

    def _choices(self) -> str:
        if not self.has_header:
            return f"The file has no header: add one, or give a column number from 1 to {len(self.names)}."
        listed = ", ".join(f"`{shown(name)}`" for name in self.names[:40])
        return f"Choose by name or number from: {listed}."


def _as_written(name: str) -> str:
    return name


def _plain(name: str) -> str:
    return re.sub(r"[\s_.\-]", "", name.casefold())


def shown(text: str) -> str:
    """Short, and free of what a terminal would act on."""
    text = "".join(character if character.isprintable() else "?" for character in text.strip())
    return text if len(text) <= 40 else text[:37] + "..."


def read_table(
    path: str | PathLike[str], progress: Callable[[str], None] = lambda _: None, numbers: Sequence[str] = ()
) -> Table:
    """Raises InputError, naming the line, where the file is unreadable or ambiguous.

    `numbers` are columns that will be asked for by number. They count the cells as those stand in the
    file, prefixes and labels too, if each then holds numbers.
    """
    text = _read_text(Path(path))
    if not (stray := _CONTROL.search(text)):
        return _by_numbers_or_labels(text, str(path), progress, numbers)
    if len(_CONTROL.findall(text)) > 5 + len(text) // 50:
        raise InputError(
            f"{path}: this is a binary file, or text in an unknown encoding. Save it as UTF-8 CSV."
        )
    # Within a line they may stand where digits were.
    mended = _CONTROL.sub(
        lambda found: "" if text[found.start() - 1] < " " or not found.start() else "\ufffd", text
    )
    return replace(
        _by_numbers_or_labels(mended, str(path), progress, numbers),
        first_stray=text.count("\n", 0, stray.start()) + 1,
    )


def _by_numbers_or_labels(
    text: str, filename: str, progress: Callable[[str], None], numbers: Sequence[str]
) -> Table:
    if numbers:
        with suppress(InputError):
            table = _table(text, {}, False, filename, progress)
            if all(len(table.column(number, "")) for number in numbers):
                return table
    text, stamps = without_prefixes(text)
    return _table(text, stamps, True, filename, progress)


def _table(
    printed: str,
    stamps: dict[int, str],
    may_have_labels: bool,
    filename: str,
    progress: Callable[[str], None],
) -> Table:
    length, file = printed.count("\n") + 1, (found[0] for found in re.finditer(r".*\n|.+", printed))
    is_cut = not printed.endswith("\n")
    top = top_of(printed)
    text: Iterable[str] = file
    if layout := labelled_layout(top) if may_have_labels else None:
        text = labelled_rows(file, layout, stamps)
    layout = layout or find_layout(top, filename)
    cells = read_cells(
        text, layout, filename, is_cut, lambda line: progress(f"reading the log: {line / length:.0%}")
    )
    lines, columns = cells.lines, [read_column("\0".join(parts).split("\0")) for parts in cells.packed]
    header, unit_row = (
        [*(row or ()), *[""] * layout.width][: layout.width] for row in (layout.header, layout.unit_row)
    )
    if stamps:
        columns.append(read_column([stamps.get(line, "") for line in lines]))
        header, unit_row = [*header, RECEIVED], [*unit_row, ""]
    elif increment := _increment(header, unit_row):
        columns.append(Column(np.arange(len(lines), dtype=np.float64) * increment))
        header, unit_row = [*header, RECEIVED], [*unit_row, "s"]
    names = tuple(name or str(number) for number, name in enumerate(header, 1))
    unit_row = [_unit(cell) for cell in unit_row]
    marks = {column.mark for column in columns if column.mark}
    return Table(
        filename=filename,
        names=names,
        units=tuple(
            column.unit or unit or _unit(split_unit(name)[1])
            for name, unit, column in zip(names, unit_row, columns, strict=True)
        ),
        unit_lines=tuple(layout.unit_line if unit else layout.header_line for unit in unit_row),
        values=np.column_stack([column.values for column in columns]),
        lines=np.array(lines),
        problems=tuple(
            _problem(column, name, marks, lines, filename)
            for name, column in zip(names, columns, strict=True)
        ),
        garbled=tuple(tuple(row for row, _ in column.unreadable) for column in columns),
        has_header=layout.header is not None,
        skipped=tuple(cells.skipped),
        clocks=frozenset(index for index, column in enumerate(columns) if column.is_clock),
    )


def _increment(header: list[str], unit_row: list[str]) -> float:
    """Some oscilloscopes give no times, and put the spacing of the rows among the units."""
    stated = [cell for name, cell in zip(header, unit_row, strict=True) if _plain(name) == "increment"]
    return float(np.nan_to_num(read_column(stated).values[0])) if stated else 0.0


def _unit(cell: str) -> str:
    """A dash, `n/a` and the like say that there is none."""
    unit = cell.strip("()[] ")
    return "" if is_missing(unit) or not unit.strip("-–") else unit


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_LOG_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', None) or error}.") from None
    if len(data) > MAX_LOG_BYTES:
        raise InputError(f"{path}: larger than {MAX_LOG_BYTES // 2**20} MB. Split it into shorter files.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive. Save the sheet as CSV.")
    # A logger pads its last block with zeros, and files that were joined keep their byte-order marks.
    return unwrapped(as_text(data).rstrip("\0\x1a").replace("\ufeff", ""))


def _problem(column: Column, name: str, marks: set[str], lines: list[int], filename: str) -> str | None:
    if column.unreadable and not is_rare(len(column.unreadable), len(lines)):
        row, cell = column.unreadable[0]
        return (
            f"{filename}:{lines[row]}: `{shown(cell)}` in column `{shown(name)}` is not a number like the "
            "others. Write plain numbers with one kind of decimal mark, and leave a missing one empty."
        )
    if column.doubtful:
        row, cell = column.doubtful[0], column.doubtful[1].strip()
        if column.is_clock:
            return (
                f"{filename}:{lines[row]}: `{shown(cell)}` in column `{shown(name)}` could have its day or "
                "its month first, and the time since the first row depends on which. Save the dates year "
                "first, as in 2025-03-04."
            )
        mark = "," if "," in cell else "."
        if (marks or {"."}) != {mark}:
            return (
                f"{filename}:{lines[row]}: `{shown(cell)}` in column `{shown(name)}` could be "
                f"{cell.replace(mark, '')} or {cell.replace(mark, '.')}. Save the file with one kind of "
                "decimal mark, no thousands separators, and more or fewer than three decimals."
            )
    if np.isnan(column.values).all():
        return f"{filename}: column `{shown(name)}` is empty."
    return None


def distinct_names(names: list[str]) -> list[str]:
    """Numbered if any two are alike. `simulate` writes its columns so, and `replay` looks for them so."""
    if len(set(names)) == len(names):
        return names
    return [f"{name} #{number}" for number, name in enumerate(names, 1)]
