"""The right-hand sides of the C, as text. The linear ones are those of `runtime.formulas`."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from bpcc.blueprint import Blueprint
from bpcc.runtime import formulas
from bpcc.runtime.c_names import index_macros, places
from bpcc.runtime.c_text import indexed, literal, weighted_sum
from bpcc.runtime.constants import MOST_EXACT_DIRECTIONS
from bpcc.runtime.formulas import LATE, Sum


@dataclass(frozen=True)
class SensorText:
    index: int
    at: str  # its index, or nothing where y is one number
    macro: str
    sense: str  # the function that gives `expected`
    expected: str
    is_blind: bool
    reading: str
    bridged: str  # with a stand-in for one that is missing
    explained: str
    jumps: str
    drifts: str
    drift_updates: list[str]


class Sums:
    def __init__(self, design: Blueprint) -> None:
        self._design, self._constants, plant = design, design.constants, design.plant
        self._sqrt, self._fabs = (name + "f" * (plant.precision == "float") for name in ("sqrt", "fabs"))
        self._states, self._directions = range(design.constants.order), range(design.directions)
        self._each_sensor, self._each_input = (
            places(plant, len(plant.sensors)),
            places(plant, len(plant.inputs)),
        )
        filters = design.constants.filters
        state = [f"x[{index}]" for index in range(len(filters.start))]
        fields = ["estimate", *(f"spread[{k}]" for k in self._directions)]
        self._operands: dict[str, Sequence[str]] = {
            **dict.fromkeys(("estimate", "spread", "fallback"), state),
            **{name: [name + at for at in self._each_sensor] for name in ("reading", "innovation")},
            "local": ["local" + at.strip("[]") for at in self._each_sensor],
            "signals": [f"signal{index}" for index in range(len(filters.channel_owners))],
            "push": ["push" + at.strip("[]") for at in self._each_input],
            "one": [""],
            "missed": [f"s->missed{at}" for at in self._each_sensor],
            "oldest": ["push" + at.strip("[]") for at in self._each_input],
            "window": [f"w[{i}]" for i in range(design.constants.order * (design.directions + 1))],
            "biases": [f"s->{field}[{len(self._states)}]" for field in fields],
            "state": [f"s->{field}[{i}]" for field in fields for i in self._states],
            "shift": [f"shift[{axis}]" for axis in range(design.constants.kept.count("centre"))],
            "centre": [*(f"r[{axis}]" for axis in range(design.constants.kept.count("centre"))), ""],
        }

    def literal(self, value: float) -> str:
        return literal(value, self._design.plant.precision)

    def sum(self, terms: Iterable[tuple[float, str]]) -> str:
        return weighted_sum(terms, self._design.plant.precision)

    def terms(self, rule: Sum, names: Iterable[str]) -> list[list[tuple[float, str]]]:
        """For each row, the terms of these operands that are not zero."""
        parts = [(rule.terms[name], self._operands[name]) for name in names]
        # A pair may have fewer axes than the C keeps, and the constant comes last.
        parts = [(m, [*own[: m.shape[1] - 1], ""] if own[-1:] == [""] else own) for m, own in parts]
        return [
            [
                term
                for matrix, operands in parts
                for term in zip(matrix[row], operands, strict=False)
                if term[0]
            ]
            for row in range(len(parts[0][0]))
        ]

    def rows(self, rule: Sum) -> list[str]:
        """Without the base, and without the term that comes late."""
        return [self.sum(row) for row in self.terms(rule, [name for name in rule.terms if name != LATE])]

    def plus(self, base: str, terms: list[tuple[float, str]]) -> str:
        """The base meets one addition only, so that it is rounded least."""
        return f"{base} + ({self.sum(terms)})" if len(terms) > 1 else self.sum([(1, base), *terms])

    def norm(self, name: str, count: int) -> str:
        squares = " + ".join(f"{name}{i} * {name}{i}" for i in range(count))
        return f"{self._fabs}({name}0)" if count == 1 else f"{self._sqrt}({squares})"

    def prediction(self) -> dict[str, Any]:
        filters = self._constants.filters
        estimate, pulled = formulas.next_estimate(filters), Sum({LATE: filters.input[: len(self._states)]})
        spreads = [formulas.next_spreads(filters).pick(k) for k in self._directions]
        estimate_changes, *spread_changes = map(self.rows, [estimate, *spreads])
        signals = enumerate(self.rows(formulas.signals(filters)))
        return {
            "signals": {
                j: signal
                for j, signal in signals
                if (filters.spread_channel * filters.ownership.sum(axis=0))[:, j].any()
            },
            "estimate_changes": estimate_changes,
            "spread_changes": spread_changes,
            "pushes": {
                "estimate": self._pushes(estimate),
                "spreads": self._pushes(*spreads, *self._guessed()),
                "spreads_alone": self._pushes(*spreads),
            },
            "driven_estimate": list(self._driven("estimate", estimate).values()),
            "driven_spreads": {
                field: value
                for k, rule in enumerate(spreads)
                for field, value in self._driven(f"spread[{k}]", rule).items()
            },
            "pulls": {
                push: f"wanted{at} - anchor{at}"
                for push, at, column in zip(
                    self._operands[LATE], self._each_input, pulled.terms[LATE].T, strict=True
                )
                if column.any()
            },
            "pulled": [self.sum(terms) for terms in self.terms(pulled, [LATE])],
        }

    def _guessed(self) -> list[Sum]:
        transient = self._constants.transient
        return [formulas.guessed(transient.guesses)] if transient and transient.guesses else []

    def _pushes(self, *rules: Sum) -> dict[str, str]:
        centres = self._constants.ports.input_centre
        return {
            self._operands[LATE][j]: self.sum([(1, f"u{at}"), (-centres[j], "")])
            for j, at in enumerate(self._each_input)
            if any(rule.terms[LATE][:, j].any() for rule in rules)
        }

    def _driven(self, field: str, rule: Sum) -> dict[str, str]:
        rows = enumerate(self.terms(rule, [LATE]))
        return {f"{field}[{i}]": self.plus(f"coasting->{field}[{i}]", terms) for i, terms in rows}

    def transient(self) -> dict[str, Any]:
        transient = self._constants.transient
        if transient is None:
            return {"doubts": []}
        mismatches = [
            self.sum([(floor, ""), (feedback, "s->transient")])
            + "".join(
                f" + {self._fabs}({self.sum(indexed(row, f's->spread[{k}]'))})" for k in self._directions
            )
            for row, floor, feedback in zip(
                transient.mismatch_rows, transient.mismatch_floor, transient.mismatch_feedback, strict=True
            )
        ]
        waiting = transient.guesses.places if transient.guesses else ()
        doubts = [mismatches[place] for place in waiting]
        mismatches = [text for place, text in enumerate(mismatches) if place not in waiting]
        pushed = [terms for rule in self._guessed() for terms in self.terms(rule, [LATE])]
        terms = [(transient.floor, ""), (transient.decay, "(s->transient * s->transient)")]
        terms += [(1, f"mismatch{j} * mismatch{j}") for j in range(len(mismatches))]
        return {
            "mismatches": mismatches,
            "transient_squared": self.sum(terms),
            "doubts": doubts,
            "guesses": [row for rule in self._guessed() for row in self.rows(rule)],
            "driven_guesses": [
                self.sum([(1, f"coasting->guess[{j}]"), *row]) for j, row in enumerate(pushed)
            ],
        }

    def spreads(self) -> dict[str, Any]:
        count = len(self._directions)
        # One of each pair of opposite corners.
        signs = itertools.product((1, -1), repeat=count - 1) if 1 < count <= MOST_EXACT_DIRECTIONS else ()
        return {
            "dot": " + ".join(f"a[{i}] * b[{i}]" for i in self._states),
            "corners": [
                [
                    self.sum((sign, f"p->spread[{k}][{i}]") for k, sign in enumerate((1, *rest)))
                    for i in self._states
                ]
                for rest in signs
            ],
            "estimate_squared": " + ".join(f"x[{i}] * x[{i}]" for i in self._states),
        }

    def wake(self) -> dict[str, Any]:
        wake = self._constants.wake
        if wake is None:
            return {}
        changes = self.terms(formulas.woken_estimate(wake.gain), ["innovation"])
        return {
            "woken": {i: self.plus(f"s->estimate[{i}]", terms) for i, terms in enumerate(changes) if terms},
            "first_centre": self.rows(formulas.first_centre(wake)),
        }

    def queue(self) -> dict[str, Any]:
        c = self._constants
        if c.lookahead is None:
            return {}
        entering = formulas.entering(c.filters, c.order)
        moved, ahead = formulas.next_window(c.lookahead, entering), formulas.ahead(c.lookahead, entering)
        return {
            "oldest": self._pushes(Sum({LATE: c.lookahead.leaving})),
            "changes": self.rows(moved),
            "pushes": self._pushes(moved),
            "added": {i: self.plus(f"w[{i}]", row) for i, row in enumerate(self.terms(moved, [LATE])) if row},
            "unbiased": self._after_the_window(self.terms(ahead, ["state", "one"])),
            "ahead": self._after_the_window(self.terms(ahead, ["state", "biases", "one"])),
        }

    def _after_the_window(self, rows: list[list[tuple[float, str]]]) -> list[str]:
        return [self.plus(f"s->window[{i}]", row) for i, row in enumerate(rows)]

    def sensors(self) -> list[SensorText]:
        plant = self._design.plant
        macros = index_macros(f"{plant.name.upper()}_SENSOR", [sensor.name for sensor in plant.sensors])
        return [self._sensor(index, macro) for index, macro in enumerate(macros)]

    def _sensor(self, index: int, macro: str) -> SensorText:
        c, at, fabs = self._constants, self._each_sensor[index], self._fabs
        sense, row = "sense" + at.strip("[]"), -formulas.innovation(c.filters.sensor).terms["estimate"][index]
        parts = [self.sum([(c.transient.innovation[index], "s->transient")])] if c.transient else []
        parts += [f"{fabs}({sense}(s->spread[{k}]))" for k in self._directions]
        explained, drifts, updates = " + explained" * bool(parts), "", []
        reading = self.sum([(1, f"y{at}"), (-c.ports.sensor_centre[index], "")])
        is_lost = self._design.plant.sensors[index].dropout > 0
        if c.drift:
            decay, drift, allowed = self.literal(c.drift.decay), f"s->drift{at}", f"s->explained_drift{at}"
            missed = f" + s->missed{at}" * is_lost
            updates = [
                f"{drift} = {decay} * {drift} + innovation{at}",
                f"{allowed} = {decay} * {allowed}{explained}{missed}",
            ]
            drifts = f"{fabs}({drift}) > {self.literal(c.drift.floor[index])} + {allowed}"
        return SensorText(
            index=index,
            at=at,
            macro=macro,
            sense=sense,
            expected=self.sum(indexed(row, "x")),
            is_blind=not row.any(),
            reading=reading,
            bridged=f"bridge{at.strip('[]')}(s, {reading})" if is_lost else reading,
            explained=" + ".join(parts),
            jumps=f"{fabs}(innovation{at}) > {self.literal(c.innovation[index])}{explained}",
            drifts=drifts,
            drift_updates=updates,
        )
