"""Records of numbers to and from JSON, under the keys of docs/certificate.md.

The keys are part of the format, and the fields are not: `key:field` stands where the two differ. A `key?`
is left out where the design has no such part.
"""

import types
import typing
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bpcc.design.blueprint import Search
from bpcc.model.plant import RestRange
from bpcc.model.region import Fit, Region
from bpcc.model.timing import Route
from bpcc.model.uncertainty.enclosure import Directions
from bpcc.model.uncertainty.patches import Patch
from bpcc.proof import witness
from bpcc.proof.sampling.cells import SampledFit
from bpcc.step import constants

_KEYS: dict[type, str] = {
    Region: "point travel low high hugs_limits terms:fits",
    Fit: "is_slope line low high",
    Route: "states queued",
    RestRange: "sensor low high",
    Directions: "readers middles radii columns rows owners divided by_vertices with_loads varying",
    SampledFit: "cuts step columns rows",
    constants.Ports: "input_low input_high input_centre sensor_centre sensor_span",
    constants.Filters: "start sensor step gain input channel_state channel_innovation channel_offset "
    "channel_owners spread_step spread_channel spread_input",
    constants.Transient: "innovation start decay floor mismatch_rows mismatch_floor mismatch_feedback "
    "varying:guesses",
    constants.Guesses: "places state innovation offset input missed",
    constants.Drift: "decay floor",
    constants.Lookahead: "held start step leaving leap offset bias",
    constants.Dropouts: "stride slack",
    witness.ErrorWitness: "bias decay metric mismatch_scales start_columns estimate_sizes spread_sizes",
    constants.Pair: "turn weights steady transient fallback centres decay floor",
    constants.ErrorSet: "shape radius",
    constants.Fallback: "step gain output",
    constants.Centres: "state input reading low high walls rings least_gap most_gap aim retreat",
    constants.Ring: "rows offset keeps_out",
    constants.Aim: "nearest lean allowance widest_gap",
    constants.Retreat: "keep stride low high",
    witness.PairWitness: "invariance metric hand_back patch?",
    Patch: "low high shares",
    witness.Multipliers: "decay channels sources",
    witness.HandBackWitness: "matrix multipliers band share",
    constants.Switching: "engage release start report_gain patience gentle",
    constants.Wake: "gain span safe_set:pair centre gap",
    constants.Slews: "start stride glide",
    Search: "hold swing frequency axes axis_names move corner waking solves warm shears patience scores "
    "covered",
}


def _fields(kind: type, is_present: Callable[[str], object]) -> dict[str, str]:
    words = [word.rstrip("?") for word in _KEYS[kind].split() if word[-1] != "?" or is_present(word[:-1])]
    return {word.split(":")[0]: word.split(":")[-1] for word in words}


def encode(value: Any) -> Any:
    """A float's shortest decimal is exact."""
    if type(value) in _KEYS:
        return {
            key: encode(getattr(value, field))
            for key, field in _fields(type(value), partial(getattr, value)).items()
        }
    if isinstance(value, np.ndarray) and value.size == 0:
        return {"empty": list(value.shape)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [encode(part) for part in value] if isinstance(value, tuple) else value


def decode(kind: Any, value: Any) -> Any:
    """Raises ValueError, TypeError or KeyError if `value` is not of that kind. `Any` is an array."""
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        return None if value is None else decode(typing.get_args(kind)[0], value)
    if kind in _KEYS:
        hints = typing.get_type_hints(kind)
        return kind(
            **{
                field: decode(hints[field], value[key])
                for key, field in _fields(kind, decode(dict, value).__contains__).items()
            }
        )
    if typing.get_origin(kind) is tuple:
        return tuple(decode(typing.get_args(kind)[0], part) for part in decode(list, value))
    if kind is Any:
        return _array(value)
    if kind is float:
        return float(_array(value))
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, found {type(value).__name__}")
    return value


def _array(value: Any) -> Any:
    if isinstance(value, dict):
        return np.zeros(0).reshape(value["empty"])
    array = np.array(value)
    has_flags = bool in map(type, np.array(value, object).flat)
    if has_flags or array.dtype.kind not in "fi" or not np.isfinite(array).all():
        raise ValueError("expected finite numbers")
    return array.astype(float)[()]
