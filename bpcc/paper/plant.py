"""A spec as the paper's plant:

x' = A₀ x + b_y y + b_u u,    y = c₀ x + w,    [b_y, b_u] = [b̄_y, b̄_u] + Σ δ_i b̃_i [θ_i^y, θ_i^u].
"""

import itertools
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array, approximate, high_precision
from bpcc.language.diagnostics import SpecError
from bpcc.model.located_errors import spec_error
from bpcc.model.plant import Plant
from bpcc.model.signals import Limit
from bpcc.model.uncertainty.directions import checked_directions
from bpcc.model.uncertainty.enclosure import LimitRows, enclose

_MOST_DIRECTIONS = 10  # the bound visits all 2^n_p vertices


@dataclass(frozen=True)
class PaperPlant:
    output_column: Array  # b̄_y
    input_column: Array  # b̄_u
    directions: Array  # b̃_i, one column each
    output_weights: Array  # Θ_y
    input_weights: Array  # Θ_u
    disturbance_bound: float  # w̄
    input_bound: float  # ū
    limit_rows: Array  # f_i, one row each

    @property
    def order(self) -> int:
        return len(self.output_column)

    @property
    def shift(self) -> Array:
        """A₀."""
        return np.eye(self.order, k=-1)

    @property
    def sensor(self) -> Array:
        """c₀."""
        return np.eye(self.order)[-1]

    @property
    def nominal(self) -> Array:
        """Â_p."""
        return self.shift + np.outer(self.output_column, self.sensor)

    @property
    def vertices(self) -> Array:
        """Δ̄, one δ a row."""
        return np.array(list(itertools.product((1.0, -1.0), repeat=self.directions.shape[1])))

    def columns_at(self, delta: Array) -> tuple[Array, Array]:
        """b_y and b_u."""
        return (
            self.output_column + self.directions @ (delta * self.output_weights),
            self.input_column + self.directions @ (delta * self.input_weights),
        )


def paper_plant(plant: Plant) -> PaperPlant:
    """Raises SpecError at the first statement that the paper's form has no place for."""
    if plant.varying:
        message = "bpcc.paper takes only linear plants with constant params"
        raise spec_error(plant, plant.varying[0].line, message, "use `bpcc.compile`, which takes this one")
    _check_statements(plant)
    with high_precision():
        model = enclose(plant, plant.realisation, checked_directions(plant))
    nominal, columns, rows = (approximate(part) for part in (model.nominal, model.columns, model.rows))
    n, load = plant.order, plant.disturbances[0]
    sensed = nominal[n, n + 1]
    if (
        columns[n].any()
        or not sensed
        or not np.array_equal(np.delete(nominal[n], n + 1), np.eye(n + 2)[n - 1])
    ):
        raise _outside(
            plant, "measure", "measures the plant's output plus w", f"write `measure ... + {load.name}`"
        )
    for part in (nominal[:n], rows):
        if not np.allclose(part[:, n + 1], sensed * part[:, n - 1], rtol=1e-9, atol=0):
            raise _outside(
                plant,
                "plant",
                "feeds the measured y, with its disturbance, back into the plant",
                f"for the denominator D of order n, write `plant x = N/D * u + (s^n - D)/D * {load.name}` "
                f"and `measure x + {load.name}`",
            )
    if rows[:, : n - 1].any() or nominal[:n, -1].any() or rows[:, -1].any():
        raise _outside(plant, "plant", "is uncertain only through y and u", "use params or `direction`")
    if len(rows) > _MOST_DIRECTIONS:
        raise spec_error(
            plant,
            plant.parameters[-1].line,
            f"the params give {len(rows)} directions, and bpcc.paper takes at most {_MOST_DIRECTIONS}",
            "give the least important params exact values",
        )
    limits = [_limit_rows(plant, plant.limits[rows.owner], rows) for rows in model.limits]
    return PaperPlant(
        output_column=nominal[:n, n - 1],
        input_column=nominal[:n, n],
        directions=columns[:n],
        output_weights=rows[:, n - 1],
        input_weights=rows[:, n],
        disturbance_bound=float(abs(sensed)),
        input_bound=float(plant.input.high),
        limit_rows=np.vstack(limits),
    )


def _outside(plant: Plant, where: str | int, assumption: str, fix: str) -> SpecError:
    line = where if isinstance(where, int) else plant.lines.get(where, 1)
    return spec_error(plant, line, f"the paper's method {assumption}", f"{fix}, or use bpcc.compile")


def _check_statements(plant: Plant) -> None:
    if not plant.is_single_loop:
        raise _outside(
            plant,
            (plant.inputs[1:] or plant.sensors[1:])[0].line,
            "has one input and one sensor",
            "remove the others",
        )
    if plant.realisation.kind != "canonical":
        raise _outside(plant, "plant", "starts from a transfer function", "write a `plant` statement")
    if plant.timing.most:
        raise _outside(plant, "delay" if "delay" in plant.lines else "plant", "has no delay", "remove it")
    if plant.timing.jitter or plant.slow_inputs or plant.has_dropouts:
        keyword = "jitter" if plant.timing.jitter else "input" if plant.slow_inputs else "measure"
        raise _outside(plant, keyword, "has no jitter, slew or dropout", "remove it")
    if any(plant.realisation.start):
        raise _outside(plant, "start", "starts at zero", "remove `start`")
    if plant.noise:
        raise _outside(plant, "measure", "has no sensor noise besides w", "remove the `+-`")
    if len(plant.disturbances) != 1:
        where = plant.disturbances[1].line if plant.disturbances else "measure"
        raise _outside(plant, where, "has exactly one disturbance, w", "declare one and add it in `measure`")
    for quantity in (plant.input, *plant.disturbances):
        if quantity.middle or not quantity.radius:
            raise _outside(
                plant, quantity.line, "needs a range that is symmetric about zero", "write [-a, a]"
            )


def _limit_rows(plant: Plant, limit: Limit, enclosed: LimitRows) -> Array:
    """A signal that holds params gives one f for each of their vertices."""
    xi = plant.columns
    if limit.parts or approximate(enclosed.rows[..., xi.span("input", "load")]).any():
        raise _outside(
            plant, limit.line, "limits linear signals of the state alone", "write `|E| <= b` for such an E"
        )
    rows = approximate(np.delete(enclosed.rows[:, 0], xi.span("input", "load"), axis=1))
    if limit.low is None or limit.high != -limit.low or rows[:, -1].any():
        raise _outside(plant, limit.line, "needs limits that are symmetric about zero", "write `|E| <= b`")
    if len(rows) > 1 + _MOST_DIRECTIONS:
        raise _outside(plant, limit.line, "has limits without params", "limit `state[i]` instead")
    signs = np.array(list(itertools.product((1.0, -1.0), repeat=len(rows) - 1)))
    return (rows[0] + signs @ rows[1:])[:, :-1] / -float(limit.low)
