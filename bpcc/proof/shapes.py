"""The constants must be numbers of the target, in arrays of the sizes that the C indexes."""

import math

import numpy as np

from bpcc.balls import Array
from bpcc.capacity import MAX_DIRECTIONS, MAX_VARYING_CHANNELS
from bpcc.model.plant import Plant
from bpcc.model.uncertainty.enclosure import VARYING
from bpcc.model.uncertainty.varying import varying_channels
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.sampling.cells import MOST_CELLS
from bpcc.proof.witness import PairWitness, Witness
from bpcc.step.constants import MOST_PAIRS, Constants, Pair

Shape = tuple[int, ...]
Sized = tuple[str, Array, Shape]

_MOST_HALVINGS = 40
_MOST_SIDES = 4096
MOST_PATIENCE = 30_000  # an unsigned may have 16 bits


def _sized(name: str, record: object, **shapes: Shape) -> list[Sized]:
    """Each number or array of a record. One that is not named is a single number."""
    fields = {} if record is None else vars(record)
    return [
        (f"{name}.{key}", value, shapes.get(key, ()))
        for key, value in fields.items()
        if key in shapes or isinstance(value, float | np.ndarray)
    ]


def _pair_constants(plant: Plant, pair: Pair) -> list[Sized]:
    n, inputs, sensors, centres = plant.memory.size, len(plant.inputs), len(plant.sensors), pair.centres
    own, axes = n * pair.fallback.looks, centres.axes
    if (
        axes > inputs
        or (centres.retreat and not axes)
        or len(centres.walls) + sum(len(ring.rows) for ring in centres.rings) > _MOST_SIDES
    ):
        raise ValueError("the centres are out of range")
    rings = [_sized("ring", ring, rows=(max(len(ring.rows), 2), axes + 1)) for ring in centres.rings]
    return [
        *_sized("pair", pair, weights=(n,), **({} if pair.turn is None else {"turn": (n, n)})),
        *_sized("steady", pair.steady, shape=(n, n)),
        *_sized("transient", pair.transient, shape=(n, n)),
        *_sized("fallback", pair.fallback, step=(own, own), gain=(own, sensors), output=(inputs, own)),
        *_sized(
            "centres", centres, state=(n, axes + 1), input=(inputs, axes + 1), reading=(sensors, axes + 1),
            low=(axes,), high=(axes,), walls=(len(centres.walls), axes + 1),
        ),
        *_sized("retreat", centres.retreat, low=(axes,), high=(axes,)),
        *_sized("aim", centres.aim, nearest=(axes, n + 1)),
        *(each for ring in rings for each in ring),
    ]  # fmt: skip


def _constants(plant: Plant, constants: Constants, m: int, tracked: int) -> list[Sized]:
    """`m` is the estimator's order."""
    owners, wake, pairs = constants.filters.channel_owners, constants.wake, constants.pairs
    k, channels, inputs, sensors = (
        len(set(owners) - {VARYING}),
        len(owners),
        len(plant.inputs),
        len(plant.sensors),
    )
    if not (0 < len(pairs) <= MOST_PAIRS and (wake is None or 0 <= wake.pair < len(pairs))):
        raise ValueError("the list of pairs is out of range")
    if any((pair.transient is None) != (constants.transient is None) for pair in pairs):
        raise ValueError("a pair does not allow for the transient error")
    if not 0 <= constants.switching.patience <= MOST_PATIENCE:
        raise ValueError("the patience is out of range")
    guesses = constants.transient and constants.transient.guesses
    guessed = len(guesses.places) if guesses else 0
    axes, stacked = pairs[wake.pair].centres.axes if wake else 0, plant.memory.size * (k + 1)
    needed = (plant.timing.route.queued, plant.slow_inputs, plant.has_dropouts)
    if [*map(bool, needed)] != [*map(bool, (constants.lookahead, constants.slews, constants.dropouts))]:
        raise ValueError("the constants are for other timing")
    missed = {"missed": (guessed, sensors)} if guesses and guesses.missed is not None else {}
    return [
        *_sized(
            "ports", constants.ports, input_low=(inputs,), input_high=(inputs,), input_centre=(inputs,),
            sensor_centre=(sensors,), sensor_span=(sensors,),
        ),
        *_sized(
            "filters", constants.filters, start=(m,), sensor=(sensors, m), step=(m, m), gain=(m, sensors),
            input=(m, inputs), channel_state=(channels, m), channel_innovation=(channels, sensors),
            channel_offset=(channels, 1), channel_owners=(channels,), spread_step=(m, m),
            spread_channel=(m, channels), spread_input=(k, m, inputs),
        ),
        ("innovation", constants.innovation, (sensors,)),
        *_sized(
            "transient", constants.transient, innovation=(sensors,), mismatch_rows=(tracked, m),
            mismatch_floor=(tracked,), mismatch_feedback=(tracked,),
        ),
        *_sized(
            "guesses", guesses, state=(guessed, m), innovation=(guessed, sensors), offset=(guessed, 1),
            input=(guessed, inputs), **missed,
        ),
        *_sized(
            "lookahead", constants.lookahead, held=(inputs,), start=(stacked,), step=(stacked, stacked),
            leaving=(stacked, inputs), leap=(stacked, stacked), offset=(stacked, 1),
            bias=(plant.memory.size, m - plant.memory.size),
        ),
        *_sized("slews", constants.slews, start=(inputs,), stride=(inputs,), glide=(inputs,)),
        *_sized("dropouts", constants.dropouts, stride=(sensors,), slack=(sensors,)),
        *_sized("drift", constants.drift, floor=(sensors,)),
        *_sized("wake", wake, gain=(m, sensors), span=(sensors,), centre=(axes, sensors + 1)),
        *_sized("switching", constants.switching, gentle=(inputs,)),
        *(each for pair in pairs for each in _pair_constants(plant, pair)),
    ]  # fmt: skip


def _pair_witness(plant: Plant, pair: Pair, witness: PairWitness, pushes: int, sources: int) -> list[Sized]:
    n, back = plant.memory.size, witness.hand_back
    states, sizes = (
        n + len(pair.fallback.step),
        {"channels": (pushes,), "sources": (sources + pair.centres.axes,)},
    )
    return [
        ("metric", witness.metric, (n, n)),
        *_sized(
            "patch",
            witness.patch,
            low=(plant.order,),
            high=(plant.order,),
            shares=(len(varying_channels(plant)),),
        ),
        *_sized("invariance", witness.invariance, **sizes),
        *_sized("hand_back", back, matrix=(states, states), band=(len(plant.inputs),)),
        *_sized("hand_back", back and back.multipliers, **sizes),
    ]


def require_well_formed(plant: Plant, constants: Constants, witness: Witness) -> None:
    """Raises ValueError. numpy would otherwise stretch a short array to fit, and the C would not."""
    n, owners, error = plant.memory.size, constants.filters.channel_owners, witness.error
    m = n + min(np.shape(error.bias)[-1], 1)
    arrays = _constants(plant, constants, m, int(np.sum(error.mismatch_scales > 0)))
    for name, value, _ in arrays:
        if not ARITHMETIC[plant.precision].is_exact(value):
            raise ValueError(f"the constant {name} is not exact in {plant.precision}")

    directions, sensors, gauged = witness.directions, len(plant.sensors), np.size(witness.gauge) > 0
    count, rows, columns = len(directions.readers), plant.order + sensors, plant.columns.size
    driven, varying = len(directions.owners), len(varying_channels(plant))
    arrays += [
        *_sized("witness", witness, centre=(n,), basis=(n, n), gauge=(columns * gauged, columns)),
        *_sized(
            "directions", directions, readers=(count, rows, columns), middles=(count,), radii=(count,),
            columns=(rows, driven), rows=(driven, columns), varying=(varying, 2),
        ),
        *_sized(
            "error", error, mismatch_scales=(len(owners),), estimate_sizes=(m,), bias=(n, m - n),
            metric=(m, m), spread_sizes=(len(set(owners) - {VARYING}), m),
            start_columns=(m, m * bool(np.size(error.start_columns))),
        ),
        *_sized(
            "fit", witness.fit, cuts=(count,), step=(plant.order, columns), columns=(plant.order, driven),
            rows=(driven, columns),
        ),
    ]  # fmt: skip
    if (fit := witness.fit) and not (min(fit.cuts, default=0) >= 1 and math.prod(fit.cuts) <= MOST_CELLS):
        raise ValueError("the cells of the params are out of range")
    sources = sensors + 1 + 2 * len(plant.disturbances) + driven + varying + plant.order
    sources += len(plant.inputs) * bool(constants.lookahead)
    for pair, own in zip(constants.pairs, witness.pairs, strict=True):
        # The fallback's matrices do not stretch, so they fix how many of timing's channels its loop holds.
        pushes = len(owners) + (driven + varying + plant.order) * gauged
        is_timed = plant.timing.prelude or plant.has_dropouts
        arrays += _pair_witness(
            plant, pair, own, len(own.invariance.channels) if is_timed else pushes, sources
        )
    for name, value, shape in arrays:
        if np.shape(value) != shape:
            raise ValueError(f"{name} has the wrong size")
    if not (count <= MAX_DIRECTIONS and set(directions.owners) <= set(range(count))):
        raise ValueError("a channel belongs to no direction")
    if driven > count * rows or varying > MAX_VARYING_CHANNELS:
        raise ValueError("there are more channels than the directions can need")
    if [*witness.trends] != [each for each in range(varying) if each in witness.trends]:
        raise ValueError("the trends are not those of varying channels")
    if not plant.terms and any(pair.patch for pair in witness.pairs):
        raise ValueError("a linear plant has no patches")
    if not 0 <= witness.halvings <= _MOST_HALVINGS:
        raise ValueError("the grid over a period is out of range")
