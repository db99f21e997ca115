"""One symbolic call of the C, and the questions that the audit asks of it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

from bpcc.proof.contract.matching import Matcher
from bpcc.proof.contract.terms import Sum, Term
from bpcc.proof.reader.conditions import ALWAYS, NEVER, Condition
from bpcc.proof.reader.machine import Machine
from bpcc.proof.reader.reals import Real
from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.reader.wholes import Whole, is_equal
from bpcc.step.counts import Count, Step

State = dict[str, list[Any]]  # each field, flattened
Found = TypeVar("Found")


class Run:
    """Every answer is for the paths that `assumed` allows. A `path` narrows them further."""

    def __init__(self, machine: Machine, counts: dict[Step, Count], root: int) -> None:
        self.machine, self.order, self.reals = machine, machine.order, machine.reals
        self.assumed, self._matcher = machine.memory.path, Matcher(counts, root)
        self._scout = Matcher(None, root)

    def is_(self, value: Real, term: Term, path: Condition = ALWAYS) -> bool:
        return self._matcher.match(value, term, self.assumed & path) is not None

    def expect(
        self, what: str, values: Sequence[Real], terms: Sequence[Term], path: Condition = ALWAYS
    ) -> None:
        for index, pair in enumerate(zip(values, terms, strict=True)):
            entry = f"entry {index} of " * (len(values) > 1)
            insist(self.is_(*pair, path), f"{entry}{what} is not what the proof is about")

    def expect_whole(self, what: str, value: Whole, wanted: Whole) -> None:
        self.ensure(ALWAYS, is_equal(value, wanted), f"{what} is not what the proof is about")

    def ensure(self, path: Condition, claim: Condition, fault: str) -> None:
        insist((self.assumed & path).implies(claim), fault)

    def tested(self, what: str, term: Term, path: Condition = ALWAYS, taken: Sequence[Real] = ()) -> Real:
        """A value that the C compares with a constant, and that is this formula. Those `taken` come last."""
        if (plain := self._plain(term)) is not None:
            return plain
        tests = [
            ((value,), NEVER if value in taken else where, value) for value, where in self._tested.items()
        ]
        return self._find(what, sorted(tests, key=lambda test: test[2] not in taken), [term], path)

    def each_tested(self, what: str, terms: Sequence[Term], path: Condition = ALWAYS) -> list[Real]:
        """Equal formulas are paired with the C's values in the order in which it tests them."""
        found = list[Real]()
        for term in reversed(terms):
            found.insert(0, self.tested(what, term, path, found))
        return found

    def _plain(self, term: Term) -> Real | None:
        """The value of a formula that has no operations."""
        if not isinstance(term, Sum):
            return term if isinstance(term, Real) else None
        parts = [*term.terms, *([(1.0, term.base)] if term.base else [])]
        if not parts:
            return self.reals.number(term.constant)
        return (
            self._plain(parts[0][1]) if len(parts) == 1 and parts[0][0] == 1 and not term.constant else None
        )

    def exceeds(self, what: str, high: Term, low: Term, path: Condition = ALWAYS) -> Condition:
        """The outcome of the C's test of high > low."""
        tests = [((t.high, t.low), t.path, t.holds) for t in self.machine.comparisons if t.is_strict]
        return self._find(what, tests, [high, low], path)

    def _find(
        self,
        what: str,
        tests: Sequence[tuple[Sequence[Real], Condition, Found]],
        terms: list[Term],
        path: Condition,
    ) -> Found:
        """Any test of these terms is sound to take. The likeliest is the last that all of the path makes."""
        path &= self.assumed
        ranked = sorted(tests, key=lambda test: path.implies(test[1]))
        for values, _, found in reversed(ranked):
            pairs = list(zip(values, terms, strict=True))
            if all(self._scout.match(*each, path) for each in pairs) and all(
                self.is_(*each, path) for each in pairs
            ):
                return found
        raise CodeError(f"it does not test {what} as the proof has it")

    @cached_property
    def _tested(self) -> dict[Real, Condition]:
        found = dict[Real, Condition]()
        for each in self.machine.comparisons:
            for value, other in ((each.low, each.high), (each.high, each.low)):
                if is_constant(other):
                    for option in options([value]):
                        found[option] = found.get(option, each.path) | each.path
        return found


def options(values: Iterable[Real]) -> Iterator[Real]:
    """What they choose among, signs aside."""
    waiting, seen = list(values), set[Real]()
    while waiting:
        if (value := waiting.pop()) not in seen:
            seen.add(value)
            if value.operation in ("choose", "fabs"):
                waiting += value.operands
            else:
                yield value


def is_constant(value: Real) -> bool:
    return all(each.exact is not None for each in options([value]))
