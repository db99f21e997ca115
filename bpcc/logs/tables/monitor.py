"""What serial monitors and plotters print: a prefix on each line, and a label on each value."""

import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from statistics import mode

from bpcc.logs.tables.cells import is_value
from bpcc.logs.tables.layout import Layout, usual_lines

RECEIVED = "logged at"  # the column of the times that the monitor put in front
LEADING = "line start"  # the column of a number that stands before the first label

_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
# What Python prints of a tuple, a list or bytes.
_WRAPPED = re.compile(r"^ *(?:[(\[]([^()\[\]\n]*)[)\]],?|b'([^\\\n]*)(?:\\r)?(?:\\n)?') *$", re.MULTILINE)
_CLOCK = r"(?:\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d(?:[.,]\d+)?"
_PREFIXES = (
    re.compile(rf"({_CLOCK}) ?-?> "),  # the Arduino IDE, and PlatformIO
    re.compile(rf"\[({_CLOCK}(?:,\d{{3}})?)\] ?(?:<\w+> [\w.]+: )?"),  # tio, minicom, and Zephyr's log
    re.compile(r"\[ *(\d+(?:\.\d+)?)\] "),  # the time since boot
    re.compile(r"[EWIDV] \((\d+)\) [\w.-]+: "),  # ESP-IDF, in milliseconds
    re.compile(rf"({_CLOCK}) +(?:- )?(?=[A-Za-z>{{])(?![AP]M\b)"),
)
_PAIR = re.compile(
    r"(?:\bok )?"  # as a printer answers
    r"""["']?((?:@|[^\W\d])[\w'.@]*(?: [^\W\d]\w*){0,2}(?: ?[(\[][^()\[\]]{1,12}[)\]])?)["']?\s*[:=]\s*"""
    r"(?:(\d+):(?=[-+]?\d))?"  # Teleplot's own stamp, in milliseconds
    r"([-+−]?(?:\d+(?:[.,]\d+)*\.?|\.\d+)(?:[eE][-+]?\d+)?|(?i:-?nan|-?inf|ovf|null)\b)"
    r"(?: ?/\d[\d.]*)?"  # as in 120/255
    r"([^\s\d,;|:=}]+(?![\w'.@]*[:=])| ?[^\s\d,;|:=}]{1,6}(?=\s*(?:$|[,;|\t}]))"
    r"| (?:°?[CFK]|[mku]?(?:[sVAWNmg]|rad|rpm|deg|Hz|Pa)(?:/s)?)(?= +[^\s:=]))?"
)
_WORD = re.compile(r"[^\W\d]\w*")
_BARE = (re.compile(_CLOCK), re.compile(r"(?<![\w.])\d+(?:\.\d+)?"))
_LONGEST_LINE = 5000  # a longer one is no board's print, and would be slow to search
_TOP = 1_000_000  # characters


def _mostly(found: Sequence[object], lines: Sequence[str]) -> bool:
    return 2 * sum(map(bool, found)) > sum(any(map(str.isdigit, line)) for line in lines)


def unwrapped(text: str) -> str:
    text = _COLOUR.sub("", text)
    return _WRAPPED.sub(r"\1\2", text) if _WRAPPED.search(text, 0, _TOP) else text


def top_of(text: str) -> list[str]:
    """The lines that decide how a file is laid out."""
    return io.StringIO(text[:_TOP]).readlines()[: None if len(text) <= _TOP else -1]


def without_prefixes(text: str, may_nest: bool = True) -> tuple[str, dict[int, str]]:
    """The text as the board printed it, and the time that stood before each line."""
    top = top_of(text)
    first = [top[at] for at in usual_lines(top)]
    prefix = next((p for p in _PREFIXES if _mostly([p.match(line) for line in first], first)), None)
    if prefix is None:
        return text, {}
    lines, stamps = text.split("\n"), {}
    for number, line in enumerate(lines):
        if found := prefix.match(line):
            lines[number] = line[found.end() :]
            stamps[number + 1] = found[1].replace(",", "" if "." in found[1] else ".")
    # The board's own prefix may follow the monitor's, and has the better time.
    text, own = unwrapped("\n".join(lines)), dict[int, str]()
    if may_nest:
        text, own = without_prefixes(text, False)
    return text, own or stamps


def _pairs(line: str) -> list[tuple[str, str, str, str]]:
    """Each label, stamp, value and unit."""
    return _PAIR.findall(_marked(line)) if len(line) < _LONGEST_LINE else []


def _leading(line: str) -> str:
    """It may be the time, which must not be lost for want of a label."""
    first = _PAIR.search(line) if len(line) < _LONGEST_LINE else None
    before = line[: first.start()] if first else ""
    return next((found[0] for pattern in _BARE if (found := pattern.search(before))), "")


def _marked(line: str) -> str:
    """`temp 21.5 power 60` as `temp=21.5,power=60`."""
    words = line.split()
    if len(words) > 3 and all(map(_WORD.fullmatch, words[::2])) and all(map(is_value, words[1::2])):
        return ",".join(map("=".join, zip(words[::2], words[1::2], strict=False)))
    return line


def labelled_layout(top: Sequence[str]) -> Layout | None:
    """None unless the values are printed as in `temp: 21.5, power=60`."""
    usual = usual_lines(top)
    top = [top[at] for at in usual]
    found = [_pairs(line) for line in top]
    # A table with a remark in each row has more bare numbers than labelled ones.
    is_labelled = [
        pairs and len(re.findall(r"(?<![\w.])\d[\d.]*", _PAIR.sub("", _marked(line)))) <= len(pairs) // 2
        for line, pairs in zip(top, found, strict=True)
    ]
    if not _mostly(is_labelled, top):
        return None
    counts = Counter(label for pairs in found for label, *_ in pairs)
    most = max(counts.values())
    # A label that comes once is a setting in a banner.
    labels = [label for label, count in counts.items() if count > 1 or most == 1]
    units = {label: _tidy(unit) for pairs in reversed(found) for label, _, _, unit in pairs if _tidy(unit)}
    # A label that lines usually hold twice is two columns.
    in_lines = [Counter(label for label, *_ in pairs) for pairs in found]
    times = {label: mode(own[label] for own in in_lines if label in own) for label in labels}
    names = [label for label in labels for _ in range(times[label])]
    # A sample's first lines may look unusual.
    first = max(1, usual[0] + 1 - max(0, len(names) - max(map(len, found))))
    names += [LEADING] * _mostly([_leading(line) for line in top], top)
    return Layout(
        "\t",
        first,
        len(names),
        tuple(names),
        tuple(units.get(name, "") for name in names),
    )


def _tidy(unit: str) -> str:
    return unit.strip(" .\"')]")


def labelled_rows(lines: Iterable[str], layout: Layout, stamps: dict[int, str]) -> Iterator[str]:
    """A line of cells for each line of the file. Values on several lines join until a label comes again.

    Stamps that come with the values are added to `stamps`.
    """
    labels = dict(zip(layout.header or (), layout.unit_row or (), strict=True))
    widths, has_leading = Counter(layout.header), labels.pop(LEADING, None) is not None
    row: dict[str, list[str]] = {}
    leading: list[str] = []
    later: list[str] = []  # what stands for the lines since the row began
    for number, line in enumerate(itertools.chain(lines, [None]), 1):
        pairs = [pair for pair in _pairs(line or "") if pair[0] in labels and number >= layout.first_line]
        is_whole = len(row) == len(labels) or len({label for label, *_ in pairs}) == len(labels)
        if row and (line is None or (pairs and is_whole) or any(label in row for label, *_ in pairs)):
            # With more or fewer values than usual, there is no telling which is which.
            cells = [
                row[label] if len(row.get(label, ())) == widths[label] else ["nan"] * widths[label]
                for label in labels
            ]
            yield "\t".join(itertools.chain(*cells, leading)) + "\n"
            yield from later
            row, later = {}, []
        if line is None:
            return
        filler = "text\n" if line.strip() and not pairs else "\n"
        if row:
            later.append(filler)
        elif not pairs:
            yield filler
        else:
            leading = [_leading(line) or "nan"] if has_leading else []
            if pairs[0][1]:
                stamps[number] = pairs[0][1]
        for label, _, value, unit in pairs:
            # With another unit than the first, as in 1.2k, the cell is no number.
            row.setdefault(label, []).append(
                "nan" if value.lower() == "ovf" else value + unit * (_tidy(unit) not in ("", labels[label]))
            )
