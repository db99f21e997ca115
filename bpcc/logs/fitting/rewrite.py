"""Put new ranges into the text of a spec, and leave the rest as it was typed."""

import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from fractions import Fraction
from math import floor, log10

from bpcc.language import syntax
from bpcc.language.overrides import noise_settings
from bpcc.language.parser import parse
from bpcc.logs.fitting.ranges import Ends
from bpcc.logs.identification.stepping import ADDED_DEAD_TIME
from bpcc.model.plant import Plant

_STAMP = "# Ranges fitted by bpcc to "


@dataclass(frozen=True)
class Change:
    name: str  # as `--keep` takes it
    old: str
    new: str | None  # None where the text stays
    start: int = 0  # of the text that is replaced
    end: int = 0
    lead: str = ""  # what must come before `new`


def _text(number: Decimal) -> str:
    number = number.normalize() + 0
    return f"{number:f}" if not number or -4 <= number.adjusted() < 6 else f"{number:e}".replace("e+", "e")


def _place(size: float) -> Decimal:
    """That of its second digit."""
    return Decimal(1).scaleb(floor(log10(size)) - 1)


def _rounded(value: float, place: Decimal, way: str | None = None) -> Decimal:
    return Decimal(f"{value:.12g}").quantize(place, way)


def _upward(size: float) -> str:
    return _text(_rounded(size, _place(size), ROUND_CEILING))


def _amount(ends: Ends, like: syntax.Amount | None) -> str:
    """In the form that the user chose, with every number rounded outward."""
    low, high = ends
    place = _place(max((high - low) / 2, 1e-6 * max(abs(low), abs(high)), 1e-30))
    if not isinstance(like, syntax.Tolerance) or (not low * high and low + high):
        # An end near 0 keeps its own digits, or it might become 0.
        ways = zip(ends, (ROUND_FLOOR, ROUND_CEILING), strict=True)
        rounded = (_rounded(end, min(place, _place(abs(end))) if end else place, way) for end, way in ways)
        return f"[{', '.join(map(_text, rounded))}]"
    if low * high > 0 and max(low / high, high / low) > 3:
        return _amount(ends, None)
    centre = _rounded((low + high) / 2, place)
    radius = max(high - float(centre), float(centre) - low, float(place))
    if like.percent and low * high > 0:
        return f"{_text(centre)} +- {_upward(100 * radius / abs(float(centre)))}%"
    return f"{_text(centre)} +- {_upward(radius)}"


def settable(plant: Plant) -> list[str]:
    """The names that `--keep` takes."""
    names = [each.name for each in (*plant.parameters, *plant.disturbances)]
    return list(dict.fromkeys([*names, *noise_settings(plant.sensors), "delay"]))


def changes(plant: Plant, ends: Mapping[str, Ends], noise: Sequence[float], keep: Set[str]) -> list[Change]:
    spec, found = parse(plant.text, plant.filename), []
    for statement in spec.statements:
        if isinstance(statement, syntax.Param | syntax.Disturbance) and statement.name in ends:
            # The entries of a vector share their text.
            shared = [
                ends[own.name]
                for own in spec.every(type(statement))
                if own.span == statement.span and own.name in ends
            ]
            found.append(_of_declaration(plant, statement, (min(shared)[0], max(high for _, high in shared))))
    places = [(own.noise or own.signal).span.start for own in spec.every(syntax.Measure)]
    noise = [max(bound for other, bound in zip(places, noise, strict=True) if other == own) for own in places]
    sensors = noise_settings(list(zip(spec.every(syntax.Measure), noise, strict=True)))
    for name, (measure, bound) in ((name, each) for name, each in sensors.items() if each):
        if measure.noise:
            start, end = _with_brackets(plant.text, measure.noise.span.start, measure.noise.span.end)
            found.append(Change(name, measure.noise.span.text, _upward(bound), start, end))
        else:
            end = _with_brackets(plant.text, measure.signal.span.start, measure.signal.span.end)[1]
            found.append(Change(name, "0", _upward(bound), end, end, " +- "))
    delay = spec.first(syntax.Delay)
    own = next(
        (p.name for p in plant.parameters if delay and p.line == delay.span.line and _is_delay(p.name, spec)),
        None,
    )
    if (name := own or ADDED_DEAD_TIME) in ends:
        new, end = f"{_amount(ends[name], None)} s", len(plant.text.rstrip())
        if plant.is_discrete:
            whole = round(sum(ends[name]) / 2 / plant.period) * plant.period
            is_decimal = Fraction(f"{float(whole):.12g}") == whole
            new = f"{float(whole):.12g} s" if is_decimal else f"({whole}) s"
        if delay:
            old = delay.span.text.partition(" ")[2]
            found.append(Change("delay", old, new, delay.span.start, delay.span.end, "delay "))
        else:
            found.append(Change("delay", "none", new, end, end, "\ndelay "))
    return [Change(each.name, each.old, None) if each.name in keep else each for each in found]


def _is_delay(name: str, spec: syntax.Spec) -> bool:
    return name.rstrip("_") == "delay" and all(each.name != name for each in spec.every(syntax.Declaration))


def _of_declaration(plant: Plant, statement: syntax.Param | syntax.Disturbance, ends: Ends) -> Change:
    amount, name = statement.amount, statement.name
    own = next(each for each in (*plant.parameters, *plant.disturbances) if each.name == name)
    if max(abs(ends[0] - own.low), abs(ends[1] - own.high)) <= 1e-5 * own.radius:
        return Change(name, amount.span.text, None)
    new = _amount(ends, amount)
    end = _with_brackets(plant.text, statement.word.span.end, amount.span.end)[1]
    gap = re.match(r"\s*", plant.text[statement.word.span.end :])
    start = statement.word.span.end + (gap.end() if gap else 0)
    lead = " " * (start == statement.word.span.end) + ("in " if new[0] == "[" else "= ")
    return Change(name, amount.span.text, new, start, end, lead)


def _with_brackets(text: str, start: int, end: int) -> tuple[int, int]:
    """A span leaves out the brackets round its first and last parts."""
    depth = least = 0
    for character in re.sub("#.*", "", text[start:end]):
        depth += (character == "(") - (character == ")")
        least = min(least, depth)
    for _ in range(-least):
        start = text.rindex("(", 0, start)
    for _ in range(depth - least):
        end = text.index(")", end) + 1
    return start, end


def rewritten(text: str, found: Sequence[Change], logs: Sequence[str], margin: float) -> str:
    distinct = {(each.start, each.lead): each for each in found if each.new}
    for change in sorted(distinct.values(), key=lambda each: each.start, reverse=True):
        before, after, new = text[: change.start], text[change.end :], f"{change.lead}{change.new}"
        # A comment stays in its column if there is room.
        if "\n" not in new and (gap := re.match(r"([^#\n]*?)( {2,})#", after)):
            width = max(2, len(gap[2]) + change.end - change.start - len(new))
            after = gap[1] + " " * width + after[gap.end(2) :]
        text = before + new + after
    kept = [line for line in text.rstrip().split("\n") if not line.startswith(_STAMP)]
    stamp = f"{_STAMP}{', '.join(logs)}, with a margin of {100 * margin:g}%. A fit is evidence, not proof."
    return "\n".join(kept).rstrip() + f"\n\n{stamp}\n"
