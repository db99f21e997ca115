"""A transfer matrix as a cascade of small blocks, one for each factor of a denominator.

An output y with the factor f is the block f(s) y = Q(s) w + z, where w are the inputs and disturbances, and z
is realised in the same way. So a time constant stays in one equation, and a gain stays at its input.
A state that the others then determine is dropped, so that outputs which share a mode share its state.
"""

from collections import Counter
from collections.abc import Iterable
from functools import reduce

from bpcc.capacity import MAX_ORDER
from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.model.front_end.canonical import refuse_counted_states
from bpcc.model.front_end.poles import check_cancellation, improper
from bpcc.model.front_end.scope import Scope
from bpcc.model.front_end.state_space import StateSpace
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.algebra import Polynomial, Ratio, common_factor, degree_in_s, powers_of_s
from bpcc.model.symbolic.elimination import Elimination
from bpcc.model.symbolic.forms import Form, Signal

_MOST_BEFORE_SHARING = 6 * MAX_ORDER


def from_transfer_matrix(scope: Scope) -> StateSpace:
    refuse_counted_states(scope, "one `plant` with one input")
    rows = {plant.name: _row(scope, plant, ()) for plant in scope.spec.every(syntax.Plant)}
    cascade = _Cascade(scope)
    outputs = {name: cascade.realise(row, name, is_output=True) for name, row in rows.items()}
    shared = Counter(
        key for row in rows.values() for key in {str(f) for p in row.values() for f in _factors(p.bottom)}
    )
    known = cascade.dependent_states(set(outputs)) if max(shared.values()) > 1 else {}

    def kept(form: Form) -> Form:
        return forms.substituted(form, lambda signal: known.get(signal, {signal: scope.algebra.one}))

    rates = {state: kept(cascade.rates[state]) for state in cascade.transfers if state not in known}
    if len(rates) > MAX_ORDER:
        raise _too_large(str(len(rates)))
    return StateSpace(
        "cascade", tuple(map(str, rates)), rates, scope.algebra, {y: kept(f) for y, f in outputs.items()}
    )


def _too_large(order: str) -> Refusal:
    return Refusal(f"the plant has order {order}: the limit is {MAX_ORDER}", "leave out the fastest modes")


def _row(scope: Scope, plant: syntax.Plant, users: tuple[str, ...]) -> Form:
    """The paths from the inputs and disturbances, through any other outputs, in lowest terms."""

    def meaning(signal: Signal) -> Form:
        if signal.kind != "output":
            return {signal: scope.algebra.one}
        source = scope.declarations[signal.name]
        if source.name in (*users, plant.name) or not isinstance(source, syntax.Plant):
            fix = "solve for the output, as in `G / (1 + G) * u`, or write state equations"
            raise Refusal(f"the plant cannot depend on its own `{signal}`", fix)
        return forms.scaled(_row(scope, source, (*users, plant.name)), scope.algebra.s**signal.order)

    try:
        line = scope.definition(plant.name)
        sources = {signal: meaning(signal) for signal in line}
        row = forms.substituted(line, sources.__getitem__)
        if not any(signal.is_external for signal in row):
            raise Refusal(f"`{plant.name}` depends on no input", "multiply each path by its input")
        for signal, path in row.items():
            if degree_in_s(path.top) >= degree_in_s(path.bottom):
                raise improper(signal, path)
        _check_hidden_modes(scope, line, sources)
    except Refusal as refusal:
        refusal.span = refusal.span or plant.value.span
        raise
    return {signal: _lowest_terms(path) for signal, path in row.items()}


def _check_hidden_modes(scope: Scope, line: Form, sources: dict[Signal, Form]) -> None:
    """A pole of the line is hidden unless some input reaches it. Another line's pole is no stand-in."""

    def most(factor: Polynomial, paths: Iterable[Ratio]) -> int:
        return max((n for p in paths for f, n in p.bottom.factor()[1] if f == factor), default=0)

    for factor in {str(f): f for gain in line.values() for f in _factors(gain.bottom)}.values():
        terms = {signal: gain for signal, gain in line.items() if most(factor, [gain])}
        reached = [
            most(factor, [_lowest_terms(path)])
            - most(factor, (sources[x][w] for x in terms if w in sources[x]))
            for w, path in forms.substituted(terms, sources.__getitem__).items()
        ]
        if max(reached, default=0) < most(factor, terms.values()):
            check_cancellation(scope, factor)


def _lowest_terms(path: Ratio) -> Ratio:
    common = path.top.gcd(path.bottom)
    return path.algebra.ratio(path.top / common, path.bottom / common)


def _factors(polynomial: Polynomial) -> list[Polynomial]:
    return sorted((factor for factor, _ in polynomial.factor()[1] if degree_in_s(factor)), key=str)


def _symbols(polynomial: Polynomial) -> set[int]:
    return {index for index, degree in enumerate(polynomial.degrees()) if degree > 0}


class _Cascade:
    def __init__(self, scope: Scope) -> None:
        self._scope, self._algebra = scope, scope.algebra
        self.rates: dict[Signal, Form] = {}
        self.transfers: dict[Signal, Form] = {}  # from the inputs and disturbances to each state

    def realise(self, row: Form, owner: str, is_output: bool = False) -> Form:
        """The strictly proper `row` as a sum of states. Paths with no factor in common get blocks apart."""
        groups: list[tuple[set[str], Form]] = []
        for signal, path in row.items():
            keys, members = {str(factor) for factor in _factors(path.bottom)}, {signal: path}
            for linked in [group for group in groups if group[0] & keys]:
                groups = [group for group in groups if group is not linked]
                keys, members = keys | linked[0], linked[1] | members
            groups.append((keys, members))
        return {
            self._block(members, owner, is_output and len(groups) == 1): self._algebra.one
            for _, members in groups
        }

    def _block(self, row: Form, owner: str, is_output: bool) -> Signal:
        algebra, factors = (
            self._algebra,
            [factor for path in row.values() for factor in _factors(path.bottom)],
        )
        factor = max(factors, key=lambda candidate: factors.count(candidate))
        *lower, leading = (algebra.ratio(coefficient) for coefficient in powers_of_s(factor))
        if len(self.transfers) + len(lower) > _MOST_BEFORE_SHARING:
            raise _too_large(f"{MAX_ORDER + 1} or more")
        direct, inner = self._divided(forms.scaled(row, algebra.ratio(factor)), len(lower))
        states, transfer = list[Signal](), row
        for power in reversed(range(len(lower))):
            number = sum(state.name.startswith(f"{owner}[") for state in self.transfers) + 1
            states.append(Signal("state", owner if is_output and not states else f"{owner}[{number}]"))
            self.transfers[states[-1]] = transfer
            parts = [forms.scaled(transfer, algebra.s), forms.scaled(row, lower[power] / leading)]
            following = forms.total([*parts, forms.scaled(direct[power], -algebra.one / leading)])
            transfer = {w: _lowest_terms(path) for w, path in following.items()}

        # A gain made of the block's own params, as in w²/(s² + 2ζws + w²), stays with the block.
        gain = algebra.one
        if inner:
            content = common_factor([c for path in inner.values() for c in powers_of_s(path.top)])
            own = [f**count for f, count in content.factor()[1] if _symbols(f) <= _symbols(factor)]
            gain = algebra.ratio(reduce(algebra.times, own, gain.top))
        source = forms.scaled(self.realise(forms.scaled(inner, algebra.one / gain), owner), gain / leading)
        feeds = [*({state: algebra.one} for state in states[1:]), source]
        for state, feed, power in zip(states, feeds, reversed(range(len(lower))), strict=True):
            own_terms = forms.total([{states[0]: -lower[power]}, direct[power]])
            self.rates[state] = forms.total([feed, forms.scaled(own_terms, algebra.one / leading)])
        return states[0]

    def _divided(self, row: Form, degree: int) -> tuple[list[Form], Form]:
        """The coefficient of each power of s below `degree`, and the strictly proper rest."""
        algebra, direct, rest = self._algebra, [dict[Signal, Ratio]() for _ in range(degree)], {}
        for signal, path in row.items():
            path = _lowest_terms(path)
            while path and (power := degree_in_s(path.top) - degree_in_s(path.bottom)) >= 0:
                direct[power][signal] = algebra.ratio(powers_of_s(path.top)[-1], powers_of_s(path.bottom)[-1])
                path -= direct[power][signal] * algebra.s**power
            if path:
                rest[signal] = path
        return direct, rest

    def dependent_states(self, outputs: set[str]) -> dict[Signal, Form]:
        """States that are a fixed sum of others, for every value of the params. Outputs are kept first."""
        algebra, space, bottoms = self._algebra, self._scope.space, dict[Signal, Polynomial]()
        for w, path in (pair for row in self.transfers.values() for pair in row.items()):
            so_far: Polynomial = bottoms.get(w, algebra.one.top)
            bottoms[w] = algebra.times(so_far, path.bottom / so_far.gcd(path.bottom))
        span, known = Elimination(space, lambda signal: signal.kind == "unknown"), {}
        for state in sorted(self.transfers, key=lambda state: state.name not in outputs):
            relation = {state: -algebra.one}
            for w, path in self.transfers[state].items():
                top = algebra.times(path.top, bottoms[w] / path.bottom)
                relation |= {
                    Signal("unknown", str(w), k): algebra.ratio(c)
                    for k, c in enumerate(powers_of_s(top))
                    if c != 0
                }
            if not span.add(relation):
                others = {other: gain for other, gain in span.reduced(relation).items() if other != state}
                if all(space.sign(algebra.ratio(gain.bottom)) for gain in others.values()):
                    known[state] = others
        return known
