"""The right-hand sides of the C functions that belong to one barrier pair."""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.blueprint import Blueprint
from bpcc.emission.c_sums import Sums
from bpcc.runtime import formulas
from bpcc.runtime.c_text import indexed
from bpcc.runtime.centres import LEAST_DISTANCE, ring_retreats, wall_retreats
from bpcc.runtime.constants import Pair, Ring
from bpcc.runtime.formulas import Sum


@dataclass(frozen=True)
class SideText:
    """A wall or a ring."""

    parts: dict[str, str]  # of a ring, then its distance
    gap: str
    divisor: str
    retreats: dict[int, str]  # by axis, for an excess of the gap


@dataclass(frozen=True)
class PairText:
    index: int
    tag: str  # ends the name of each of its functions
    constants: Pair
    weighted_dot: str
    error_terms: dict[str, str]
    worst_spread: str
    turned: list[str]
    offsets: list[str]
    nearest: list[str]
    across: str
    sides: list[SideText]
    inputs: list[str]
    local_readings: list[str]
    changes: list[str]
    decayed_bound: str
    retreated: dict[int, str]


def pair_text(design: Blueprint, sums: Sums, index: int) -> PairText:
    pair, order = design.constants.pairs[index], design.constants.order
    tag, centres, fallback = str(index) * (len(design.constants.pairs) > 1), pair.centres, pair.fallback
    errors = {f"steady{i}": sums.sum(indexed(row, "x")) for i, row in enumerate(pair.steady.shape)}
    along, radius = sums.norm("steady", order), [(pair.steady.radius, "")]
    if pair.transient:
        errors |= {f"passing{i}": sums.sum(indexed(row, "x")) for i, row in enumerate(pair.transient.shape)}
        along += f" + p->transient * {sums.norm('passing', order)}"
        radius.append((pair.transient.radius, "p->transient"))
    spreads = {0: "radius * radius", 1: f"corner{tag}(x, p->spread[0], radius)"}
    steady, pushes = sums.rows(formulas.steady_input(centres)), formulas.fallback_input(fallback)
    nearest = Sum({"estimate": centres.aim.nearest[:, :-1], "one": centres.aim.nearest[:, -1:]})
    local = formulas.next_fallback(fallback)
    return PairText(
        index=index,
        tag=tag,
        constants=pair,
        weighted_dot=sums.sum((w, f"(a[{i}] * b[{i}])") for i, w in enumerate(pair.weights)),
        error_terms=errors | {"along": along, "radius": sums.sum(radius)},
        worst_spread=spreads.get(design.directions, f"worst_spread{tag}(x, p, radius)"),
        turned=sums.rows(formulas.turned(pair)),
        offsets=sums.rows(Sum({**formulas.about_centre(pair).terms, "estimate": np.eye(order)})),
        nearest=sums.rows(nearest),
        across=" + ".join(f"offset[{i}] * offset[{i}]" for i in range(order)),
        sides=[
            *(_ring(sums, ring, number) for number, ring in enumerate(centres.rings)),
            *(_wall(sums, *each) for each in zip(centres.walls, wall_retreats(centres), strict=True)),
        ],
        inputs=[
            base if not terms else sums.plus(base, terms) if row.any() else sums.sum(terms)
            for base, row, terms in zip(steady, centres.input, sums.terms(pushes, ["fallback"]), strict=True)
        ],
        local_readings=sums.rows(formulas.local_reading(centres)),
        changes=sums.rows(Sum({"fallback": local.terms["fallback"], "local": local.terms["reading"]})),
        decayed_bound=sums.sum([(pair.decay, "s->bound_squared"), (pair.floor, "")]),
        retreated={
            i: sums.plus(f"s->fallback[{i}]", terms)
            for i, terms in enumerate(sums.terms(formulas.retreated(centres), ["shift"]))
            if terms
        },
    )


def _wall(sums: Sums, wall: Array, retreat: Array) -> SideText:
    retreats = {axis: sums.sum([(step, "excess")]) for axis, step in enumerate(retreat) if step}
    return SideText({}, sums.rows(Sum({"centre": wall[None]}))[0], "", retreats)


def _ring(sums: Sums, ring: Ring, number: int) -> SideText:
    part, distance = f"ring{number}_", f"distance{number}"
    parts = {f"{part}{i}": row for i, row in enumerate(sums.rows(Sum({"centre": ring.rows})))}
    retreats = {
        axis: f"excess * ({sums.sum(zip(ring.sign * row, parts, strict=True))})"
        for axis, row in enumerate(ring_retreats(ring))
        if row.any()
    }
    return SideText(
        parts | {distance: sums.norm(part, len(parts))},
        sums.sum([(ring.offset, ""), (ring.sign, distance)]),
        sums.sum([(1, distance), (LEAST_DISTANCE, "")]),
        retreats,
    )
