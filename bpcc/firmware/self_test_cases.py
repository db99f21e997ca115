"""Single steps that between them take every path, and straddle every threshold, of a filter.

Each starts from a state of its own, so rounding cannot build up from one to the next. The states
are placed, not reached by a plant: that makes every constant count in some result.
"""

import itertools
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.design.blueprint import Blueprint
from bpcc.proof.sampling.hull import from_pair
from bpcc.step.centres import affine
from bpcc.step.interface import Status

State = dict[str, Array]

_MARGIN = 2.0**-10  # from a threshold: far above rounding, and small enough to pin the threshold
_UNDER, _OVER = 1 - _MARGIN, 1 + _MARGIN
_DRAWS = 16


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


def _changed(case: Case, **fields: Array | float) -> Case:
    return replace(case, before=case.before | {name: np.array(own, float) for name, own in fields.items()})


def _last_before(is_past: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(22):
        middle = (low + high) / 2
        low, high = (low, middle) if is_past(middle) else (middle, high)
    return low


class _Placer:
    def __init__(self, design: Blueprint) -> None:
        self._constants = design.constants
        self._random = random.Random(0)
        self._bits = 24 if design.plant.precision == "float" else 40
        self._probe = design.reference_filter()
        self._fields = self._probe.state()

    def at_bound(self, title: str, bound_squared: float, status: int = 0, pair: int = 0) -> Case:
        """A step, along a new ray from the centre, at which the whole command's bound comes to this."""
        ray, c = self._ray(pair), self._constants

        def reaches(scale: float) -> bool:
            case = self._along(ray, scale, title, status)
            self._probe.restore(case.before)
            self._probe.observe(case.y, case.u_wanted)
            return not (self._probe.bound / c.switching.report_gain) ** 2 < bound_squared

        return self._along(ray, _last_before(reaches, 0.0, 8.0), title, status)

    def holds_back(self, case: Case) -> bool:
        self._probe.restore(case.before)
        self._probe.step(case.y, case.u_wanted)
        return bool(int(self._probe.state()["status"]) & Status.INTERVENING)

    def at_release(self, case: Case, share: float) -> Case:
        """A blend lets go by its model of the bound, so that is put at this share of where it does."""
        if "excess" not in self._fields:
            return case
        edge = _last_before(lambda excess: self.holds_back(_changed(case, excess=excess)), -4.0, 4.0)
        return _changed(case, excess=round_to_bits(edge + share - 1, 16))

    def at_centre(self, case: Case, index: int, place: Array) -> Case:
        """Moved to this point of a pair's box of centres, or beyond it."""
        pair, kept, filters = self._constants.pairs[index], self._constants.kept, self._constants.filters
        r = (pair.centres.high + pair.centres.low + place * (pair.centres.high - pair.centres.low)) / 2
        shift = np.pad(
            from_pair(pair) @ affine(pair.centres.state, r), (0, len(filters.start) - len(pair.weights))
        )
        fallback = case.before["fallback"].copy()
        fallback[kept.centre][: len(r)] = np.clip(r, pair.centres.low, pair.centres.high) / 2
        changes = {
            "estimate": round_to_bits(case.before["estimate"] / 4 + shift, 20),
            "fallback": round_to_bits(fallback, 16),
        }
        return self.surprised(replace(case, before=case.before | changes), np.full(len(filters.sensor), 0.25))

    def asleep(self, case: Case, shares: Array) -> Case:
        """The first step after init, with each reading off by its share of what the start set explains."""
        c = self._constants
        assert c.wake
        y = c.ports.sensor_centre + c.filters.sensor @ c.filters.start + shares * c.wake.span
        return replace(case, before=self._fields, y=self._rounded(y))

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
        index, pair, fallback = chosen.argmax(), self._constants.pairs[0], 0 * case.before["fallback"]
        row, push = pair.fallback.output[index], (u - pair.centres.input[:, -1])[index]
        fallback[: len(row)] = row * push / (row @ row) if row.any() else row
        return replace(case, before=case.before | {"fallback": round_to_bits(fallback, 16)})

    def _rounded(self, values: Array) -> Array:
        return round_to_bits(values, self._bits)

    def _signed(self, *shape: int) -> Array:
        draws = [self._random.random() - 0.5 for _ in range(math.prod(shape))]
        return np.reshape([draw + math.copysign(0.5, draw) for draw in draws], shape)

    def _ray(self, index: int) -> State:
        c, pair = self._constants, self._constants.pairs[index]
        order, directions, estimated = c.order, len(c.filters.spread_input), len(c.filters.start)
        room = (c.ports.input_high - c.ports.input_low) / 2
        held, own = pair.centres.input[:, -1], self._signed(order)
        if pair.fallback.looks:
            spare = np.minimum(c.ports.input_high - held, held - c.ports.input_low)
            own *= (spare / (2 * abs(pair.fallback.output) @ abs(own) + spare)).min()
        weights = np.append(c.own_pair.weights, np.ones(estimated - order))
        transient = c.own_pair.transient
        return {
            "estimate": self._signed(estimated) / math.sqrt(order) * (1 + len(c.pairs)) / 2,
            "spread": self._signed(directions, estimated) / np.sqrt(weights) / (8 * max(directions, 1)),
            "transient": np.array(1 / (16 * transient.radius) if transient else 0.0),
            "fallback": c.kept.join(state=own, gap=pair.centres.least_gap, pair=index),
            "push": self._signed(len(room)) * room / 2,
            "surprise": self._signed(len(c.filters.sensor)) / 2,
        }

    def _timekeeping(self, ray: State, scale: float, wanted: Array) -> State:
        """The command is within the slew, and one more missing reading would be too many."""
        c, found = self._constants, dict[str, Array]()
        if c.slews:
            nearby = wanted + np.sign(c.ports.input_centre - wanted) * c.slews.stride / 2
            found["last"] = self._rounded(nearby.clip(c.ports.input_low, c.ports.input_high))
        if c.lookahead:
            window = np.append(ray["estimate"][: c.order], ray["spread"][:, : c.order])
            landing = round_to_bits(c.ports.input_centre - min(scale, 1) * ray["push"] / 4, 16)
            found["window"], found["new_window"] = (round_to_bits(scale * window / by, 16) for by in (4, -8))
            found["queue"] = np.tile(landing, len(self._fields["queue"]))
        return found | ({"missing": self._fields["missing"]} if c.dropouts else {})

    def missing(self, case: Case, chosen: Array, share: float) -> Case:
        """With the last reading this share of the stand-in's reach from the estimate."""
        c, shape = self._constants, self._fields["missing"].shape
        assert c.dropouts
        last = c.filters.sensor @ case.before["estimate"] + share * (c.dropouts.slack + c.dropouts.stride)
        fields = {"missing": np.zeros(shape), "last_reading": round_to_bits(last, 20).reshape(shape)}
        return self.reading(replace(case, before=case.before | fields), math.nan, chosen)

    def _along(self, ray: State, scale: float, title: str, status: int) -> Case:
        before = {name: round_to_bits(scale * ray[name], 20) for name in self._fields if name in ray}
        before |= {
            "fallback": round_to_bits(ray["fallback"], 16),
            "bound_squared": np.array(0.75),
            "most_share": np.array(1.0),
            "excess": np.array(0.0625),
            "status": np.array(float(status)),
        }
        if drift := self._constants.drift:
            # So much is explained that only the cases made by `drifting` trip the test of the sum.
            before |= {
                "drift": round_to_bits(drift.floor * ray["surprise"], 16),
                "explained_drift": round_to_bits(4 * self._constants.innovation + drift.floor, 16),
            }
        ports = self._constants.ports
        wanted = ports.input_centre + min(scale, 1) * ray["push"]
        wanted = np.where(
            (ports.input_low < wanted) & (wanted < ports.input_high), wanted, 2 * ports.input_centre - wanted
        )
        wanted = self._rounded(wanted.clip(ports.input_low, ports.input_high))
        before |= self._timekeeping(ray, scale, wanted)
        before = {
            name: before.get(name, 0 * usual).reshape(usual.shape) for name, usual in self._fields.items()
        }
        return self.surprised(Case(title, before, 0.0, wanted), ray["surprise"])


def self_test_cases(design: Blueprint) -> Iterator[Case]:
    place, ports, switching = _Placer(design), design.constants.ports, design.constants.switching
    engage, release, held = switching.engage, switching.release, Status.INTERVENING
    width = ports.input_high - ports.input_low
    above, below = (round_to_bits(u, 24) for u in (ports.input_high + width, ports.input_low - width))

    def calm(title: str, status: int = 0) -> Case:
        return place.at_bound(title, release / 2, status)

    safe = calm("A safe command")

    def usual(title: str) -> Case:
        """Cases of odd commands and readings share a state, so that little of each is stored."""
        return replace(safe, title=title)

    yield safe
    yield place.at_bound("Just under the engage threshold", _UNDER * engage)
    yield place.at_bound("Just over the engage threshold", _OVER * engage)
    for word, share in (("over", _OVER), ("under", _UNDER)):
        near = place.at_bound(f"Intervening, just {word} the release threshold", share * release, held)
        yield place.at_release(near, share)
    yield place.at_bound("Outside the safe set", 1.5)

    if design.plant.switch.blend:
        for _ in range(_DRAWS):  # only a command that leads outwards is slowed
            slowed = _changed(calm("A command that is let in slowly", held), most_share=0.25)
            if place.holds_back(slowed):
                break
        yield slowed
        yield _changed(replace(slowed, title="A command that has let go"), eased=1, leaning=1)
    if design.constants.is_patient(design.plant.switch.blend):
        waiting = replace(
            place.at_bound("A command that waits", _OVER * release, held), u_wanted=ports.input_centre
        )
        waiting = place.at_release(waiting, _OVER)
        yield _changed(waiting, waited=switching.patience // 2)
        yield _changed(
            replace(waiting, title="A command that has waited long"), waited=switching.patience - 1
        )
    for index, pair in enumerate(design.constants.pairs if not design.constants.is_plain else ()):
        of = f", pair {index}" * (len(design.constants.pairs) > 1)
        lost = place.at_bound(f"The fallback about a centre{of}", release / 2, pair=index)
        yield replace(
            place.at_centre(lost, index, np.full(pair.centres.axes, 0.5)), u_wanted=math.nan * width
        )
        if retreat := pair.centres.retreat:
            stuck = replace(place.at_bound(f"A retreat{of}", 1.5, held, index), u_wanted=ports.input_centre)
            fallback = stuck.before["fallback"] / 16
            fallback[design.constants.kept.pair] = index
            fallback[design.constants.kept.centre] = round_to_bits((retreat.high + pair.centres.high) / 2, 16)
            stuck = replace(stuck, before=stuck.before | {"fallback": fallback})
            yield _changed(stuck, waited=switching.patience, bound_squared=2.0**-12)
        for axis, side in itertools.product(np.eye(pair.centres.axes), (1, -1)):
            yield place.at_centre(
                calm(f"Near the end of the centres{of}"), index, side * (0.75 * axis + 0.25)
            )
    if design.constants.wake:
        yield place.asleep(usual("The first reading"), _UNDER)
        yield place.asleep(usual("A first reading from outside the start set"), -_OVER)

    def commanded(title: str, values: Array, chosen: Array) -> Case:
        case = usual(title)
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
        yield place.reading(usual(f"A NaN reading{of}"), math.nan, chosen)
        yield place.reading(usual(f"An infinite reading{of}"), -math.inf, chosen)
        yield place.surprised(usual(f"A reading that the spec just explains{of}"), _UNDER * chosen)
        yield place.surprised(usual(f"A reading that the spec just fails to explain{of}"), -_OVER * chosen)
        if design.constants.drift:
            yield place.drifting(usual(f"A drift that the spec just explains{of}"), -_UNDER, chosen)
            yield place.drifting(usual(f"A drift that the spec just fails to explain{of}"), _OVER, chosen)
        yield place.reading(usual(f"A reading that is almost absurd{of}"), _UNDER * ports.sensor_span, chosen)
        yield place.reading(usual(f"An absurd reading{of}"), -_OVER * ports.sensor_span, chosen)
    for (chosen, of), sensor in zip(
        _each(len(ports.sensor_span), "sensor"), design.plant.sensors, strict=True
    ):
        if sensor.dropout:
            yield place.missing(usual(f"A missing reading{of}"), chosen, 0.5)
            yield place.missing(usual(f"A missing reading, far from the last{of}"), chosen, -1.25)
    if queued := design.plant.timing.route.queued:
        yield _changed(calm("The last place in the queue"), oldest=queued - 1)
    yield calm("Every flag set, of which two last", sum(Status))


def _each(count: int, kind: str) -> Iterator[tuple[Array, str]]:
    """A mask for each input or sensor, and what to add to a title."""
    for index, chosen in enumerate(np.eye(count, dtype=bool)):
        yield chosen, f", {kind} {index}" * (count > 1)
