"""Tell keywords from names by where they stand, so that no word is reserved."""

import re
from collections.abc import Set
from itertools import pairwise

from bpcc.language import vocabulary
from bpcc.language.diagnostics import closest
from bpcc.language.tokens import OPERAND_ENDS, Token, nesting

_SETTINGS = ("controller", "sample", "delay", "jitter", "residual", "switch", "precision")
_CHANGES = ("varying", "slew")
_QUALIFIERS = {"param": _CHANGES, "input": ("slew",), "measure": ("dropout",)}
_SWITCH_WORDS = {"blend": "KIND", "hysteresis": "KIND", "engage": "THRESHOLD", "release": "THRESHOLD"}
_MARKS = ("PRIMES", "INDEX")
_UNITS = {*vocabulary.PERIOD_UNITS, *vocabulary.RATE_UNITS, *vocabulary.DELAY_UNITS}


def statement_keyword(tokens: list[Token]) -> str | None:
    """The kind of statement that the tokens open with, if any."""
    kinds = [token.kind for token in tokens]
    if _is_solved(tokens):
        return "equation"
    # The newest keyword was free to open an equation as a name, and still is.
    if tokens[0].text.lower() == "jitter" and primed_names(tokens):
        return "equation"
    if (
        kinds[0] == "NAME"
        and tokens[0].text.lower() in vocabulary.KEYWORDS
        and kinds[1:2] not in (["TIMES"], ["DIVIDE"])
    ):
        return tokens[0].text.lower()
    if "EQUALS" not in kinds or not primed_names(tokens) or kinds[0] in ("PERCENT", "DIVIDE"):
        return None
    # Two names in a row are a product, as in `m x''`, unless the first is nearly a keyword that fits.
    meant = _meant_keyword(tokens[0]) if kinds[:2] == ["NAME", "NAME"] else None
    return None if meant in ("start", "limit") or (meant and kinds[2] == "EQUALS") else "equation"


def _is_solved(tokens: list[Token]) -> bool:
    return len(tokens) > 1 and tokens[0].kind == "NAME" and tokens[1].kind in _MARKS


def primed_names(tokens: list[Token]) -> set[str]:
    """What has a prime or an index after it: a name, or the bracket that closes an expression."""
    return {before.text for before, mark in pairwise(tokens) if mark.kind in _MARKS}


def intended_keyword(tokens: list[Token]) -> str | None:
    """The keyword, or the one that the first word misspells."""
    if keyword := statement_keyword(tokens):
        return keyword
    if leibniz(tokens):
        return "equation"
    if tokens[0].kind != "NAME" or is_bare_assignment(tokens):
        return None
    return _meant_keyword(tokens[0])


def _meant_keyword(token: Token) -> str | None:
    word = token.text.lower()
    return vocabulary.SYNONYMS.get(word) or closest(word, vocabulary.KEYWORDS)


def declared_name(tokens: list[Token]) -> str | None:
    """The name that a statement declares, or would if it were well formed."""
    keyword = intended_keyword(tokens)
    if derivative := leibniz(tokens):
        return derivative.rstrip("'")
    if _is_solved(tokens) or (keyword is None and (is_bare_assignment(tokens) or has_round_index(tokens))):
        return tokens[0].text
    if keyword in vocabulary.DECLARING and len(tokens) > 1 and tokens[1].kind == "NAME":
        return tokens[1].text
    return None


def is_bare_assignment(tokens: list[Token]) -> bool:
    return len(tokens) > 1 and tokens[0].kind == "NAME" and tokens[1].kind == "EQUALS"


def has_round_index(tokens: list[Token]) -> bool:
    return [token.text for token in tokens[1:6:2]] == ["(", "+", ")"]


def leibniz(tokens: list[Token]) -> str | None:
    """`x''` for a statement that opens with `d2x/dt2` or `d^2x/dt^2`."""
    match = re.match(r"d(?:\^?([2-9]))?(\w+)/dt", "".join(token.text for token in tokens[:6]))
    if match is None or statement_keyword(tokens):
        return None
    return match[2] + "'" * int(match[1] or 1)


def signal_names(statements: list[list[Token]]) -> set[str]:
    """The names that vary in time, as far as the tokens show."""
    kinds = [(intended_keyword(tokens), declared_name(tokens), tokens) for tokens in statements]
    names = {
        name for kind, name, _ in kinds if name and kind in ("input", "disturbance", "plant", "equation")
    }
    constants = {name for kind, name, _ in kinds if kind in ("param", "let")}
    names |= {
        name for kind, _, tokens in kinds if kind == "equation" for name in primed_names(tokens)
    } - constants
    lets = {name: {token.text for token in tokens} for kind, name, tokens in kinds if name and kind == "let"}
    while more := {name for name, used in lets.items() if name not in names and used & names}:
        names |= more
    return names


def mark_keywords(tokens: list[Token], keyword: str, declared: Set[str]) -> list[Token]:
    if keyword == "equation":
        tokens = [tokens[0], *tokens]
    marked = [tokens[0].as_kind(keyword.upper())]
    depth = 0
    for index, token in enumerate(tokens[1:], 1):
        previous = marked[-1]
        following = tokens[index + 1] if index + 1 < len(tokens) else None
        depth += nesting(token)
        if token.kind in ("EQUALS", "COLON") and (
            previous.kind in ("THRESHOLD", "SLEW", "DROPOUT") or (index == 1 and keyword in _SETTINGS)
        ):
            continue
        if (
            token.kind == "COMMA"
            and depth == 0
            and following
            and following.kind == "NAME"
            and (
                keyword in ("switch", "disturbance") or following.text.lower() in _QUALIFIERS.get(keyword, ())
            )
        ):
            continue
        if token.kind == "NAME" and not (index == 1 and keyword in (*vocabulary.DECLARING, "direction")):
            outer_kind = None if depth else _outer_keyword(token, previous, following, keyword, declared)
            token = token.as_kind(outer_kind or _name_kind(token, following, declared))
        marked.append(token)
    return marked


def _outer_keyword(
    token: Token, previous: Token, following: Token | None, keyword: str, declared: Set[str]
) -> str | None:
    word = token.text.lower()
    after_operand = previous.kind in OPERAND_ENDS or previous.kind in ("PERCENT", "BAR")
    if word == "in" and after_operand and keyword in ("param", "input", "disturbance", "limit", "start"):
        return "IN" if token.text not in declared or (following and following.kind == "OPEN_LIST") else None
    if keyword == "disturbance" and word == "slew" and after_operand:
        return "SLEW"
    if word == "in" and previous.kind == "DELAY" and token.text not in declared:
        return "IN"
    if word in _QUALIFIERS.get(keyword, ()) and (
        token.text not in declared or (keyword == "input" and previous.kind in ("CLOSE_LIST", "CLOSE_SET"))
    ):
        return word.upper() if after_operand or previous.kind == "VARYING" else None
    if keyword == "switch" and previous.kind != "THRESHOLD":
        return _SWITCH_WORDS.get(word)
    is_last = following is None or (keyword == "delay" and following.kind == "PLUS_MINUS")
    if keyword in ("sample", "delay", "jitter") and is_last and after_operand:
        return "UNIT" if word in _UNITS or token.text not in declared else None
    return None


def _name_kind(token: Token, following: Token | None, declared: Set[str]) -> str:
    """`k(x + 1)` is a product and `sqrt(x + 1)` a call, unless the spec declares `sqrt`."""
    if token.text == "state" and following and following.kind == "OPEN_LIST":
        return "STATE"
    if following is None or following.kind != "OPEN" or token.text in declared:
        return "NAME"
    if token.text in (vocabulary.LAPLACE, *vocabulary.PI, *vocabulary.IMAGINARY_UNITS):
        return "NAME"
    return "FUNCTION" if token.text in vocabulary.ARGUMENT_COUNTS or token.touches(following) else "NAME"
