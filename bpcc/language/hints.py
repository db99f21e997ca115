"""What a slip may have been meant as. It is imported only once there is one, so `verify` does without it."""

from collections.abc import Set

from bpcc.language import syntax, vocabulary
from bpcc.language.diagnostics import Refusal, closest, did_you_mean
from bpcc.language.keywords import has_round_index, intended_keyword, is_bare_assignment, leibniz
from bpcc.language.spans import Span
from bpcc.language.tokens import OPERAND_ENDS, Token

_FUNCTIONS = vocabulary.ARGUMENT_COUNTS
_HINTS = {
    "e": "write `exp(1)`, or declare `e`",
    **dict.fromkeys(("inf", "Inf"), "leave that side out, as in `limit x >= 0`"),
    "ln": "did you mean `log`?",
    "sgn": "did you mean `sign`?",
    "arctan": "did you mean `atan`?",
    **dict.fromkeys(("sat", "clip"), "did you mean `clamp(x, low, high)`?"),
    **dict.fromkeys(("interp", "interp1"), "did you mean `table(x, [x1, x2], [y1, y2])`?"),
    "feedback": "write it out, as in `G / (1 + G*H)`",
}


def unknown_statement(tokens: list[Token]) -> Refusal:
    first = tokens[0]
    word = first.span.excerpt
    if first.kind in ("PERCENT", "DIVIDE"):
        fix = "start a comment with `#`; to continue a line, keep a bracket open"
    elif first.kind != "NAME":
        fix = "a statement goes on to the next line only while a bracket is open, so put brackets round it"
    elif is_bare_assignment(tokens):
        fix = f"write `param {word} = ...`, `let {word} = ...`, `plant {word} = ...` or `{word}' = ...`"
    elif has_round_index(tokens):
        fix = f"write the next sample in square brackets: `{word}[k+1] = ...`"
    elif derivative := leibniz(tokens):
        fix = f"write the derivative with a prime: `{derivative} = ...`"
    elif keyword := intended_keyword(tokens):
        fix = f"did you mean `{keyword}`?"
    else:
        fix = f"start with one of {', '.join(vocabulary.KEYWORDS)}, or write an equation such as `x' = u`"
    return Refusal(f"`{word}` does not start a statement", fix, first.span)


def unfinished(last: Token, keyword: str) -> Refusal:
    fix = _usage(keyword)
    if last.kind in ("SIGN", "TIMES", "DIVIDE"):
        fix = "finish the expression; it goes on to the next line only while a bracket is open"
    return Refusal("the statement ends too soon", fix, Span(last.span.source, last.span.end, last.span.end))


def _usage(keyword: str) -> str:
    return f"write it like `{vocabulary.USAGE[keyword]}`"


def unexpected(tokens: list[Token], index: int, keyword: str) -> Refusal:
    token, previous = tokens[index], tokens[index - 1]
    fix = _usage(keyword)
    if keyword == "controller":
        fix = "use only ASCII letters, digits and underscores, starting with a letter"
    elif keyword == "switch" and (match := _misspelt(tokens[: index + 1], ("blend", "engage", "release"))):
        fix = f"did you mean `{match}`?"
    elif keyword == "disturbance" and token.kind == "NAME" and closest(token.text, ["slew"]):
        fix = "did you mean `slew`?"
    elif keyword == "start" and token.kind == "EQUALS" and index > 3:
        fix = "put a comma between the start values"
    elif token.kind == "NUMBER" and previous.kind in OPERAND_ENDS and index > 2:
        fix = f"put an operator such as `*` between `{previous.text}` and `{token.text}`"
        if previous.kind == "NUMBER":
            fix += ", or write one number without gaps"
    elif token.kind == "OPEN_LIST" and previous.kind == "NAME" and previous.touches(token):
        fix = f"the entries of a vector are `{previous.text}1`, `{previous.text}2` and so on"
    elif token.kind == "PERCENT" and keyword == "measure":
        fix = "give the noise in the units of the measurement; a comment starts with `#`"
    elif token.kind == "PERCENT":
        fix = "`%` only ends a tolerance, as in `10 +- 5%`; a comment starts with `#`"
    elif token.kind == previous.kind == "DIVIDE":
        fix = "a comment starts with `#`"
    elif token.kind == "PLUS_MINUS" and keyword in ("plant", "equation", "let"):
        fix = "give the tolerance to a `param`; to add a negative term, write `+ -` with a space"
    elif token.kind == "NORM":
        fix = "a norm must be one whole side of a limit, as in `limit norm(x, y) <= 2`"
    elif token.kind in ("BAR", "ABS"):
        fix = "a magnitude must be one whole side of a limit, as in `limit |x - 1| <= 2`"
        fix = fix if keyword == "limit" else "write a magnitude as `abs(x)`"
    return Refusal(f"`{token.span.excerpt}` is not expected here", fix, token.span)


def _misspelt(tokens: list[Token], words: tuple[str, ...]) -> str | None:
    matches = (closest(token.text, words) for token in reversed(tokens) if token.kind == "NAME")
    return next(filter(None, matches), None)


def unknown_function(name: str, known: Set[str]) -> tuple[str, str]:
    if name in _HINTS:
        return f"there is no function `{name}`", _HINTS[name]
    fix = did_you_mean(name, [*_FUNCTIONS, *known], f"the functions are {', '.join(_FUNCTIONS)}")
    return _run_together(name, known) or (f"`{name}` is neither a function nor a declared name", fix)


def unknown_name(node: syntax.Name, known: Set[str]) -> tuple[str, str]:
    name = node.name
    if name in _FUNCTIONS:
        return f"`{name}` is a function", f"write `{name}(...)`"
    if name == vocabulary.LAPLACE:
        return (
            "`s` is not declared",
            "state equations take primes, as in `x'`; `s` belongs to the `plant` form",
        )
    fix = did_you_mean(
        name, known - set(vocabulary.PI), _HINTS.get(name, f"declare it, as in `param {name} = 1`")
    )
    if node.span.before.rstrip(" ")[-1:].isdigit():
        fix += " (a unit belongs in a comment, after `#`)"
    return _run_together(name, known) or (f"`{name}` is not declared", fix)


def _run_together(name: str, known: Set[str]) -> tuple[str, str] | None:
    pieces = _split(name, known, 3)
    if pieces is None:
        return None
    fix = f"write `{'*'.join(pieces)}` or `{' '.join(pieces)}` for the product, or declare `{name}`"
    if match := closest(name, known if len(set(pieces)) == 1 else known - set(pieces)):
        fix += f"; or did you mean `{match}`?"
    return f"`{name}` is ambiguous: it is not declared, but reads as a product", fix


def _split(word: str, names: Set[str], most: int) -> list[str] | None:
    """`word` as at most `most` names in a row."""
    if word in names:
        return [word]
    for cut in range(1, len(word) if most > 1 else 0):
        if word[:cut] in names and (rest := _split(word[cut:], names, most - 1)):
            return [word[:cut], *rest]
    return None
