"""The constants must be numbers of the target, in arrays of the sizes that the C indexes."""

import math

import numpy as np

from bpcc.balls import Array
from bpcc.capacity import MAX_DIRECTIONS
from bpcc.model.plant import Plant
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.cells import MOST_CELLS
from bpcc.proof.witness import Witness
from bpcc.runtime.constants import Constants

Shape = tuple[int, ...]

_MOST_HALVINGS = 40


def require_well_formed(plant: Plant, constants: Constants, witness: Witness) -> None:
    """Raises ValueError. numpy would otherwise stretch a short array to fit, and the C would not."""
    n, owners = plant.memory.size, constants.filters.channel_owners
    k, channels, tracked = len(set(owners)), len(owners), int(np.sum(witness.error.mismatch_scales > 0))
    m = n + min(np.shape(witness.error.bias)[-1], 1)  # the estimator's order
    inputs, sensors = len(plant.inputs), len(plant.sensors)
    shapes: dict[str, dict[str, Shape]] = {
        "ports": {
            "input_low": (inputs,), "input_high": (inputs,), "input_centre": (inputs,),
            "sensor_centre": (sensors,), "sensor_span": (sensors,),
        },
        "filters": {
            "start": (m,), "sensor": (sensors, m), "step": (m, m), "gain": (m, sensors), "input": (m, inputs),
            "channel_state": (channels, m), "channel_innovation": (channels, sensors),
            "channel_offset": (channels, 1), "channel_owners": (channels,),
            "spread_step": (m, m), "spread_channel": (m, channels), "spread_input": (k, m, inputs),
        },
        "steady": {"shape": (n, n), "innovation": (sensors,)},
        "transient": {
            "shape": (n, n), "innovation": (sensors,), "mismatch_rows": (tracked, m),
            "mismatch_floor": (tracked,), "mismatch_feedback": (tracked,),
        },
        "fallback": {"step": (n, n), "gain": (n, sensors), "output": (inputs, n)},
        "drift": {"floor": (sensors,)},
    }  # fmt: skip
    arrays: list[tuple[str, Array, Shape]] = [("weights", constants.weights, (n,))]
    for group, record in vars(constants).items():
        if group != "weights" and record is not None:
            arrays += [
                (f"{group}.{name}", value, shapes.get(group, {}).get(name, ()))
                for name, value in vars(record).items()
            ]
    for name, value, _ in arrays:
        if not ARITHMETIC[plant.precision].is_exact(value):
            raise ValueError(f"the constant {name} is not exact in {plant.precision}")

    directions, error = witness.directions, witness.error
    count, rows, columns = len(directions.readers), plant.order + sensors, plant.columns.size
    arrays += [
        ("funnel", witness.funnel, ()), ("centre", witness.centre, (n,)), ("basis", witness.basis, (n, n)),
        ("readers", directions.readers, (count, rows, columns)),
        ("middles", directions.middles, (count,)), ("radii", directions.radii, (count,)),
        ("columns", directions.columns, (rows, len(directions.owners))),
        ("rows", directions.rows, (len(directions.owners), columns)),
        ("mismatch_scales", error.mismatch_scales, (channels,)), ("error.decay", error.decay, ()),
        ("estimate_sizes", error.estimate_sizes, (m,)), ("spread_sizes", error.spread_sizes, (k, m)),
        ("start_columns", error.start_columns, (m, m * bool(np.size(error.start_columns)))),
        ("bias", error.bias, (n, m - n)), ("metric", error.metric, (m, m)),
    ]  # fmt: skip
    sources = sensors + 1 + 2 * len(plant.disturbances) + len(directions.owners) + plant.order
    gauged = np.size(witness.gauge) > 0
    arrays.append(("gauge", witness.gauge, (columns * gauged, columns)))
    growing = (len(directions.owners) + plant.order) * gauged
    if fit := witness.fit:
        arrays += [
            ("fit.cuts", fit.cuts, (count,)), ("fit.step", fit.step, (plant.order, columns)),
            ("fit.columns", fit.columns, (plant.order, len(directions.owners))),
            ("fit.rows", fit.rows, (len(directions.owners), columns)),
        ]  # fmt: skip
        if not (min(fit.cuts, default=0) >= 1 and math.prod(fit.cuts) <= MOST_CELLS):
            raise ValueError("the cells of the params are out of range")
    proofs = [witness.invariance]
    if witness.hand_back:
        proofs.append(witness.hand_back.multipliers)
        arrays += [
            ("hand_back.matrix", witness.hand_back.matrix, (2 * n, 2 * n)),
            ("band", witness.hand_back.band, (inputs,)),
        ]
    for proof in proofs:
        arrays += [
            ("decay", proof.decay, ()),
            ("channels", proof.channels, (channels + growing,)),
            ("sources", proof.sources, (sources,)),
        ]
    for name, value, shape in arrays:
        if np.shape(value) != shape:
            raise ValueError(f"{name} has the wrong size")
    if not (count <= MAX_DIRECTIONS and set(directions.owners) <= set(range(count))):
        raise ValueError("a channel belongs to no direction")
    if len(directions.owners) > count * rows:
        raise ValueError("there are more channels than the directions can need")
    if not 0 <= witness.halvings <= _MOST_HALVINGS:
        raise ValueError("the grid over a period is out of range")
