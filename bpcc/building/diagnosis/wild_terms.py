"""Which nonlinear term leaves the plant most in doubt, and the limits that would tame it."""

from collections.abc import Iterator, Sequence

import numpy as np

from bpcc.balls import Array
from bpcc.building.text.model import region_ranges
from bpcc.model.analysis.numeric import input_ends, matrices_at
from bpcc.model.analysis.start_ranges import start_ranges
from bpcc.model.plant import Plant
from bpcc.model.region import Term
from bpcc.model.signals import Quantity, signal_symbol
from bpcc.plain_text import span

_SHARES = (0.7, 0.5, 0.35, 0.2, 0.1)  # of the region


def wildest_term(plant: Plant) -> Term:
    """By the most that it can change one equation, beside all else that moves that equation."""
    assert plant.region
    xi, region, (low, high) = plant.columns, plant.region, input_ends(plant)
    point = np.concatenate([region.point, [float(d.middle) for d in plant.disturbances], [1]])
    reach = xi.join(state=(region.high - region.low) / 2, input=(high - low) / 2)

    def rows(values: dict[str, float]) -> Array:
        matrices = matrices_at(plant, plant.realisation, values)
        return np.vstack([matrices.dynamics, matrices.measurement])

    def share(term: Term) -> float:
        change = rows({str(term.symbol): float(term.high)}) - rows({})
        return float(((abs(change) @ reach + abs(change @ point)) / (abs(rows({})) @ reach + 1e-300)).max())

    return max(plant.terms, key=share)


def signals_in(plant: Plant, terms: Sequence[Term]) -> list[Quantity]:
    """The states and inputs that they hold, with the ranges that they are enclosed over."""
    used = {symbol for term in terms for symbol in term.meaning.free_symbols}
    states = (Quantity(name, *ends, 0) for name, ends in region_ranges(plant).items())
    return [each for each in (*states, *plant.inputs) if signal_symbol(each.name) in used]


def wildness_text(plant: Plant, term: Term) -> str:
    where = " and ".join(f"`{s.name}` in {span(s.low, s.high, 3)}" for s in signals_in(plant, [term]))
    return f"`{term.text}` spans {span(term.low, term.high, 3)}" + f" for {where}" * bool(where)


def tamer_ranges(plant: Plant, terms: Sequence[Term]) -> Iterator[dict[str, str]]:
    """For their signals, ever tighter round the start and the operating point's inputs."""
    assert plant.region
    inputs = zip(plant.inputs, plant.region.point[plant.order :], strict=True)
    kept = {**start_ranges(plant), **{u.name: (value, value) for u, value in inputs}}

    def narrowed(signal: Quantity, share: float) -> str:
        first, last = map(float, kept[signal.name])
        return f"[{first + share * (signal.low - first):.4g}, {last + share * (signal.high - last):.4g}]"

    if signals := signals_in(plant, terms):
        yield from ({signal.name: narrowed(signal, share) for signal in signals} for share in _SHARES)
