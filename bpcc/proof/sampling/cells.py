"""Analyse a period piece by piece, where a param moves the plant much within one.

The remainders grow with the square of a direction's width. So the box of δ is cut into cells, each
analysed about its own centre, and the sampled model is a witness that is fitted to them all.
"""

import itertools
from dataclasses import dataclass, replace
from fractions import Fraction

from bpcc.balls import Array, ball
from bpcc.model.uncertainty.enclosure import UncertainModel
from bpcc.proof.sampling.period import Cell, Period, analyse_period, on_time
from bpcc.proof.sampling.trends import with_trends

MOST_CELLS = 16


@dataclass(frozen=True)
class SampledFit:
    """x⁺ is near (step + Σ_j δ_j columns[:, j] rows[j]) ξ."""

    cuts: tuple[int, ...]  # how many parts each direction's range is cut into
    step: Array
    columns: Array
    rows: Array


def analyse_cells(model: UncertainModel, halvings: int, cuts: tuple[int, ...]) -> tuple[Cell, ...]:
    """In continuous time, for δ that are constant, and so stay in their cells."""
    owners, cells = list(model.owners), []
    widths = ball([Fraction(1, count) for count in cuts])[owners]
    for places in itertools.product(*map(range, cuts)):
        centres = ball(
            [Fraction(2 * place + 1, count) - 1 for place, count in zip(places, cuts, strict=True)]
        )[owners]
        nominal = model.nominal + model.outputs.stack(
            state=(model.columns[model.outputs.state] * centres) @ model.rows
        )
        narrowed = replace(model, nominal=nominal, rows=model.rows * widths[:, None])
        cells.append(Cell(on_time(narrowed, halvings), centres, widths))
    return tuple(cells)


def with_fit(period: Period, cells: tuple[Cell, ...], fit: SampledFit) -> Period:
    response = period.forces.join(drift=period.mean_response[:, period.forces.drift], gap=ball(fit.columns))
    return replace(
        period, step=ball(fit.step), mean_response=response, mean_signals=ball(fit.rows), cells=cells
    )


def whole_period(
    model: UncertainModel, halvings: int, fit: SampledFit | None, trends: tuple[int, ...] = ()
) -> Period:
    period = with_trends(analyse_period(model, halvings), trends)
    return period if fit is None else with_fit(period, analyse_cells(model, halvings, fit.cuts), fit)
