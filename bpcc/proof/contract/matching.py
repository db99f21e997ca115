"""Whether a value in the C is a given formula on given paths, and how often it rounds on the way."""

from collections.abc import Iterable
from dataclasses import replace

from bpcc.proof.contract.terms import Apply, Sum, Term
from bpcc.proof.reader.conditions import NEVER, Condition
from bpcc.proof.reader.reals import Real, narrowed
from bpcc.proof.reader.refusal import insist
from bpcc.proof.reader.wholes import is_equal
from bpcc.step.counts import Count, Step

_EXACT = ("fabs", "larger", "smaller", "between")
_MOST_MATCHES = 1_000_000


class Matcher:
    def __init__(self, counts: dict[Step, Count] | None, root: int) -> None:
        """`counts` is raised to cover each formula that is found. Without it, a match commits to nothing.

        A square root counts as `root` roundings.
        """
        self._root = root
        self._counts, self._found = counts, dict[tuple[Real, Term, Condition], Count | None]()
        self._values = dict[Sum, Real]()

    def match(self, value: Real, term: Term, path: Condition) -> Count | None:
        if value is term:
            return Count(value.may_fuse)
        if (key := (value, term, path)) not in self._found:
            insist(len(self._found) < _MOST_MATCHES, "its choices are too tangled to follow")
            self._found[key] = Count() if path is NEVER else self._match(narrowed(value, path), term, path)
        return self._found[key]

    def _match(self, value: Real, term: Term, path: Condition) -> Count | None:
        if isinstance(term, Real) and (term := narrowed(term, path)) is value:
            return Count(value.may_fuse)
        if not isinstance(term, Sum) and term.operation == "choose":
            test = term.detail if isinstance(term, Real) else term.test
            sides = zip(term.operands, (test, ~test), strict=True)
            return _worst(self.match(value, each, path & side) for each, side in sides)
        if value.operation == "choose":
            choices = zip(value.operands, (value.detail, ~value.detail), strict=True)
            return _worst(self.match(each, term, path & side) for each, side in choices)
        if isinstance(term, Sum):
            count = self._sum(value, term, path)
            if count and term.step and self._counts is not None:
                self._counts[term.step] = self._counts[term.step].or_more(count)
            return count
        if isinstance(term, Apply):
            return self._applied(value, term, path)
        if value.operation == term.operation == "whole":
            return Count() if path.implies(is_equal(value.detail, term.detail)) else None
        return Count() if value.exact is not None and value.exact == term.exact else None

    def _operand(self, value: Real, term: Term, path: Condition) -> Count | None:
        if isinstance(term, Apply) and term.operation == "choose":
            sides = zip(term.operands, (term.test, ~term.test), strict=True)
            return _worst(self._operand(value, each, path & side) for each, side in sides)
        count = self.match(value, term, path)
        if not (count and isinstance(term, Sum) and term.step):
            return count
        # The proof gives a step one error for all its uses. A guess alone is used once in each prediction.
        value, is_shared = (
            _bare(value, path),
            self._counts is not None and term.step is not Step.GUESS,
        )
        if count.size and is_shared and self._values.setdefault(term, value) is not value:
            return None
        return Count(value.may_fuse and path is not NEVER)

    def _applied(self, value: Real, term: Apply, path: Condition) -> Count | None:
        if value.operation != term.operation or len(value.operands) != len(term.operands):
            return None
        counts = []
        for pair in zip(value.operands, term.operands, strict=True):
            if (count := self._operand(*pair, path)) is None:
                return None
            counts.append(count)
        depths = [max(count.depth, count.base) for count in counts]
        size = sum(count.size for count in dict(zip(value.operands, counts, strict=True)).values())
        if term.operation in _EXACT:
            return Count(max(depths), 0, size)
        return Count(self._root + depths[0] / 2 if term.operation == "sqrt" else 1 + sum(depths), 0, size + 1)

    def _sum(self, value: Real, term: Sum, path: Condition) -> Count | None:
        """Takes the C's sum apart, and crosses off one of the formula's terms for each of its own."""
        wanted: dict[float, list[tuple[Term, bool]]] = {1.0: [(term.base, True)]} if term.base else {}
        for weight, each in term.terms:
            wanted.setdefault(weight, []).append((each, False))
        constant, found, size = term.constant, Count(), 0

        def crossed_off(weight: float, operand: Real, above: int) -> bool:
            nonlocal found, size
            for each, is_base in wanted.get(weight, ()):
                if count := self._operand(operand, each, path):
                    wanted[weight].remove((each, is_base))
                    depth, size = above + max(count.depth, count.base), size + count.size
                    found = found.or_more(Count(0, depth) if is_base else Count(depth))
                    return True
            return False

        waiting = [(1.0, value, 0)]
        while waiting:
            sign, part, above = waiting.pop()
            if crossed_off(sign, part, above):
                continue
            part = narrowed(part, path)
            factor = part.operands[0].exact if part.operation == "multiply" else None
            if part.operation == "negate":
                waiting.append((-sign, part.operands[0], above))
            elif factor and crossed_off(sign * factor, part.operands[1], above + 1):
                size += 1
            elif _is_zero(part, path) and not (part is value and constant):
                pass
            elif part.operation == "add":
                rounds = not any(_is_zero(each, path) for each in part.operands)
                waiting += [(sign, each, above + rounds) for each in reversed(part.operands)]
                size += rounds
            elif constant and part.exact == sign * constant:
                constant, found = 0.0, found.or_more(Count(above))
            else:
                return None
        left = (each for terms in wanted.values() for each, _ in terms)
        if constant or not all(self._vanishes(each, path) for each in left):
            return None
        return Count(found.depth + term.surcharge, found.base, size)

    def _vanishes(self, term: Term, path: Condition) -> bool:
        """Whether it is exactly zero on this path, so that the C need not have it."""
        constant = term.constant if isinstance(term, Sum) else 0.0
        rest = replace(term, constant=0.0) if isinstance(term, Sum) and constant else term
        return self.match(Real("number", detail=-constant, exact=-constant), rest, path) is not None


def _is_zero(value: Real, path: Condition) -> bool:
    """Zero times what may be NaN is not."""
    value = narrowed(value, path)
    if value.operation == "negate" or (value.operation == "multiply" and value.operands[0].exact):
        return _is_zero(value.operands[-1], path)
    return value.exact == 0


def _bare(value: Real, path: Condition) -> Real:
    """Without outer operations that change nothing."""
    value = narrowed(value, path)
    others = [each for each in value.operands if not _is_zero(each, path)]
    if value.operation == "add" and len(others) == 1:
        return _bare(others[0], path)
    if value.operation == "negate" and (inner := _bare(value.operands[0], path)).operation == "negate":
        return _bare(inner.operands[0], path)
    return value


def _worst(counts: Iterable[Count | None]) -> Count | None:
    found = Count()
    for count in counts:
        if count is None:
            return None
        found = found.or_more(count)
    return found
