"""The right-hand sides of the C, as text. The linear ones are those of `runtime.formulas`."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from bpcc.blueprint import Blueprint
from bpcc.emission.c_names import index_macros, places
from bpcc.emission.c_text import indexed, literal, weighted_sum
from bpcc.runtime import formulas
from bpcc.runtime.constants import MOST_EXACT_DIRECTIONS
from bpcc.runtime.formulas import LATE, Sum


@dataclass(frozen=True)
class SensorText:
    at: str  # its index, or nothing where y is one number
    macro: str
    sense: str  # the function that gives `expected`
    expected: str
    is_blind: bool
    reading: str
    explained: str
    jumps: str
    drifts: str
    drift_updates: list[str]


class Sums:
    def __init__(self, design: Blueprint) -> None:
        self._design, self._constants, plant = design, design.constants, design.plant
        self._sqrt, self._fabs = (name + "f" * (plant.precision == "float") for name in ("sqrt", "fabs"))
        self._states, self._directions = range(len(design.constants.weights)), range(design.directions)
        self._each_sensor, self._each_input = (
            places(plant, len(plant.sensors)),
            places(plant, len(plant.inputs)),
        )
        filters = design.constants.filters
        state = [f"x[{index}]" for index in range(len(filters.start))]
        self._operands: dict[str, Sequence[str]] = {
            **dict.fromkeys(("estimate", "spread", "fallback"), state),
            **{name: [name + at for at in self._each_sensor] for name in ("reading", "innovation")},
            "signals": [f"signal{index}" for index in range(len(filters.channel_owners))],
            "push": ["push" + at.strip("[]") for at in self._each_input],
            "one": [""],
        }

    def _literal(self, value: float) -> str:
        return literal(value, self._design.plant.precision)

    def _sum(self, terms: Iterable[tuple[float, str]]) -> str:
        return weighted_sum(terms, self._design.plant.precision)

    def _terms(self, rule: Sum, names: Iterable[str]) -> list[list[tuple[float, str]]]:
        """For each row, the terms of these operands that are not zero."""
        parts = [(rule.terms[name], self._operands[name]) for name in names]
        return [
            [
                term
                for matrix, operands in parts
                for term in zip(matrix[row], operands, strict=False)
                if term[0]
            ]
            for row in range(len(parts[0][0]))
        ]

    def _early(self, rule: Sum) -> list[str]:
        return [self._sum(row) for row in self._terms(rule, [name for name in rule.terms if name != LATE])]

    def _plus(self, base: str, terms: list[tuple[float, str]]) -> str:
        """The base meets one addition only, which the bound on rounding counts on."""
        return f"{base} + ({self._sum(terms)})" if len(terms) > 1 else self._sum([(1, base), *terms])

    def _norm(self, name: str) -> str:
        squares = " + ".join(f"{name}{i} * {name}{i}" for i in self._states)
        return f"{self._fabs}({name}0)" if len(self._states) == 1 else f"{self._sqrt}({squares})"

    def prediction(self) -> dict[str, Any]:
        filters, ports = self._constants.filters, self._constants.ports
        rules = {"estimate": formulas.next_estimate(filters)}
        rules |= {f"spread[{k}]": formulas.next_spreads(filters).pick(k) for k in self._directions}
        estimate_changes, *spread_changes = map(self._early, rules.values())
        signals = enumerate(self._early(formulas.signals(filters)))
        return {
            "signals": {j: signal for j, signal in signals if filters.spread_channel[:, j].any()},
            "estimate_changes": estimate_changes,
            "spread_changes": spread_changes,
            "pushes": {
                self._operands[LATE][j]: self._sum([(1, f"u{at}"), (-ports.input_centre[j], "")])
                for j, at in enumerate(self._each_input)
                if any(rule.terms[LATE][:, j].any() for rule in rules.values())
            },
            "driven": {
                f"{field}[{i}]": self._plus(f"coasting->{field}[{i}]", terms)
                for field, rule in rules.items()
                for i, terms in enumerate(self._terms(rule, [LATE]))
            },
        }

    def transient(self) -> dict[str, Any]:
        transient = self._constants.transient
        if transient is None:
            return {}
        mismatches = [
            self._sum([(floor, ""), (feedback, "s->transient")])
            + "".join(
                f" + {self._fabs}({self._sum(indexed(row, f's->spread[{k}]'))})" for k in self._directions
            )
            for row, floor, feedback in zip(
                transient.mismatch_rows, transient.mismatch_floor, transient.mismatch_feedback, strict=True
            )
        ]
        terms = [(transient.floor, ""), (transient.decay, "(s->transient * s->transient)")]
        terms += [(1, f"mismatch{j} * mismatch{j}") for j in range(len(mismatches))]
        return {"mismatches": mismatches, "transient_squared": self._sum(terms)}

    def bound(self) -> dict[str, Any]:
        steady, transient, count = self._constants.steady, self._constants.transient, len(self._directions)
        errors = {f"steady{i}": self._sum(indexed(row, "x")) for i, row in enumerate(steady.shape)}
        along, radius = self._norm("steady"), [(steady.radius, "")]
        if transient:
            errors |= {f"passing{i}": self._sum(indexed(row, "x")) for i, row in enumerate(transient.shape)}
            along += f" + p->transient * {self._norm('passing')}"
            radius.append((transient.radius, "p->transient"))
        # One of each pair of opposite corners.
        signs = itertools.product((1, -1), repeat=count - 1) if 1 < count <= MOST_EXACT_DIRECTIONS else ()
        return {
            "dot": " + ".join(f"a[{i}] * b[{i}]" for i in self._states),
            "weighted_dot": self._sum(
                (w, f"(a[{i}] * b[{i}])") for i, w in enumerate(self._constants.weights)
            ),
            "corners": [
                [
                    self._sum((sign, f"p->spread[{k}][{i}]") for k, sign in enumerate((1, *rest)))
                    for i in self._states
                ]
                for rest in signs
            ],
            "error_terms": errors | {"along": along, "radius": self._sum(radius)},
            "estimate_squared": " + ".join(f"x[{i}] * x[{i}]" for i in self._states),
            "worst_spread": {0: "radius * radius", 1: "corner(x, p->spread[0], radius)"}.get(
                count, "worst_spread(p, radius)"
            ),
        }

    def fallback(self) -> dict[str, Any]:
        c = self._constants
        outputs = zip(c.ports.input_centre, self._early(formulas.fallback_input(c.fallback)), strict=True)
        return {
            "fallback_inputs": [f"{self._literal(centre)} + ({u})" if centre else u for centre, u in outputs],
            "fallback_changes": self._early(formulas.next_fallback(c.fallback)),
            "decayed_bound": self._sum([(c.switching.decay, "s->bound_squared"), (c.switching.floor, "")]),
        }

    def sensors(self) -> list[SensorText]:
        plant = self._design.plant
        macros = index_macros(f"{plant.name.upper()}_SENSOR", [sensor.name for sensor in plant.sensors])
        return [self._sensor(index, macro) for index, macro in enumerate(macros)]

    def _sensor(self, index: int, macro: str) -> SensorText:
        c, at, fabs = self._constants, self._each_sensor[index], self._fabs
        sense, row = "sense" + at.strip("[]"), -formulas.innovation(c.filters).terms["estimate"][index]
        parts = [self._sum([(c.transient.innovation[index], "s->transient")])] if c.transient else []
        parts += [f"{fabs}({sense}(s->spread[{k}]))" for k in self._directions]
        explained, drifts, updates = " + explained" * bool(parts), "", []
        if c.drift:
            decay, drift, allowed = self._literal(c.drift.decay), f"s->drift{at}", f"s->explained_drift{at}"
            updates = [
                f"{drift} = {decay} * {drift} + innovation{at}",
                f"{allowed} = {decay} * {allowed}{explained}",
            ]
            drifts = f"{fabs}({drift}) > {self._literal(c.drift.floor[index])} + {allowed}"
        return SensorText(
            at=at,
            macro=macro,
            sense=sense,
            expected=self._sum(indexed(row, "x")),
            is_blind=not row.any(),
            reading=self._sum([(1, f"y{at}"), (-c.ports.sensor_centre[index], "")]),
            explained=" + ".join(parts),
            jumps=f"{fabs}(innovation{at}) > {self._literal(c.steady.innovation[index])}{explained}",
            drifts=drifts,
            drift_updates=updates,
        )
