"""Errors that point at a place in a spec and say what to do about it."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TypeVar

from bpcc.errors import InputError
from bpcc.language.size_limits import MAX_PROBLEMS
from bpcc.language.spans import Span

Result = TypeVar("Result")
_SHOWN_WIDTH = 110


@dataclass(frozen=True)
class Problem:
    span: Span
    message: str
    fix: str

    def __str__(self) -> str:
        span, source = self.span, self.span.source
        place = source.label if source.is_override else f"{source.label}:{span.line}:{span.column}"
        line = source.text[span.start - span.column + 1 :].partition("\n")[0]
        before, after = line[: span.column - 1], line[span.column - 1 :]
        if len(before) > _SHOWN_WIDTH - 20:
            before = "..." + before[-_SHOWN_WIDTH // 2 :]
        room = _SHOWN_WIDTH - len(before)
        marker = " " * _width(before) + "^" * max(1, _width(after[: min(room, span.end - span.start)]))
        shown = before + (after if len(after) <= room else after[:room] + "...")
        lines = [f"{place}: {self.message}", f"    {shown}", f"    {marker}", f"  fix: {self.fix}"]
        return "\n".join(_printable(line).rstrip() for line in lines)


class SpecError(InputError):
    """Everything found wrong with a spec. Its text is the full report."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        shown = [str(problem) for problem in self.problems[:MAX_PROBLEMS]]
        if len(self.problems) > MAX_PROBLEMS:
            shown.append(f"Only the first {MAX_PROBLEMS} problems are shown.")
        return "\n".join(shown)


class Refusal(Exception):
    """Abandons one statement. Code that does not know the place leaves it to its caller."""

    def __init__(self, message: str, fix: str, span: Span | None = None) -> None:
        super().__init__(message)
        self.message, self.fix, self.span = message, fix, span


class Oversize(Refusal):
    """The spec is past one of the size limits."""


class AlreadyReported(Exception):
    """Abandons a statement that depends on a faulty one, without a second message."""


class Report:
    """Collects problems, so that one run shows several."""

    def __init__(self) -> None:
        self._problems: dict[tuple[str, int, str], Problem] = {}

    def add(self, span: Span, message: str, fix: str) -> None:
        self._problems.setdefault((span.source.label, span.start, message), Problem(span, message, fix))
        if len(self._problems) > MAX_PROBLEMS:
            self.raise_if_any()

    def attempt(self, span: Span, work: Callable[..., Result], *arguments: object) -> Result | None:
        """The result of `work`, or None once its refusal is recorded, by default at `span`."""
        try:
            return work(*arguments)
        except Refusal as refusal:
            self.add(refusal.span or span, refusal.message, refusal.fix)
        except AlreadyReported:
            pass
        return None

    def raise_if_any(self) -> None:
        if self._problems:
            problems = sorted(
                self._problems.values(), key=lambda p: (p.span.source.is_override, p.span.start)
            )
            raise SpecError(problems) from None


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` most likely misspells."""
    by_lower_case = {choice.lower(): choice for choice in sorted(choices)}
    matches = get_close_matches(word.lower(), list(by_lower_case), n=1, cutoff=0.65)
    return by_lower_case[matches[0]] if matches else None


def did_you_mean(word: str, choices: Iterable[str], otherwise: str) -> str:
    match = closest(word, choices)
    return f"did you mean `{match}`?" if match else otherwise


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
