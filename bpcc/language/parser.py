"""Text to a spec. Each statement is parsed alone, so that one slip does not hide the next."""

from collections.abc import Iterator, Set
from functools import cache
from typing import Any

import lark
from lark.lexer import Lexer

from bpcc.language import doubts, keywords, syntax, vocabulary
from bpcc.language.commas import separate_items
from bpcc.language.diagnostics import Refusal, Report
from bpcc.language.equations import declare_states
from bpcc.language.indices import refuse_other_samples, with_indices
from bpcc.language.matrices import written_out
from bpcc.language.pasted import pasted_statements
from bpcc.language.size_limits import MAX_EXPRESSION_DEPTH, MAX_NAME_LENGTH, MAX_STATEMENTS
from bpcc.language.source import normalise
from bpcc.language.spans import Source, Span
from bpcc.language.statement_builder import StatementBuilder
from bpcc.language.tokens import Token, check_characters_and_brackets, scan, statements
from bpcc.resources import resource_folder
from bpcc.version import READING

_DROPPED = {
    "IN",
    "SLEW",
    "DROPOUT",
    "CARET",
    "EQUALS",
    "COLON",
    "COMMA",
    "ROW",
    "EQUATION",
    *map(str.upper, vocabulary.KEYWORDS),
}


def parse(text: str, filename: str) -> syntax.Spec:
    """The statements of a spec, or a SpecError that lists its syntax errors."""
    report = Report()
    spec = parse_into(report, text, filename)
    report.raise_if_any()
    return spec


def parse_into(report: Report, text: str, filename: str, reading: int = READING) -> syntax.Spec:
    """The well-formed statements of a spec. Problems with the others go to `report`."""
    source = Source(filename, normalise(text, filename))
    pasted = pasted_statements(lines := scan(source))
    groups = pasted or [with_indices(tokens) for tokens in statements(lines)]
    if len(groups) > MAX_STATEMENTS:
        message = f"too many statements: the limit is {MAX_STATEMENTS}"
        report.add(groups[MAX_STATEMENTS][0].span, message, "check that this is the right file")
        report.raise_if_any()
    declared = {name for tokens in groups if (name := keywords.declared_name(tokens))}
    signals = keywords.signal_names(groups)
    unsolved = signals - declared
    declared |= signals
    parsed, faulty_names, faulty_keywords = [], set(), set()
    for tokens in groups:
        span = tokens[0].span.through(tokens[-1].span)
        if statement := report.attempt(span, parse_statement, tokens, span, declared, signals, reading):
            parsed.append(statement)
        else:
            faulty_names.add(keywords.declared_name(tokens) or "")
            if keywords.statement_keyword(tokens) == "equation":
                faulty_names |= keywords.primed_names(tokens) & unsolved
            faulty_keywords.add(keywords.intended_keyword(tokens) or "unknown")
    spec = syntax.Spec(
        source,
        tuple(parsed),
        frozenset(faulty_names - {""}),
        frozenset(faulty_keywords),
        reading,
    )
    return declare_states(report, written_out(report, spec) if pasted else spec)


def parse_statement(
    tokens: list[Token], span: Span, declared: Set[str], signals: Set[str], reading: int
) -> syntax.Statement:
    for token in tokens:
        if token.kind == "NAME" and len(token.text) > MAX_NAME_LENGTH:
            message = f"this name is too long: the limit is {MAX_NAME_LENGTH} characters"
            raise Refusal(message, "shorten it", token.span)
    refuse_other_samples(tokens)
    keyword = keywords.statement_keyword(tokens)
    if keyword is None:
        from bpcc.language.hints import unknown_statement

        raise unknown_statement(tokens)
    check_characters_and_brackets(tokens)
    tokens = separate_items(keywords.mark_keywords(tokens, keyword, declared))
    if reading >= 2:
        doubts.refuse_uneven_tolerance(tokens)
    parser = _grammar().parse_interactive("")
    for index, token in enumerate(tokens):
        try:
            parser.feed_token(lark.Token("_" * (token.kind in _DROPPED) + token.kind, token.text, index))
        except lark.UnexpectedToken:
            from bpcc.language.hints import unexpected

            raise unexpected(tokens, index, keyword) from None
    try:
        tree = parser.feed_eof()
    except lark.UnexpectedToken:
        from bpcc.language.hints import unfinished

        raise unfinished(tokens[-1], keyword) from None
    statement = _build(tree, tokens, StatementBuilder(span, signals), MAX_EXPRESSION_DEPTH)
    if reading >= 2:
        doubts.refuse_doubts(statement, declared, signals)
    return statement


class _NoLexer(Lexer):
    """Tokens are fed to the parser one by one, so lark need not build a lexer."""

    def __init__(self, _configuration: object) -> None:
        pass

    def lex(self, *_arguments: object) -> Iterator[lark.Token]:
        return iter(())


@cache
def _grammar() -> lark.Lark:
    text = (resource_folder("grammar") / "bpc.lark").read_text(encoding="utf-8")
    return lark.Lark(text, parser="lalr", lexer=_NoLexer, maybe_placeholders=True)


def _build(part: Any, tokens: list[Token], builder: StatementBuilder, depth_left: int) -> Any:
    if not isinstance(part, lark.Tree):
        return None if part is None else tokens[part.start_pos]
    if depth_left == 0:
        message = f"this expression is nested too deeply: the limit is {MAX_EXPRESSION_DEPTH} levels"
        raise Refusal(message, "name the inner parts with `let`")
    return getattr(builder, part.data)(
        *[_build(child, tokens, builder, depth_left - 1) for child in part.children]
    )
