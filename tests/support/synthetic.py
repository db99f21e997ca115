"""Dense random constants of any size, to put through the real step program. They prove nothing."""

from dataclasses import replace
from functools import cache

import numpy as np

import bpcc
from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.model.signals import Precision, Switch
from bpcc.step.constants import (
    Centres,
    Constants,
    ErrorSet,
    Fallback,
    Filters,
    Pair,
    Ports,
    Switching,
    Transient,
)


@cache
def _carrier() -> Design:
    """A real design, to supply the text of the header's comment."""
    plant = "input u in [-1, 2]\nx' = u - x\nmeasure x +- 0.01\nlimit |x| <= 0.5\nsample 10 ms\n"
    return bpcc.compile(plant + "switch blend engage 0.999\n")  # a threshold asks for ellipsoids


def in_float(values: Array) -> Array:
    return values.astype(np.float32).astype(float)


def synthetic_design(
    order: int,
    directions: int,
    transient: bool = False,
    precision: Precision = "float",
    blend: bool = False,
    inputs: int = 1,
    sensors: int = 1,
) -> Design:
    """Each direction owns one channel. The filters are stable, and the bound is small at rest."""
    random, carrier = np.random.default_rng([order, directions]), _carrier()

    def dense(*shape: int, size: float = 0.01) -> Array:
        return in_float(size * random.uniform(0.5, 1, shape) * random.choice([-1, 1], shape))

    def stable() -> Array:
        return in_float(dense(order, order) - np.diag(abs(dense(order, size=0.3))))

    def ellipsoid() -> ErrorSet:
        return ErrorSet(np.triu(dense(order, order)), 0.0625)

    filters = Filters(
        start=np.zeros(order),
        sensor=dense(sensors, order, size=1),
        step=stable(),
        gain=dense(order, sensors),
        input=dense(order, inputs),
        channel_state=dense(directions, order, size=0.5),
        channel_innovation=dense(directions, sensors, size=0.5),
        channel_offset=dense(directions, 1, size=0.5),
        channel_owners=tuple(range(directions)),
        spread_step=stable(),
        spread_channel=dense(order, directions),
        spread_input=dense(directions, order, inputs, size=0.001),
    )
    mismatches = min(directions, 1)
    passing_error = Transient(
        innovation=np.full(sensors, 0.125),
        start=0.25,
        decay=0.75,
        floor=2.0**-10,
        mismatch_rows=dense(mismatches, order, size=0.5),
        mismatch_floor=abs(dense(mismatches, size=0.1)),
        mismatch_feedback=abs(dense(mismatches, size=0.1)),
    )
    pair = Pair(
        turn=None,
        weights=in_float(1 + abs(dense(order, size=1))),
        steady=ellipsoid(),
        transient=ellipsoid() if transient else None,
        fallback=Fallback(stable(), dense(order, sensors), dense(inputs, order, size=1)),
        centres=Centres.fixed(order, np.full(inputs, 0.25), sensors),
        decay=0.9375,
        floor=0.03125,
    )
    constants = Constants(
        ports=Ports(*np.outer([-1, 2, 0.25], np.ones(inputs)), *np.outer([0.5, 64], np.ones(sensors))),
        filters=filters,
        innovation=np.full(sensors, 0.125),
        transient=passing_error if transient else None,
        drift=None,
        pairs=(pair,),
        wake=None,
        switching=Switching(0.984375, 0.875, 0.125, 1.0, patience=64, gentle=np.full(inputs, 0.0625)),
    )
    name = f"n{order}_k{directions}_{precision}{'_transient' * transient}{'_blend' * blend}"
    plant = replace(
        carrier.plant,
        name=name + f"_{inputs}x{sensors}" * (inputs * sensors > 1),
        precision=precision,
        switch=Switch(blend),
        inputs=tuple(replace(carrier.plant.input, name=f"u{index}") for index in range(inputs)),
        sensors=tuple(replace(carrier.plant.sensors[0], name=f"y{index}") for index in range(sensors)),
    )
    return replace(
        carrier,
        plant=plant,
        constants=constants,
        witness=replace(carrier.witness, pairs=(replace(carrier.witness.pairs[0], hand_back=None),)),
    )
