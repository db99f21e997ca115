"""How wide each range can be, where every reading is taken to be right. docs/walls.md has the argument.

This follows the step of `contract/estimator.py`, with a bound on its width in place of each range.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from bpcc.estimators.ranges.formulas import Formula, leaf
from bpcc.estimators.ranges.proof.formulas import require
from bpcc.estimators.ranges.proof.gaps import Gap, Gaps, scaled, size_of, up, width_of
from bpcc.estimators.ranges.proof.obligations import RangesProof
from bpcc.estimators.ranges.schedule import Stage
from bpcc.proof.exact.floats import in_floats, plus, times
from bpcc.proof.exact.ranges import Ranges, add, ends_of

Widths = list[float]
_MOST_ROUNDS, _SETTLED, _SPARE = 40, 0.99, 1.02
_NOTHING = sympy.S.Zero, ends_of((0, 0))  # for a formula with no "own" and no "reading"


def _most(widths: Any) -> float:
    """Over the cells."""
    found = up(float(np.max(widths)))
    require(found < np.inf, "a signal is too large for the precision")
    return found


class WidthProof:
    """Each formula that it is given must have passed `RangesProof.check_formula`.

    The widths hold for as long as the plant has kept each of `inside` at most 0.
    """

    def __init__(self, proof: RangesProof, inside: Sequence[sympy.Expr]) -> None:
        self._gaps, self._true = Gaps(proof, inside), Ranges(proof.spans)
        self._proof, self._tracking, self._schedule = proof, proof.tracking, proof.schedule
        self._quantities, self._plant = proof.tracking.quantities, proof.equations.plant
        self._spans, self._rounding = [width_of(own.span) for own in self._quantities], self._gaps.rounding
        self._carried = list(map(proof.carried, proof.tracking.trapezoids))
        self._any_inputs = [in_floats(proof.leaves[leaf("input", j)]) for j in range(len(self._plant.inputs))]

    @np.errstate(all="ignore")
    def of(self, formula: Formula, box: Widths) -> float:
        """Of a formula in the quantities alone. It is enough for the rounding of its middle too."""
        found = self._gaps.of(formula, {"tracked": box}, _NOTHING)
        return _most(found.width + self._rounding(size_of(found.hull)))

    def _inputs(self, places: range, is_early: bool) -> Widths:
        """While it is early, the queue may still have what the inputs held before init."""
        is_one = len(places) == self._tracking.block == 1
        return [
            up(self._rounding(size_of(whole)) + width_of(held) * is_early) if is_one else width_of(whole)
            for whole, held in zip(self._any_inputs, self._tracking.held, strict=True)
        ]

    def _change(self, index: int, leaves: Mapping[str, Any], apart: float, duration: int) -> Gap:
        """Of gain · rate, with the rounding of the sum that it goes into."""
        own = self._quantities[index]
        rate = self._gaps.of(own.rate.formula, leaves, (own.meaning, ends_of(own.span)), apart)
        hull = times(gain := own.rate.gains[duration], rate.hull)
        rounding = up(2 * self._rounding(size_of(hull) + size_of(own.span)))
        width = gain[1] * rate.width + width_of(gain) * size_of(rate.hull) + rounding
        return Gap(scaled(gain, rate.slopes), width, plus(hull, (-rounding, rounding)))

    def _travel(self, index: int, duration: int) -> float:
        own = self._quantities[index]
        travel = own.rate.travels[duration]
        return up(width_of(travel) + self._rounding(size_of(travel) + size_of(own.span)))

    def _spread(self, box: Widths, duration: int) -> Widths:
        return [min(up(own + self._travel(j, duration)), self._spans[j]) for j, own in enumerate(box)]

    def _moved(
        self, box: Widths, stage: Stage, order: Iterable[int], is_early: bool
    ) -> tuple[Widths, Widths, Widths]:
        """After a stage, and in its tube; and the most that each can grow in it, however narrow it was."""
        duration = stage.duration
        tube, inputs = self._spread(box, duration), self._inputs(stage.places, is_early)
        ends, growths = list(tube), [self._travel(j, duration) for j in range(len(box))]
        for j in order:
            change = self._change(j, {"tracked": tube, "input": inputs}, box[j], duration)
            # Without "own" in it, both ends move by one range, so the slope is 0.
            ends[j] = min(_most(np.maximum(1 + change.slopes[1], 0) * box[j] + change.width), tube[j])
            growths[j] = _most(np.maximum(change.slopes[1], 0) * box[j] + change.width)
            tube[j] = min(max(ends[j], _most(box[j] + size_of(change.hull))), tube[j])
        return ends, tube, growths

    def _sensed(self, before: Widths, growths: Widths, carried: Widths, is_early: bool) -> Widths:
        """`growths` are those of a period, for which a reading may be missing. The first call has none."""
        box, jitter, equations = list(before), self._schedule.jitter, self._proof.equations
        inputs = self._inputs(self._schedule.read, is_early)
        given = {"tracked": box if jitter is None else self._spread(box, jitter), "input": inputs}
        for index in self._tracking.reading_order(self._plant.known_signals):
            reading, signal = self._tracking.readings[index], equations.readings[index]
            j, noise, true = reading.target, 2 * reading.noise, self._true(signal)
            spare = up(noise + 2 * self._rounding(size_of(in_floats(true)) + noise))
            about = signal, add(true, ends_of((-spare, spare)))
            claim = self._gaps.of(reading.formula, given | {"reading": spare}, about)
            width = _most(claim.width + self._rounding(size_of(claim.hull)))
            if jitter is not None:
                acting = inputs if self._schedule.follows_jitter else list(map(width_of, self._any_inputs))
                leaves = {"tracked": given["tracked"], "own": given["tracked"][j], "input": acting}
                width += _most(self._change(j, leaves, 0.0, jitter).width)
            if growths and (lost := self._plant.sensors[index].dropout):
                width = max(width, self._early[j]) + lost * growths[j]
            box[j] = min(box[j], up(width))
        for rule, about, width in zip(self._tracking.trapezoids, self._carried, carried, strict=False):
            claim = self._gaps.of(rule.after, {"tracked": box, "reading": width}, about)
            box[rule.target] = min(box[rule.target], _most(claim.width))
        for link in (each for each in self._tracking.links if not each.halvings):
            box[link.target] = min(box[link.target], self.of(link.formula, box))
        return box

    def _period(self, box: Widths, is_early: bool) -> tuple[Widths, Widths, Widths]:
        """And the growths, and the widths of what is carried."""
        growths, rules = [0.0] * len(box), self._tracking.trapezoids
        carried = [self.of(rule.before, box) for rule in rules]
        for stage, moments in zip(self._schedule.period, self._schedule.moments, strict=True):
            box, tube, more = self._moved(box, stage, self._tracking.order, is_early)
            growths = [up(a + b) for a, b in zip(growths, more, strict=True)]
            leaves = {"tracked": tube, "input": self._inputs(stage.places, is_early)}
            for i, (rule, (_, ends)) in enumerate(zip(rules, self._carried, strict=True)):
                rough, bend = (
                    self._gaps.of(each, leaves, _NOTHING).width for each in (rule.rough, rule.bend)
                )
                # Two constants, two products and two sums are rounded.
                rounding = 6 * self._rounding(in_floats(ends)[1])
                carried[i] = _most(
                    carried[i] + float(moments[0]) * rough + abs(float(moments[1])) * bend + rounding
                )
        return box, growths, carried

    @cached_property
    def _early(self) -> Widths:
        """At each call until the queue holds only results.

        Only the first is counted on to have readings that may be lost.
        """
        found = box = self._sensed([width_of(own.start) for own in self._quantities], [], [], is_early=True)
        for _ in range(self._schedule.places * bool(self._plant.timing.most) * (self._tracking.block == 1)):
            box, _, carried = self._period(box, is_early=True)
            box = box if self._plant.has_dropouts else self._sensed(box, [], carried, is_early=True)
            found = list(map(max, found, box))
        return found

    def _next(self, box: Widths) -> Widths:
        """If these hold at each call so far, the result holds at one more."""
        return list(map(max, self._early, self._sensed(*self._period(box, is_early=False), is_early=False)))

    @cached_property
    @np.errstate(all="ignore")
    def on_landing(self) -> Widths:
        """At every call."""
        box = self._spans
        for _ in range(_MOST_ROUNDS):
            steps = [box]
            for _ in range(3):
                steps.append(list(map(min, steps[-1], self._next(steps[-1]))))
            # Where those seem to tend to will do too, if it is not left.
            box, guess = (
                steps[-1],
                self._next([_SPARE * _limit(*each) for each in zip(*steps[1:], strict=True)]),
            )
            guess = [_SPARE * own for own in guess]
            if all(new <= old for new, old in zip(self._next(guess), guess, strict=True)):
                box = list(map(min, box, guess))
            if all(new >= _SETTLED * old for new, old in zip(box, steps[0], strict=True)):
                break
        for stage in self._schedule.wait:
            box = self._moved(box, stage, self._tracking.order_ahead, is_early=True)[0]
        return box if self._schedule.blur is None else self._spread(box, self._schedule.blur)


def _limit(first: float, second: float, third: float) -> float:
    """Of a sequence that falls by a constant ratio."""
    early, late = first - second, second - third
    return max(third - late * late / (early - late), third / 64) if early > late else third
