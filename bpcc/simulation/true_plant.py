"""The one plant that a run meets: its params and its start."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.errors import InputError
from bpcc.model.dynamics.flow import Dynamics
from bpcc.model.plant import Plant

ParamChoice = Mapping[str, float] | str | None
StartChoice = Sequence[float] | str


def _picks(choice: str, count: int, rng: np.random.Generator, subject: str) -> Array:
    """A point of [-1, 1]^count."""
    if choice == "nominal":
        return np.zeros(count)
    if choice == "random":
        return rng.uniform(-1, 1, count)
    if choice == "corner":
        return rng.choice([-1.0, 1.0], count)
    raise InputError(f"{subject} is {choice!r}: choose nominal, random or corner, or give values")


def choose_params(plant: Plant, choice: ParamChoice, rng: np.random.Generator) -> dict[str, float]:
    """A value for each uncertain param. Given values may lie outside the ranges."""
    if choice is None or isinstance(choice, str):
        picks = _picks(choice or "nominal", len(plant.parameters), rng, "params")
        return {
            p.name: float(np.interp(pick, [-1, 0, 1], [float(p.low), float(p.middle), float(p.high)]))
            for p, pick in zip(plant.parameters, picks, strict=True)
        }
    if not isinstance(choice, Mapping):
        raise InputError("params is nominal, random, corner or a mapping from names to numbers")
    values = {p.name: float(p.middle) for p in plant.parameters}
    for name, value in choice.items():
        if name not in values:
            known = f"the uncertain params are {', '.join(values)}" if values else "the spec has none"
            raise InputError(f"`{name}` is not an uncertain param: {known}. --set changes a known one.")
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"param {name} needs a finite number, not {value!r}")
        values[name] = float(value)
    return values


def choose_start(plant: Plant, choice: StartChoice, rng: np.random.Generator) -> Array:
    """Where each ranged start lies, from -1 for its low end to 1 for its high end."""
    count = plant.realisation.start.cols - 1
    if isinstance(choice, str):
        return _picks(choice, count, rng, "start")
    loads = len({load.name for load in plant.disturbances} & set(plant.start_ranges))
    if not isinstance(choice, Mapping):
        picks = finite_array(choice, "start")
        if picks.shape in ((count,), (count - loads,)):
            return np.append(picks, np.zeros(count - len(picks)))
    raise InputError(
        f"start needs {count} numbers from -1 to 1, one for each start that has a range: "
        + (", ".join(plant.start_ranges) or "none has")
    )


def finite_array(values: object, subject: str) -> Array:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{subject} must be numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{subject} must be finite numbers")
    return array


def params_hold(plant: Plant, values: Mapping[str, float]) -> bool:
    return all(float(p.low) <= values.get(p.name, float(p.middle)) <= float(p.high) for p in plant.parameters)


def params_text(params: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in params.items())


@np.errstate(all="ignore")
def true_dynamics(design: Design, params: Mapping[str, float]) -> Dynamics:
    """In the design's realisation."""
    dynamics = Dynamics.of(design.plant, dict(params), design.realisation)
    try:
        is_defined = all(np.isrealobj(m) and np.isfinite(m).all() for m in vars(dynamics.matrices).values())
    except (ArithmeticError, TypeError, ValueError):
        is_defined = False
    if not is_defined:
        raise InputError(f"the plant is not defined at {params_text(params)}")
    if not np.isfinite(dynamics.propagator(1.0)).all():
        raise InputError(f"the plant overflows within one sample at {params_text(params)}")
    return dynamics
