"""The pass that writes a plant in other states. It accepts one in which nothing varies."""

from collections.abc import Sequence

import sympy

from bpcc.language.diagnostics import Refusal
from bpcc.model.plant import Change, Plant, Realisation
from bpcc.model.symbolic.algebra import Algebra, Ratio, degree_in_s, powers_of_s
from bpcc.model.symbolic.param_space import ParamSpace

Rows = list[list[Ratio]]
_WORK = 60_000  # a plant whose coefficients grow past this is better served by its own states
_MOST_CHANGES = 24


def realise(plant: Plant, kind: str, changes: Sequence[Change] = ()) -> Realisation | None:
    """The plant in those states, or None where they are not on offer."""
    if kind == plant.realisation.kind and not changes:
        return plant.realisation
    # Where params vary, other states would change with them, and the equations would gain their rates.
    if plant.varying or len(changes) > _MOST_CHANGES:
        return None
    space = ParamSpace(Algebra(_WORK), plant.parameters)
    try:
        if changes:
            base, (change, state) = realise(plant, kind, changes[:-1]), changes[-1]
            if base is None or not 0 <= state < plant.order:
                return None
            if change == "fast":
                return _with_fast_state_apart(base, space, state)
            return (
                _with_state_as_input(base, space, state, plant.columns.input) if change == "driven" else None
            )
        if kind in ("lags", "unit_lags"):
            return _in_lags(plant.realisation, space, kind) if plant.realisation.kind == "canonical" else None
        has_one_output = len(plant.sensors) == 1 or plant.realisation.kind == "canonical"
        return _in_derivatives(plant.realisation, space) if kind == "derivatives" and has_one_output else None
    except Refusal:
        return None


def _lifted(matrix: sympy.ImmutableMatrix, algebra: Algebra) -> Rows:
    return [[algebra.lift(entry) for entry in row] for row in matrix.tolist()]


def _with_fast_state_apart(own: Realisation, space: ParamSpace, fast: int) -> Realisation | None:
    """Add to each other state what the fast one is about to give it as it dies away.

    The others then follow the quasi-steady model, and barely feel the fast state's time constant.
    """
    algebra, order = space.algebra, len(own.states)
    dynamics = _lifted(own.dynamics, algebra)
    if not space.sign(dynamics[fast][fast]):
        return None
    change = [[algebra.one if i == j else algebra.zero for j in range(order)] for i in range(order)]
    for i in set(range(order)) - {fast}:
        change[i][fast] = algebra.zero - dynamics[i][fast] / dynamics[fast][fast]
    names = tuple(
        name if i == fast or not change[i][fast] else f"{name} (settled)" for i, name in enumerate(own.states)
    )
    return _changed(own, space, change, own.kind, names, (*own.changes, ("fast", fast)))


def _with_state_as_input(
    own: Realisation, space: ParamSpace, state: int, inputs: slice
) -> Realisation | None:
    """Replace a state that one input drives by the value of that input which would hold it still.

    A winding's current becomes R i + k ω. It then follows the voltage whatever the params are, and they
    act on the limit instead, where they cost far less than as a push in every sample.
    """
    algebra, order = space.algebra, len(own.states)
    row = _lifted(own.dynamics, algebra)[state]
    gains = [gain for gain in row[inputs] if gain]
    if len(gains) != 1 or not space.sign(gains[0]):
        return None
    change = [[algebra.one if i == j else algebra.zero for j in range(order)] for i in range(order)]
    change[state] = [-entry / gains[0] for entry in row[:order]]
    names = tuple(f"{name} (as input)" if i == state else name for i, name in enumerate(own.states))
    return _changed(own, space, change, own.kind, names, (*own.changes, ("driven", state)))


def _in_derivatives(own: Realisation, space: ParamSpace) -> Realisation | None:
    """z = O x with O = [c; cA; cA²; ...]."""
    algebra, order = space.algebra, len(own.states)
    dynamics, measurement = _lifted(own.dynamics, algebra), _lifted(own.measurement, algebra)
    last_state = [algebra.zero] * (order - 1) + [algebra.one]
    observability = [last_state if own.kind == "canonical" else measurement[0][:order]]
    rates: Rows = []
    for _ in range(order):
        rates += _product(observability[-1:], dynamics)
        observability.append(rates[-1][:order])
    observability.pop()
    if all(_unit_index(row) is not None for row in observability):
        return None
    return _changed(own, space, observability, "derivatives", _names(own.states, observability[0], rates))


def _in_lags(own: Realisation, space: ParamSpace, kind: str) -> Realisation | None:
    """From the output back, each factor f(s) of the denominator makes the next state f(s) times the last.

    A time constant then stays in the equations of its own factors. Known factors come last, so that the gain
    at the input is multiplied by no other param. Where there is none, "unit_lags" gives the lags a gain of 1,
    and the gain acts on the integrators after them.
    """
    algebra, order = space.algebra, len(own.states)
    whole = _lifted(own.dynamics, algebra)
    dynamics, gain = [row[:order] for row in whole], whole[0][order]
    denominator = sum((-row[-1] * algebra.s**power for power, row in enumerate(dynamics)), algebra.s**order)
    found = [(powers_of_s(f), count) for f, count in denominator.top.factor()[1] if degree_in_s(f)]
    factors = [
        [algebra.ratio(c) for c in coefficients] for coefficients, count in found for _ in range(count)
    ]
    if len(factors) < 2:
        return None
    factors.sort(key=lambda f: (bool(f[0]), not any((c / f[-1]).rational is None for c in f), str(f)))
    change, row = Rows(), [algebra.zero] * (order - 1) + [algebra.one]
    for factor in factors:
        powers = [row]
        for _ in factor[1:]:
            powers += _product(powers[-1:], dynamics)
        unit = factor[0] if space.sign(factor[0]) else factor[-1]
        change, (row,) = change + powers[:-1], _product([[c / unit for c in factor]], powers)
        gain = gain * factor[-1] / unit
    if kind == "unit_lags":
        integrators = sum(not factor[0] for factor in factors)
        is_known = all((c / factors[-1][-1]).rational is not None for c in factors[-1])
        if is_known or not integrators or gain.rational is not None or not space.sign(gain):
            return None
        change[integrators:] = [[entry / gain for entry in row] for row in change[integrators:]]
    names = (own.states[-1], *(f"z[{number + 1}]" for number in range(1, order)))
    return _changed(own, space, change, kind, names)


def _changed(
    own: Realisation,
    space: ParamSpace,
    change: Rows,
    kind: str,
    names: tuple[str, ...],
    changes: tuple[Change, ...] = (),
) -> Realisation | None:
    """The realisation in z = change · x."""
    algebra, order = space.algebra, len(own.states)
    inverse = _inverse(space, change)
    if inverse is None:
        return None
    dynamics, measurement, signals, start = (
        _lifted(part, algebra) for part in (own.dynamics, own.measurement, own.signals, own.start)
    )

    def over_new_states(rows: Rows) -> Rows:
        return [_product([row[:order]], inverse)[0] + row[order:] for row in rows]

    def matrix(rows: Rows) -> sympy.ImmutableMatrix:
        for row in rows:
            for entry in row:
                space.check_size(entry)
        return sympy.ImmutableMatrix([[algebra.expression(entry) for entry in row] for row in rows])

    return Realisation(
        kind=kind,
        states=names,
        dynamics=matrix(over_new_states(_product(change, dynamics))),
        measurement=matrix(over_new_states(measurement)),
        signals=matrix(over_new_states(signals)),
        start=matrix(_product(change, start)),
        changes=changes,
    )


def _product(left: Rows, right: Rows) -> Rows:
    zero = left[0][0].algebra.zero
    columns = list(zip(*right, strict=True))
    return [
        [sum((a * b for a, b in zip(row, column, strict=True)), zero) for column in columns] for row in left
    ]


def _unit_index(row: list[Ratio]) -> int | None:
    used = [index for index, entry in enumerate(row) if entry]
    return used[0] if len(used) == 1 and row[used[0]].rational == 1 else None


def _inverse(space: ParamSpace, matrix: Rows) -> Rows | None:
    """Gauss-Jordan elimination. Pivots cancel out of the result, so only their product must avoid zero."""
    algebra, order = space.algebra, len(matrix)
    rows = [
        row + [algebra.one if i == j else algebra.zero for j in range(order)] for i, row in enumerate(matrix)
    ]
    determinant, pivot_rows = algebra.one, {}
    for index in range(order):
        # For a triangular matrix the first row left has one entry, so nothing fills in.
        columns = [column for column in range(order) if rows[index][column]]
        if not columns:
            return None
        column = min(columns, key=lambda c: len(rows[index][c].top) + len(rows[index][c].bottom))
        pivot = rows[index][column]
        determinant *= pivot
        rows[index] = [entry / pivot for entry in rows[index]]
        pivot_rows[column] = index
        for other, row in enumerate(rows):
            if other != index and row[column]:
                rows[other] = [
                    entry - row[column] * taken for entry, taken in zip(row, rows[index], strict=True)
                ]
    return [rows[pivot_rows[column]][order:] for column in range(order)] if space.sign(determinant) else None


def _names(states: tuple[str, ...], output: list[Ratio], rates: Rows) -> tuple[str, ...]:
    """y, y', ... for as long as the states are true derivatives, and then z[i]."""
    index = _unit_index(output)
    names = [] if index is None else [states[index]]
    for rate in rates[:-1]:
        if not names or any(rate[len(states) :]):
            break
        names.append(names[-1] + "'")
    return (*names, *(f"z[{number + 1}]" for number in range(len(names), len(states))))
