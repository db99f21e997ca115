"""Where ranges and walls stand in a certificate. See docs/certificate.md."""

import re
import types
import typing
from fractions import Fraction
from math import ceil
from typing import Any

import sympy

from bpcc.checker.certificate import records
from bpcc.checker.certificate.document import Document
from bpcc.checker.certificate.expressions import expression_of, tree_of
from bpcc.design.blueprint import Search
from bpcc.design.walls.blueprint import Drill, LooseSensor, WallBlueprint
from bpcc.estimators.ranges.formulas import LEAVES, OPERATIONS, Curve, Formula, Known
from bpcc.estimators.ranges.tracking import Link, Quantity, Rate, Reading, StartLink, Tracking, Trapezoid
from bpcc.estimators.ranges.watch import Watch, watched_equations
from bpcc.model.equations import Equations
from bpcc.model.passes.off_holds import with_off_holds
from bpcc.model.plant import Plant, Realisation
from bpcc.model.symbolic.curves import VARIABLE
from bpcc.safe_sets.walls.walls import Actuator, Law, LimitTest, Wall, WallPair, Walls, WallTest
from bpcc.step.constants import Ports

ESTIMATOR, SAFE_SET = "ranges", "walls"
_ARGUMENT = sympy.Symbol("the argument")
# The keys are part of the format, so they are spelt out.
_KEYS: dict[type, str] = {
    Tracking: "quantities readings start_links links order order_ahead held block leaps substeps start_tests"
    " follows_jitter trapezoids",
    Watch: "tracking has_states absurd",
    Quantity: "meaning span start rate",
    Rate: "formula slopes gains travels",
    Reading: "target formula noise",
    StartLink: "target formula slack",
    Trapezoid: "target before rough bend after",
    Link: "target formula equals halvings",
    Curve: "function is_wrapped knots values slopes slacks",
    Walls: "box walls wall_tests limit_tests actuators horizon rounds laws margins",
    Law: "meaning formula ends error",
    Wall: "meaning inputs successor lead",
    WallTest: "wall value span rate share gain",
    LimitTest: "side inputs formula",
    Actuator: "off levels stride first",
    Drill: "bare filtered arrives loose hidden",
    LooseSensor: "alarms seconds reached",
}
# These are left out at these values.
_OPTIONAL = {
    "substeps": 1,
    "start_tests": (),
    "follows_jitter": False,
    "trapezoids": (),
    "laws": (),
    "margins": (),
}
_MOST_STEPS, _MOST_SQUARES = 16, 6


def pack_walls(design: WallBlueprint) -> Document:
    encoded = _Encoder()
    estimator, walls = encoded(design.pair.tracking), encoded(design.pair.walls)
    return {
        "estimator": {"kind": ESTIMATOR, **estimator, "curves": encoded(tuple(encoded.curves))},
        "safe_sets": [{"kind": SAFE_SET, **walls}],
        "trial": encoded(design.drill),
    }


def pack_watch(watch: Watch) -> Document:
    encoded = _Encoder()
    return encoded(watch) | {"curves": encoded(tuple(encoded.curves))}


def unpack_walls(content: Document, plant: Plant, realisation: Realisation) -> WallBlueprint:
    """Raises what `records.decode` raises, as does the next."""
    (stored,) = content["safe_sets"]
    plant = plant if stored.get("laws") else with_off_holds(plant)
    decoder = _Decoder(Equations(plant, realisation), content["estimator"]["curves"])
    tracking, walls = decoder(Tracking, content["estimator"]), decoder(Walls, stored)
    _require_counts(plant, tracking, walls.rounds, min(walls.horizon, 1))
    pair = WallPair(records.decode(Ports, content["ports"]), tracking, walls)
    search, drill = records.decode(Search, content["search"]), decoder(Drill, content["trial"])
    return WallBlueprint(plant=plant, realisation=realisation, search=search, pair=pair, drill=drill)


def unpack_watch(stored: Document, plant: Plant) -> Watch:
    watch = _Decoder(watched_equations(plant, has_states=True), stored["curves"])(Watch, stored)
    _require_counts(plant, watch.tracking)
    return watch


def _require_counts(plant: Plant, tracking: Tracking, *others: int) -> None:
    counts = [
        tracking.leaps or ceil(plant.timing.least / plant.period) or 1,
        tracking.substeps or 1,
        *others,
        *(link.halvings + 1 for link in tracking.links),
    ]
    if min(tracking.block, *counts) < 1 or max(counts) > _MOST_STEPS:
        raise ValueError("a count is out of range")


class _Encoder:
    def __init__(self) -> None:
        self.curves = dict[Curve, int]()

    def __call__(self, value: Any) -> Any:
        if isinstance(value, Formula):
            detail = value.detail
            if value.kind == "known":
                return ["known", tree_of(detail.meaning), *detail.ends]
            detail = self.curves.setdefault(detail, len(self.curves)) if value.kind == "curve" else detail
            return [value.kind, *[detail] * (detail is not None), *map(self, value.parts)]
        if type(value) in _KEYS:
            parts = ((key, getattr(value, key)) for key in _KEYS[type(value)].split())
            return {key: self(own) for key, own in parts if key not in _OPTIONAL or own != _OPTIONAL[key]}
        if isinstance(value, sympy.Expr):
            return tree_of(value.xreplace({VARIABLE: _ARGUMENT}))
        if isinstance(value, tuple):
            return list(map(self, value))
        return str(value) if isinstance(value, Fraction) else records.encode(value)


class _Decoder:
    def __init__(self, equations: Equations, curves: Any) -> None:
        self._symbols = {each.name: each for each in (*equations.states, *equations.unknowns)} | {
            _ARGUMENT.name: VARIABLE
        }
        self._curves = dict(enumerate(self(tuple[Curve, ...], curves)))

    def __call__(self, kind: Any, value: Any) -> Any:
        origin, parts = typing.get_origin(kind), typing.get_args(kind)
        if origin is types.UnionType:
            return None if value is None else self(parts[0], value)
        if origin is tuple:
            given = records.decode(list, value)
            return tuple(
                self(*each)
                for each in zip(parts[:1] * len(given) if ... in parts else parts, given, strict=True)
            )
        if kind in _KEYS:
            hints = typing.get_type_hints(kind)
            keys = (key for key in _KEYS[kind].split() if key in value or key not in _OPTIONAL)
            return kind(**{key: self(hints[key], value[key]) for key in keys})
        if kind is Formula:
            return self._formula(value, 0)
        if kind is sympy.Expr:
            return expression_of(value, self._symbols)
        if kind is Fraction and re.fullmatch(r"-?[0-9]{1,1300}(/[1-9][0-9]{0,1300})?", value):
            return Fraction(value)
        return records.decode(kind, value)

    def _formula(self, tree: Any, squares: int) -> Formula:
        kind, *rest = records.decode(list, tree)
        if kind == "known":
            return Formula(kind, (), Known(self(sympy.Expr, rest[0]), self(tuple[float, float], rest[1:])))
        if kind in LEAVES:
            return Formula(kind, (), *self(tuple[int, ...], rest))
        detail, count = (
            (self._curves[rest.pop(0)], 1)
            if kind == "curve"
            else (None, OPERATIONS[kind].__code__.co_argcount)
        )
        if len(rest) != count or squares > _MOST_SQUARES:
            raise ValueError("a formula is malformed")
        return Formula(
            kind, tuple(self._formula(part, squares + (kind == "squared")) for part in rest), detail
        )
