"""Readings that jump with a `sign`. No tangent tells which side a state is on, so either side is allowed."""

from dataclasses import replace
from itertools import product

import sympy

from bpcc.model.plant import Plant
from bpcc.model.signals import signal_symbol


def sides(plant: Plant) -> list[Plant]:
    """The plant with the jumps in each reading held at -1 or 1, in every way. Empty if there are none."""
    own, terms = plant.realisation, [term for term in plant.terms if term.meaning.has(sympy.sign)]
    matrix = own.measurement.xreplace({term.symbol: term.meaning / term.per for term in terms})
    names = (*own.states, *(each.name for each in (*plant.inputs, *plant.disturbances)))
    jumps = [_jumps(reading) for reading in matrix * sympy.Matrix([*map(signal_symbol, names), 1])]

    def held(signs: tuple[int, ...]) -> Plant:
        rows = [matrix[i, :].xreplace(dict(zip(row, signs, strict=False))) for i, row in enumerate(jumps)]
        return replace(plant, realisation=replace(own, measurement=sympy.ImmutableMatrix.vstack(*rows)))

    return [held(signs) for signs in product((-1, 1), repeat=max(map(len, jumps))) if signs]


def _jumps(reading: sympy.Expr) -> list[sympy.Expr]:
    """There is none in sign(v)·v², which is 0 on both sides."""
    return [
        sign
        for sign in sympy.ordered(reading.atoms(sympy.sign))
        if (reading.xreplace({sign: 1}) - reading.xreplace({sign: -1})).subs(sign.args[0], 0) != 0
    ]
