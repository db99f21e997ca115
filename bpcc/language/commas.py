"""Put the commas into `[1 2 3]`, and refuse lists and decimal commas that read two ways."""

import re
from dataclasses import dataclass, field

from bpcc.language.diagnostics import Refusal
from bpcc.language.tokens import CLOSERS, OPENERS, OPERAND_ENDS, Token

_OPERAND_STARTS = frozenset({"NAME", "NUMBER", "FUNCTION", "STATE", "OPEN", "OPEN_MATRIX"})


@dataclass
class _Level:
    """Indices of the tokens directly inside one pair of brackets that may separate items."""

    opener: int
    commas: list[int] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)  # an operand after a space
    loose_signs: list[int] = field(default_factory=list)  # a sign with a space on each side


def separate_items(tokens: list[Token]) -> list[Token]:
    """The brackets must already match, and the first token is a keyword or a name."""
    levels, breaks = [_Level(0)], set()
    for index, token in enumerate(tokens[1:], 1):
        previous, level = tokens[index - 1], levels[-1]
        if token.kind in ("COMMA", "SEMICOLON"):
            level.commas.append(index)
        elif token.kind == "ROW":
            breaks.update(_item_breaks(tokens, level, index))
            levels[-1] = _Level(index)
        elif len(levels) > 1 and previous.kind in OPERAND_ENDS and not previous.touches(token):
            if token.kind == "SIGN" and not token.touches(tokens[index + 1]):
                level.loose_signs.append(index)
            elif token.kind == "SIGN" or token.kind in _OPERAND_STARTS:
                level.gaps.append(index)
        if token.kind in OPENERS:
            levels.append(_Level(index))
        elif token.kind in CLOSERS:
            levels.pop()
            if token.kind != "CLOSE" and tokens[level.opener - 1].kind != "STATE":
                breaks.update(_item_breaks(tokens, level, index))
            else:
                _refuse_decimal_commas(tokens, level.commas)
    _refuse_decimal_commas(tokens, levels[0].commas)
    separated = []
    for index, token in enumerate(tokens):
        if index in breaks:
            separated.append(Token("COMMA", ",", token.span))
        separated.append(token.as_kind("COMMA") if token.kind == "SEMICOLON" else token)
    return separated


def _item_breaks(tokens: list[Token], level: _Level, closer: int) -> list[int]:
    is_range = tokens[level.opener - 1].kind == "IN" and tokens[closer].kind == "CLOSE_LIST"
    if not level.commas:
        if level.loose_signs:
            raise _loose_sign(tokens, level, closer)
        return level.gaps
    tight = [i for i in level.commas if tokens[i].kind == "COMMA" and tokens[i].touches(tokens[i + 1])]
    numbers_apart = any(tokens[i].kind == "NUMBER" or tokens[i].kind == "SIGN" for i in level.gaps)
    mixed = len(tight) < len(level.commas) or numbers_apart or (is_range and len(tight) > 1)
    _refuse_decimal_commas(tokens, [i for i in tight if mixed or re.match("0[0-9]", tokens[i + 1].text)])
    # A range has two ends, so its one comma settles the matter.
    if level.gaps and not (is_range and len(level.commas) == 1):
        left, right = tokens[level.gaps[0] - 1], tokens[level.gaps[0]]
        joined = f"{left.text} {right.text} ..." if right.kind == "SIGN" else f"{left.text}*{right.text}"
        raise Refusal(
            "this list separates items with both commas and spaces, which is ambiguous",
            f"write `{left.text}, {right.text}` for two items, or `{joined}` for one",
            left.span.through(right.span),
        )
    return []


def _loose_sign(tokens: list[Token], level: _Level, closer: int) -> Refusal:
    index = level.loose_signs[0]
    first = max([level.opener + 1, *(gap for gap in level.gaps if gap < index)])
    last = min([closer, *(gap for gap in level.gaps if gap > index)]) - 1
    sign = tokens[index]
    left = tokens[first].span.through(tokens[index - 1].span).excerpt
    right = tokens[index + 1].span.through(tokens[last].span).excerpt
    return Refusal(
        f"`{left} {sign.text} {right}` in a list without commas is ambiguous",
        f"write `[{left}, {sign.text}{right}]` for two items, or `[({left} {sign.text} {right})]` for one",
        sign.span,
    )


def _refuse_decimal_commas(tokens: list[Token], commas: list[int]) -> None:
    for index in commas:
        if index + 1 == len(tokens) or tokens[index].kind != "COMMA":
            continue
        whole, comma, rest = tokens[index - 1 : index + 2]
        digits = whole.kind == rest.kind == "NUMBER" and whole.text.isdigit() and "." not in rest.text
        if digits and whole.touches(comma) and comma.touches(rest):
            fix = f"write `{whole.text}.{rest.text}` for a decimal, "
            if re.fullmatch("[0-9]{3}", rest.text) and whole.text != "0":
                fix += f"`{whole.text}{rest.text}` for thousands, "
            fix += f"or `{whole.text}, {rest.text}` for two items of a list"
            raise Refusal(f"`{whole.text},{rest.text}` is ambiguous", fix, whole.span.through(rest.span))
