"""Single steps that between them take every path, and straddle every threshold, of a filter.

Each starts from a state of its own, so rounding cannot build up from one to the next. The states
are placed, not reached by a plant: that makes every constant count in some result.
"""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.blueprint import Blueprint
from bpcc.runtime.interface import Status
from bpcc.runtime.reference import ReferenceFilter

State = dict[str, Array]

_MARGIN = 2.0**-10  # from a threshold: far above rounding, and small enough to pin the threshold
_UNDER, _OVER = 1 - _MARGIN, 1 + _MARGIN


@dataclass(frozen=True)
class Case:
    title: str
    before: State
    y: Array
    u_wanted: Array


def round_to_bits(values: Array | float, bits: int) -> Array:
    """Dropping the last bits keeps the files the same whatever BLAS did the sums."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissa, bits)), exponent - bits)


class _Placer:
    def __init__(self, design: Blueprint) -> None:
        self._constants = constants = design.constants
        self._random = random.Random(0)
        self._bits = 24 if design.plant.precision == "float" else 40
        # It passes every command, so that its next state shows the bound that was tested.
        lenient = replace(constants.switching, engage=math.inf, release=math.inf)
        self._probe = ReferenceFilter(replace(constants, switching=lenient), design.plant.precision, False)
        self._fields = self._probe.state()

    def at_bound(self, title: str, bound_squared: float, status: int = 0) -> Case:
        """A step, along a new random ray from the centre, whose bound comes to this."""
        ray = self._ray()

        def reaches(scale: float) -> bool:
            case = self._along(ray, scale, title, status)
            self._probe.restore(case.before)
            self._probe.step(case.y, case.u_wanted)
            return not self._probe.state()["bound_squared"] < bound_squared

        low, high = 0.0, 8.0
        for _ in range(22):
            middle = (low + high) / 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        return self._along(ray, low, title, status)

    def surprised(self, case: Case, shares: Array) -> Case:
        """With each reading off by its share of what the spec can explain."""
        self._probe.restore(case.before)
        about_centre = (
            self._constants.filters.sensor @ case.before["estimate"] + shares * self._probe.explainable()
        )
        return replace(case, y=self._rounded(self._constants.ports.sensor_centre + about_centre))

    def drifting(self, case: Case, share: float, chosen: Array) -> Case:
        """With a drift that this step takes to this share of what the spec can explain."""
        drift = self._constants.drift
        assert drift
        self._probe.restore(case.before)
        self._probe.step(case.y, case.u_wanted)
        after, before = self._probe.state(), case.before["drift"]
        change = (share * (drift.floor + after["explained_drift"]) - after["drift"]) / drift.decay
        return replace(
            case,
            before=case.before | {"drift": round_to_bits(before + chosen * change, 20).reshape(before.shape)},
        )

    def reading(self, case: Case, about_centre: Array, chosen: Array) -> Case:
        return replace(
            case,
            y=np.where(chosen, self._rounded(self._constants.ports.sensor_centre + about_centre), case.y),
        )

    def fallback_at(self, case: Case, u: Array, chosen: Array) -> Case:
        """With a fallback state that asks for this input."""
        index = chosen.argmax()
        row, push = self._constants.fallback.output[index], (u - self._constants.ports.input_centre)[index]
        state = row * push / (row @ row) if row.any() else row
        return replace(case, before=case.before | {"fallback": round_to_bits(state, 16)})

    def _rounded(self, values: Array) -> Array:
        return round_to_bits(values, self._bits)

    def _signed(self, *shape: int) -> Array:
        draws = [self._random.random() - 0.5 for _ in range(math.prod(shape))]
        return np.reshape([draw + math.copysign(0.5, draw) for draw in draws], shape)

    def _ray(self) -> State:
        c = self._constants
        order, directions = len(c.weights), len(c.filters.spread_input)
        room = np.minimum(c.ports.input_high - c.ports.input_centre, c.ports.input_centre - c.ports.input_low)
        fallback, estimated = self._signed(order), len(c.filters.start)
        weights = np.append(c.weights, np.ones(estimated - order))
        return {
            "estimate": self._signed(estimated) / math.sqrt(order),
            "spread": self._signed(directions, estimated) / np.sqrt(weights) / (8 * max(directions, 1)),
            "transient": np.array(1 / (16 * c.transient.radius) if c.transient else 0.0),
            "fallback": fallback * (room / (2 * abs(c.fallback.output) @ abs(fallback) + room)).min(),
            "push": self._signed(len(room)) * room / 2,
            "surprise": self._signed(len(c.filters.sensor)) / 2,
        }

    def _along(self, ray: State, scale: float, title: str, status: int) -> Case:
        before = {name: round_to_bits(scale * ray[name], 20) for name in self._fields if name in ray}
        before |= {
            "fallback": round_to_bits(ray["fallback"], 16),
            "bound_squared": np.array(0.75),
            "status": np.array(float(status)),
        }
        if drift := self._constants.drift:
            # So much is explained that only the cases made by `drifting` trip the test of the sum.
            before |= {
                "drift": round_to_bits(drift.floor * ray["surprise"], 16),
                "explained_drift": round_to_bits(4 * self._constants.steady.innovation + drift.floor, 16),
            }
        before = {
            name: before.get(name, 0 * usual).reshape(usual.shape) for name, usual in self._fields.items()
        }
        wanted = self._rounded(self._constants.ports.input_centre + min(scale, 1) * ray["push"])
        return self.surprised(Case(title, before, 0.0, wanted), ray["surprise"])


def self_test_cases(design: Blueprint) -> Iterator[Case]:
    place, ports, switching = _Placer(design), design.constants.ports, design.constants.switching
    engage, release, held = switching.engage, switching.release, Status.INTERVENING
    width = ports.input_high - ports.input_low
    above, below = (round_to_bits(u, 24) for u in (ports.input_high + width, ports.input_low - width))

    def calm(title: str, status: int = 0) -> Case:
        return place.at_bound(title, release / 2, status)

    yield calm("A safe command")
    yield place.at_bound("Just under the engage threshold", _UNDER * engage)
    yield place.at_bound("Just over the engage threshold", _OVER * engage)
    yield place.at_bound("Intervening, just over the release threshold", _OVER * release, held)
    yield place.at_bound("Intervening, just under the release threshold", _UNDER * release, held)
    yield place.at_bound("Outside the safe set", 1.5)

    def commanded(title: str, values: Array, chosen: Array) -> Case:
        case = calm(title)
        return replace(case, u_wanted=np.where(chosen, values, case.u_wanted))

    for chosen, of in _each(len(width), "input"):
        yield commanded(f"A command above the range{of}", above, chosen)
        yield commanded(f"A command below the range{of}", below, chosen)
        yield commanded(f"A NaN command{of}", math.nan, chosen)
        yield commanded(f"An infinite command{of}", math.inf, chosen)
        yield place.fallback_at(commanded(f"A fallback above the range{of}", math.nan, chosen), above, chosen)
        yield place.fallback_at(
            commanded(f"A fallback below the range{of}", -math.inf, chosen), below, chosen
        )
    for chosen, of in _each(len(ports.sensor_span), "sensor"):
        yield place.reading(calm(f"A NaN reading{of}"), math.nan, chosen)
        yield place.reading(calm(f"An infinite reading{of}"), -math.inf, chosen)
        yield place.surprised(calm(f"A reading that the spec just explains{of}"), _UNDER * chosen)
        yield place.surprised(calm(f"A reading that the spec just fails to explain{of}"), -_OVER * chosen)
        if design.constants.drift:
            yield place.drifting(calm(f"A drift that the spec just explains{of}"), -_UNDER, chosen)
            yield place.drifting(calm(f"A drift that the spec just fails to explain{of}"), _OVER, chosen)
        yield place.reading(calm(f"A reading that is almost absurd{of}"), _UNDER * ports.sensor_span, chosen)
        yield place.reading(calm(f"An absurd reading{of}"), -_OVER * ports.sensor_span, chosen)
    yield calm("Every flag set, of which two last", sum(Status))


def _each(count: int, kind: str) -> Iterator[tuple[Array, str]]:
    """A mask for each input or sensor, and what to add to a title."""
    for index, chosen in enumerate(np.eye(count, dtype=bool)):
        yield chosen, f", {kind} {index}" * (count > 1)
