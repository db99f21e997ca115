"""The estimator of docs/walls.md, on the audit's values. It works on its own copy of the state's fields."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

from bpcc.estimators.ranges.contract.library import Library, Range
from bpcc.estimators.ranges.formulas import outward
from bpcc.estimators.ranges.schedule import Schedule
from bpcc.estimators.ranges.tracking import Link, Tracking
from bpcc.model.plant import Plant
from bpcc.proof.reader.conditions import NEVER, Condition, any_of
from bpcc.proof.reader.machine import Machine
from bpcc.proof.reader.reals import Real
from bpcc.proof.reader.wholes import Whole, choose_whole, combine, is_less
from bpcc.step.constants import Ports

State = dict[str, list[Any]]
_STEMS = ("", "earlier_", "sent_", "carried_")  # of the fields that are ranges


def watch_fields(tracking: Tracking, schedule: Schedule) -> dict[str, list[Any]]:
    """What init must store for the ranges themselves. An int stands for a whole number."""
    found: dict[str, list[Any]] = {"filled": [tracking.block]} if tracking.block > 1 else {}
    for side, end in enumerate(("low", "high")):
        found[end] = [own.start[side] for own in tracking.quantities]
        found[f"sent_{end}"] = [held[side] for held in tracking.held] * schedule.places
    return found


def first_fields(
    plant: Plant, tracking: Tracking, schedule: Schedule, probes: Sequence[int]
) -> dict[str, list[Any]]:
    """And for all of the estimator."""
    found = watch_fields(tracking, schedule) | {"asleep": [1]}
    if count := len(tracking.trapezoids):
        found |= {"carried_low": [0.0] * count, "carried_high": [0.0] * count}
    if spans := [tracking.quantities[tracking.readings[index].target].span for index in probes]:
        lows, highs = map(list, zip(*spans, strict=True))
        found |= {"last_reading": [0.0] * len(spans), "earlier_low": lows, "earlier_high": highs}
    return found | ({"missing": [sensor.dropout for sensor in plant.sensors]} if plant.has_dropouts else {})


class Estimator:
    def __init__(
        self,
        machine: Machine,
        call: Library,
        plant: Plant,
        tracking: Tracking,
        schedule: Schedule,
        state: State,
        probes: Sequence[int],
    ) -> None:
        """`probes` are the sensors that may freeze."""
        self._probes, self._targets = list(probes), [tracking.readings[index].target for index in probes]
        self._machine, self._call, self._plant, self._tracking = machine, call, plant, tracking
        self._schedule, self.state = schedule, {name: list(cells) for name, cells in state.items()}
        self.box, self._earlier, self._sent, self._carried = (
            list[Range](zip(state.get(f"{stem}low", ()), state.get(f"{stem}high", ()), strict=True))
            for stem in _STEMS
        )
        self.is_bad, self.contradicts = ([NEVER] * len(plant.sensors) for _ in range(2))
        self.is_empty = NEVER

    def differ(self, a: Real, b: Real) -> Condition:
        return self._machine.order.ordered(a, b, True) | self._machine.order.ordered(b, a, True)

    def _acting(self, places: range) -> list[Range]:
        count = len(self._plant.inputs)
        return [
            reduce(lambda a, b: self._call("hull", a, b), (self._sent[place * count + j] for place in places))
            for j in range(count)
        ]

    def _spread(self, box: Sequence[Range], duration: int) -> list[Range]:
        pairs = zip(box, self._tracking.quantities, strict=True)
        return [
            self._call("meet", self._call("plus", x, own.rate.travels[duration]), own.span)
            for x, own in pairs
        ]

    def _change(
        self, index: int, own: Range, tube: Sequence[Range], u: Sequence[Range], duration: int
    ) -> Range:
        quantity = self._tracking.quantities[index]
        near = quantity.rate.travels[duration], quantity.span
        rate = self._call.formula(quantity.rate.formula, near, own=own, tracked=tube, input=u)
        return self._call("scaled", quantity.rate.gains[duration], rate)

    def moved(
        self, box: Sequence[Range], u: Sequence[Range], duration: int, order: Sequence[int]
    ) -> tuple[list[Range], list[Range]]:
        """The box at the end of the stage, and the tube."""
        call, tube = self._call, self._spread(box, duration)
        ends = list(tube)
        for j in order:
            fall, rise = (self._change(j, (end, end), tube, u, duration) for end in box[j])
            end = call("plus", box[j], rise) if fall == rise else call("shifted", box[j], fall, rise)
            ends[j] = call("meet", end, tube[j])
            tube[j] = call("hull", box[j], ends[j])
        return ends, tube

    def on_landing(self) -> list[Range]:
        box = self.box
        for stage in self._schedule.wait:
            box = self.moved(box, self._acting(stage.places), stage.duration, self._tracking.order_ahead)[0]
        return box if self._schedule.blur is None else self._spread(box, self._schedule.blur)

    def _at_the_reading(self) -> dict[str, Any]:
        jitter = self._schedule.jitter
        return {
            "tracked": self.box if jitter is None else self._spread(self.box, jitter),
            "input": self._acting(self._schedule.read),
        }

    def _claim(self, index: int, value: Real, given: dict[str, Any], is_rough: bool = False) -> Range:
        call, reading, tube = self._call, self._tracking.readings[index], given["tracked"]
        signal = call("plus", call("widened", value, value), (-reading.noise, reading.noise))
        claim = call.formula(reading.formula, None, reading=signal, **given)
        if (jitter := self._schedule.jitter) is None:
            return claim
        if is_rough:
            return call("minus", claim, self._tracking.quantities[reading.target].rate.travels[jitter])
        ends = (outward((u.low, u.high), self._machine.reals.dtype) for u in self._plant.inputs)
        acting = given["input"] if self._schedule.follows_jitter else [call("range_of", own) for own in ends]
        return call("minus", claim, self._change(reading.target, tube[reading.target], tube, acting, jitter))

    def watch(self, y: Sequence[Real], absurd: Sequence[float]) -> list[Condition]:
        """Whether each reading contradicts its range."""
        call, box, given, found = self._call, self.box, self._at_the_reading(), []
        for i, (value, j) in enumerate(
            zip(y, (each.target for each in self._tracking.readings), strict=True)
        ):
            is_number = self._machine.order.at_most(self._machine.reals.make("fabs", value), absurd[i])
            claim = self._claim(i, call("pick", is_number, value, 0.0), given, is_rough=True)
            found.append(is_number & call("apart", claim, box[j]))
            box[j] = call("either", is_number & ~found[-1], call("meet", box[j], claim), box[j])
        self._store()
        return found

    def _store(self) -> None:
        for stem, ranges in zip(_STEMS, (self.box, self._earlier, self._sent, self._carried), strict=True):
            self.state |= {
                stem + end: [own[at] for own in ranges] for at, end in enumerate(("low", "high")) if ranges
            }

    def sense(self, y: Sequence[Real], ports: Ports, had_lapsed: Condition) -> Condition:
        """Returns whether the guarantee has now lapsed."""
        call, tracking, box, given = self._call, self._tracking, self.box, self._at_the_reading()
        is_first, order = self.state["asleep"][0].is_set, self._machine.order
        for i in tracking.reading_order(self._plant.known_signals):
            reading, place = tracking.readings[i], self._probes.index(i) if i in self._probes else None
            j, last = reading.target, 0.0 if place is None else self.state["last_reading"][place]
            is_number = order.at_most(self._machine.reals.make("fabs", y[i]), ports.sensor_span[i])
            value = call("pick", is_number, y[i], last)
            claim = self._claim(i, value, given)
            self.contradicts[i] = is_number & call("apart", claim, box[j])
            self.is_bad[i] = ~is_number & ~self._is_excused(i, y[i], is_number)
            is_news, trusted = is_number & ~self.contradicts[i], claim
            if place is not None:
                is_news &= is_first | self.differ(value, self.state["last_reading"][place])
                trusted = call("either", is_first, claim, call("hull", claim, self._earlier[place]))
            box[j] = call("either", is_news, call("meet", box[j], trusted), box[j])
            if place is not None:
                self._earlier[place] = call(
                    "either", is_number, call("meet", claim, box[j]), self._earlier[place]
                )
                self.state["last_reading"][place] = value

        for first in tracking.start_links:
            value = call("plus", call.formula(first.formula, tracked=box), first.slack)
            box[first.target] = call(
                "either", is_first, call("meet", box[first.target], value), box[first.target]
            )
        for rule, carried in zip(tracking.trapezoids, self._carried, strict=True):
            met = call("meet", box[rule.target], call.formula(rule.after, reading=carried, tracked=box))
            box[rule.target] = call("either", is_first, box[rule.target], met)
        for link in tracking.links:
            box[link.target] = self._linked(link)
        self.is_empty = any_of(call("apart", box[j], box[j]) for j in tracking.linked)
        for test in tracking.start_tests:
            self.is_empty |= is_first & ~order.at_most(call.formula(test, tracked=box)[0], 0.0)

        has_lapsed = had_lapsed | self.is_empty | any_of([*self.is_bad, *self.contradicts])
        self.box = [
            call("either", has_lapsed, own.span, x) for own, x in zip(tracking.quantities, box, strict=True)
        ]
        pairs = zip(self._targets, self._earlier, strict=True)
        self._earlier = [call("either", has_lapsed, self.box[j], own) for j, own in pairs]
        return has_lapsed

    def _is_excused(self, index: int, y: Real, is_number: Condition) -> Condition:
        """A NaN, and not one too many."""
        if not (dropout := self._plant.sensors[index].dropout):
            return NEVER
        missing = self.state["missing"][index]
        may_wait = is_less(missing, Whole(dropout))
        counted = choose_whole(may_wait, combine("+", missing, Whole(1), may_wait), missing)
        self.state["missing"][index] = choose_whole(is_number, Whole(0), counted)
        return may_wait & self._machine.order.is_nan(y)

    def _linked(self, link: Link) -> Range:
        call, x = self._call, self.box[link.target]
        if not link.halvings:
            return call("meet", x, call.formula(link.formula, tracked=self.box))
        for end in (1, 0):
            doubt = x
            for _ in range(link.halvings):
                at = call("middle", doubt)
                halves, doubts = ([(whole[0], at), (at, whole[1])] for whole in (x, doubt))
                value = call.formula(link.formula, own=halves[end], tracked=self.box)
                is_out = call("apart", value, self.box[link.equals])
                x, doubt = (
                    call("either", is_out, halves[1 - end], x),
                    call("either", is_out, doubts[1 - end], doubts[end]),
                )
        return x

    def commit(self, results: Sequence[Real]) -> None:
        call, tracking = self._call, self._tracking
        self._push([call("widened", each, each) for each in results])
        self._carried = [call.formula(rule.before, tracked=self.box) for rule in tracking.trapezoids]
        for stage, moments in zip(self._schedule.period, self._schedule.moments, strict=True):
            u = self._acting(stage.places)
            self.box, tube = self.moved(self.box, u, stage.duration, tracking.order)
            self._gather(*moments, tracked=tube, input=u)
            for i, (own, j) in enumerate(zip(self._earlier, self._targets, strict=True)):
                change = self._change(j, own, tube, u, stage.duration)
                self._earlier[i] = call("meet", call("plus", own, change), self.box[j])
        self._store()

    def _gather(self, length: Fraction, moment: Fraction, **leaves: Sequence[Range]) -> None:
        call = self._call
        long, heavy = (outward((each, each), self._machine.reals.dtype) for each in (length, abs(moment)))
        for i, rule in enumerate(self._tracking.trapezoids):
            rough, bend = (call.formula(each, None, **leaves) for each in (rule.rough, rule.bend))
            own = call("plus", self._carried[i], call("scaled", long, rough))
            self._carried[i] = call("plus" if moment > 0 else "minus", own, call("scaled", heavy, bend))

    def _push(self, sent: list[Range]) -> None:
        call, old, count = self._call, self._sent, len(sent)
        if self._tracking.block == 1:
            self._sent = sent + old[:-count]
            return
        (filled,) = self.state["filled"]
        is_full = ~is_less(filled, Whole(self._tracking.block))
        self._sent = [
            call("either", is_full, new, call("hull", new, own)) for new, own in zip(sent, old, strict=False)
        ]
        for newer, own in zip(old, old[count:], strict=False):
            self._sent.append(tuple(call("pick", is_full, *ends) for ends in zip(newer, own, strict=True)))
        self.state["filled"] = [choose_whole(is_full, Whole(1), combine("+", filled, Whole(1), ~is_full))]
