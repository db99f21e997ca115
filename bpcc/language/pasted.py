"""Matrices as MATLAB and numpy print them, as tokens. Only a spec with a list of several rows is read so."""

from collections.abc import Iterator
from itertools import pairwise

from bpcc.language import keywords, vocabulary
from bpcc.language.indices import with_indices
from bpcc.language.printed import CONTINUED, typed_lines, without_numpy
from bpcc.language.spans import Span
from bpcc.language.tokens import OPERAND_ENDS, Token, nesting, statements

TAKE_FLAT_LISTS = ("tf", "zpk", "table")
_STATEMENTS = ("let", "equation", "measure", "limit", "start")


def pasted_statements(lines: list[list[Token]]) -> list[list[Token]] | None:
    """With a ROW between rows, and a `let` before each bare `A = ...`. None if the spec has no matrix."""
    groups = [with_indices(without_numpy(tokens)) for tokens in statements(typed_lines(lines))]
    declared = {
        keywords.declared_name(tokens)
        for tokens in groups
        if keywords.statement_keyword(tokens) in vocabulary.DECLARING
    }
    found, has_matrix = [], False
    for tokens in groups:
        first, keyword = tokens[0], keywords.statement_keyword(tokens)
        if (
            keywords.is_bare_assignment(tokens)
            and keyword in (None, "equation")
            and first.text not in declared
        ):
            keyword, tokens = (
                "let",
                [Token("NAME", "let", Span(first.span.source, first.span.start, first.span.start)), *tokens],
            )
        found.append(tokens := list(_with_rows(tokens)) if keyword in _STATEMENTS else tokens)
        # `start x = [-1; 1]` alone is a range.
        has_matrix |= keyword != "start" and any(
            b.kind == "ROW" or a.kind == b.kind == "OPEN_MATRIX" for a, b in pairwise(tokens)
        )
    return found if has_matrix else None


def _with_rows(tokens: list[Token]) -> Iterator[Token]:
    opened: list[Token] = []
    in_calls = 0  # the depth of the outermost call that takes flat lists
    for at, (previous, token) in enumerate(pairwise([Token("START", "", tokens[0].span), *tokens])):
        kinds = [each.kind for each in opened[-2:]]
        if kinds[-1:] == ["OPEN_MATRIX"]:
            if token.kind in ("SEMICOLON", "COMMA") and [each.kind for each in tokens[at + 1 : at + 2]] == [
                "CLOSE_LIST"
            ]:
                continue
            gap = token.span.source.text[previous.span.end : token.span.start].lstrip(" \t")
            # numpy folds a long row within its own brackets.
            is_new_line = "\n" in gap and not gap.startswith(CONTINUED) and kinds[:-1] != ["OPEN_MATRIX"]
            if token.kind == "SEMICOLON":
                token = token.as_kind("ROW")
            elif is_new_line and previous.kind in OPERAND_ENDS and token.kind not in ("CLOSE_LIST", "COMMA"):
                yield Token("ROW", ";", token.span)
        is_marked = previous.kind == "IN" or previous.text.lower() in ("in", "state")
        is_index = previous.kind == "NAME" and previous.touches(token)
        if token.kind == "OPEN_LIST" and not (in_calls or is_marked or is_index):
            token = token.as_kind("OPEN_MATRIX")
        if nesting(token) > 0:
            opened.append(token)
            in_calls = in_calls or len(opened) * (previous.text in TAKE_FLAT_LISTS)
        elif nesting(token) < 0 and opened:
            in_calls *= in_calls < len(opened)
            opened.pop()
        yield token
