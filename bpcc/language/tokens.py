"""Text to tokens, grouped by statement."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace

from bpcc.language.diagnostics import Refusal
from bpcc.language.size_limits import MAX_BRACKET_DEPTH
from bpcc.language.spans import Source, Span, fold

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
# The kinds are the grammar's terminals, without the underscore that drops one from the tree.
_PATTERNS = {
    "COMMENT": r"#.*",
    "NEWLINE": r"\n",
    "SPACE": r"[^\S\n]+",
    "NUMBER": r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?",
    "SUPERSCRIPT": rf"[⁻⁺]?[{_SUPERSCRIPTS}]+",
    "NAME": rf"[^\W\d{_SUPERSCRIPTS}¼½¾](?:[^\W{_SUPERSCRIPTS}¼½¾]|[\u0300-\u036f])*",
    "PRIMES": "['\"‴]+",
    "PLUS_MINUS": r"\+/?-|-/?\+|[±∓]",
    "SIGN": r"[+-]",
    "CARET": r"\^|\*\*",
    "TIMES": r"\*",
    "DIVIDE": r"/",
    "COMPARE": r"[<>]=?|=[<>]|[≤≥]",
    "EQUALS": r"=",
    "IN": r"∈",
    "PERCENT": r"%",
    "COLON": r":",
    "COMMA": r",",
    "SEMICOLON": r";",
    "BAR": r"\|",
    "OPEN": r"\(",
    "CLOSE": r"\)",
    "OPEN_LIST": r"\[",
    "CLOSE_LIST": r"\]",
    "OPEN_SET": r"\{",
    "CLOSE_SET": r"\}",
    "STRAY": r".",
}
_TOKEN = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _PATTERNS.items()))
_STRAY_FIXES = {
    **dict.fromkeys("{}", "use round brackets; curly ones list the levels of an input"),
    **dict.fromkeys("°˚", "convert the value to the spec's units; for radians, multiply it by `pi/180`"),
    **dict.fromkeys("℃℉‰", "convert the value to the spec's units, and write a plain number"),
}
OPENERS = {"OPEN": "CLOSE", "OPEN_LIST": "CLOSE_LIST", "OPEN_MATRIX": "CLOSE_LIST", "OPEN_SET": "CLOSE_SET"}
CLOSERS = frozenset(OPENERS.values())
OPERAND_ENDS = frozenset({"NAME", "NUMBER", "PRIMES", "INDEX", *CLOSERS})


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    span: Span

    def as_kind(self, kind: str) -> "Token":
        return replace(self, kind=kind)

    def touches(self, following: "Token") -> bool:
        return self.span.end >= following.span.start


def canonical_name(name: str) -> str:
    """One spelling for look-alikes, such as the micro sign and mu."""
    return unicodedata.normalize("NFKC", name)


def scan(source: Source) -> list[list[Token]]:
    """The tokens of each line."""
    lines: list[list[Token]] = [[]]
    for match in _TOKEN.finditer(fold(source.text)):
        kind, text, span = match.lastgroup or "STRAY", match.group(), Span(source, *match.span())
        if kind == "NEWLINE":
            lines.append([])
        elif kind == "SUPERSCRIPT":
            lines[-1] += [Token("CARET", "^", span), Token("NUMBER", fold(canonical_name(text)), span)]
        elif kind == "PRIMES":
            lines[-1].append(Token(kind, span.text, span))
        elif kind not in ("SPACE", "COMMENT"):
            lines[-1].append(Token(kind, canonical_name(text) if kind == "NAME" else text, span))
    return [line for line in lines if line]


def statements(lines: list[list[Token]]) -> Iterator[list[Token]]:
    """Join lines while a bracket is open, and split them at semicolons outside brackets."""
    index = 0
    while index < len(lines):
        end = _last_line(lines, index) + 1
        statement: list[Token] = []
        depth = 0
        for token in (token for line in lines[index:end] for token in line):
            depth += nesting(token)
            if token.kind != "SEMICOLON" or depth > 0:
                statement.append(token)
            elif statement:
                yield statement
                statement = []
        if statement:
            yield statement
        index = end


def _last_line(lines: list[list[Token]], first: int) -> int:
    """A bracket that never closes must not swallow the statements after it."""
    depth = 0
    for index in range(first, len(lines)):
        if index > first and _stands_alone(lines[index]):
            return index - 1
        depth += sum(map(nesting, lines[index]))
        if depth <= 0:
            return index
    return len(lines) - 1


def _stands_alone(line: list[Token]) -> bool:
    """Whether the line cannot continue a bracket: it reads as a statement before it closes one."""
    depth = 0
    for token in line:
        depth += nesting(token)
        if depth < 0:
            return False
        if token.kind in ("EQUALS", "COMPARE", "PLUS_MINUS", "BAR") or token.text == "in":
            return token.kind != "PLUS_MINUS" or line[0].text.lower() == "measure"
    return (
        len(line) > 1 and line[0].text.lower() in ("measure", "sample") and line[1].kind in ("NAME", "NUMBER")
    )


def nesting(token: Token) -> int:
    return (token.kind in OPENERS) - (token.kind in CLOSERS)


def check_characters_and_brackets(tokens: list[Token]) -> None:
    opened: list[Token] = []
    for token in tokens:
        if token.kind == "STRAY" or (token.text in "{}" and tokens[0].text.lower() != "input"):
            name = unicodedata.name(token.text, f"U+{ord(token.text):04X}").lower()
            fix = _STRAY_FIXES.get(token.text, "remove it, or put it in a comment after `#`")
            raise Refusal(f"`{token.text}` ({name}) has no meaning in a spec", fix, token.span)
        if token.kind in OPENERS:
            opened.append(token)
            if len(opened) > MAX_BRACKET_DEPTH:
                message = f"brackets are nested too deeply: the limit is {MAX_BRACKET_DEPTH}"
                raise Refusal(message, "name the inner parts with `let`", token.span)
        elif token.kind in CLOSERS:
            if not opened:
                raise Refusal(
                    f"this `{token.text}` closes nothing", "remove it, or open it earlier", token.span
                )
            opener = opened.pop()
            if OPENERS[opener.kind] != token.kind:
                fix = f"close it with `{_closing(opener)}`"
                raise Refusal(f"`{token.text}` does not match the `{opener.text}` before it", fix, token.span)
    if opened:
        raise Refusal(
            f"this `{opened[-1].text}` is never closed", f"add `{_closing(opened[-1])}`", opened[-1].span
        )


def _closing(opener: Token) -> str:
    return {"(": ")", "[": "]", "{": "}"}[opener.text]
