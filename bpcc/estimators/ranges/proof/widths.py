"""How wide each range can be, where every reading is taken to be right. docs/walls.md has the argument.

This follows the step of `contract/estimator.py`, with a bound on its width in place of each range.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property
from math import inf, nextafter
from typing import Any, NamedTuple

import sympy

from bpcc.estimators.ranges.formulas import LEAVES, Curve, Formula, leaf
from bpcc.estimators.ranges.proof.formulas import padded, reach
from bpcc.estimators.ranges.proof.obligations import RangesProof
from bpcc.estimators.ranges.schedule import Stage
from bpcc.model.symbolic.curves import VARIABLE
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.margins import Cover
from bpcc.proof.exact.ranges import ZERO, Ends, Ranges, add, ends_of, magnitude, multiply, rational
from bpcc.proof.exact.signs import derivative, range_or_none

Widths = list[Any]  # of fmpq
_MOST_ROUNDS, _SETTLED, _SPARE = 40, rational(0.99), rational(1.02)
_FLAT, _ONE, _MINUS = (ends_of((each, each)) for each in (0, 1, -1))


class Gap(NamedTuple):
    """Take a formula at two values of "own" that are d apart, and any number from each of its two ranges.

    Those are within the hull, and differ by a slope times d, give or take the width.
    """

    slopes: Ends
    width: Any
    hull: Ends


def _size(ends: Ends) -> Any:
    return magnitude(ends)[1]


def _width(ends: Ends) -> Any:
    return ends[1] - ends[0]


def _up(value: Any) -> Any:
    return rational(nextafter(float(value), inf))


class WidthProof:
    """Each formula that it is given must have passed `RangesProof.check_formula`.

    The widths hold for as long as the plant has kept each of `inside` at most 0.
    """

    def __init__(self, proof: RangesProof, inside: Sequence[sympy.Expr]) -> None:
        self._cover = Cover(proof.spans, inside)
        self._proof, self._tracking, self._schedule = proof, proof.tracking, proof.schedule
        self._quantities, self._plant = proof.tracking.quantities, proof.equations.plant
        self._spans = [_width(ends_of(own.span)) for own in self._quantities]
        self._static, self._true = cache(self._find_static), Ranges(proof.spans)

    def _rounding(self, ends: Ends) -> Any:
        """What one function of the library can add to a width."""
        return 2 * (padded((ZERO, size := _size(ends)), self._proof.arithmetic)[1] - size)

    def _find_static(self, node: Formula, about: sympy.Expr, span: Ends) -> tuple[Ends, Ends]:
        """All that the C can get for it, and its true values.

        `about` is what "own" or "reading" stands for.
        """
        kinds = ("own", "near", "reading")
        cell = self._proof.leaves | dict.fromkeys(map(leaf, kinds), span)
        anything, meaning = (
            reach(node, cell, self._proof.arithmetic),
            self._proof.meaning(node, **dict.fromkeys(kinds, about)),
        )
        has_jumps = any(each.kind in ("signs", "near") for each in node.walk()) or meaning.has(sympy.sign)
        true = None if has_jumps else range_or_none(self._true, meaning := simplified(meaning))
        return anything, self._cover.narrowed(meaning, true) if true else anything

    def _gap(
        self, node: Formula, leaves: Mapping[str, Any], about: tuple[sympy.Expr, Ends], apart: Any = ZERO
    ) -> Gap:
        """`leaves` has widths. With none for "own", that is a number within `apart` of its true value."""
        anything, true = self._static(node, *about)
        if node.kind == "known":
            return Gap(_FLAT, _width(anything), anything)
        found: tuple[Ends, Any] | None = None
        if node.kind in leaves:
            found = _FLAT, leaves[node.kind] if node.detail is None else leaves[node.kind][node.detail]
        elif node.kind == "own":
            found = _ONE, ZERO
        elif node.kind not in LEAVES:
            found = self._combined(node, [self._gap(part, leaves, about, apart) for part in node.parts])
        if found is None:
            return Gap(_FLAT, _width(anything), anything)
        slopes, width = found
        way = _size(slopes) * apart + width
        width += self._rounding((max(true[0] - way, anything[0]), min(true[1] + way, anything[1])))
        way = _size(slopes) * apart + width
        return Gap(slopes, width, (max(true[0] - way, anything[0]), min(true[1] + way, anything[1])))

    def _combined(self, node: Formula, parts: Sequence[Gap]) -> tuple[Ends, Any] | None:
        """By the mean value theorem. None where it has no bounded slope."""
        a, b, spare = parts[0], parts[-1], ZERO
        match node.kind:
            case "plus" | "minus" | "negated":
                factors = [_ONE, _ONE] if node.kind == "plus" else [_ONE, _MINUS][-len(parts) :]
            case "times" | "scaled":
                factors = [b.hull, a.hull]
            case "squared":
                factors = [add(a.hull, a.hull)]
            case "inverse":
                near, far = magnitude(a.hull)
                factors = [(-1 / near**2, -1 / far**2)]
            case "greater":
                ends = (*a.slopes, *b.slopes)
                return (min(ends), max(ends)), max(a.width, b.width)
            case "magnitude" | "positive":
                factors = [ends_of((-1, 1))]
            case "root" if a.hull[0] > 0:
                factors = [Ranges({VARIABLE: a.hull})(1 / (2 * sympy.sqrt(VARIABLE)))]
            case "curve" if found := self._along(node.detail, a):
                factors, spare = [found[0]], found[1]
            case _:
                return None
        slopes = _FLAT
        for factor, part in zip(factors, parts, strict=True):
            slopes, spare = add(slopes, multiply(factor, part.slopes)), spare + _size(factor) * part.width
        return slopes, spare

    def _along(self, curve: Curve, argument: Gap) -> tuple[Ends, Any] | None:
        """The slopes of its function, and what its pieces add to a width."""
        # A wide or huge angle is given up for a whole turn.
        if curve.is_wrapped and (argument.width > 3 or _size(argument.hull) > 2**16):
            return None
        slopes = range_or_none(Ranges({VARIABLE: argument.hull}), derivative(curve.function, VARIABLE))
        if slopes is None:
            return None
        steepest = max(_size(slopes), rational(max(map(abs, curve.slopes))))
        rounding = self._rounding(ends_of((0, _size(argument.hull) + 7 * curve.is_wrapped)))
        return slopes, 4 * (rational(max(curve.slacks)) + steepest * rounding)

    def of(self, formula: Formula, box: Widths) -> Any:
        """Of a formula in the quantities alone. It is enough for the rounding of its middle too."""
        found = self._gap(formula, {"tracked": box}, (sympy.S.Zero, _FLAT))
        return found.width + self._rounding(found.hull)

    def _inputs(self, places: range, is_early: bool) -> Widths:
        """While it is early, the queue may still have what the inputs held before init."""
        found, is_one = [], len(places) == self._tracking.block == 1
        for index, held in enumerate(self._tracking.held):
            whole = self._proof.leaves[leaf("input", index)]
            found.append(
                self._rounding(whole) + _width(ends_of(held)) * is_early if is_one else _width(whole)
            )
        return found

    def _change(self, index: int, leaves: Mapping[str, Any], apart: Any, duration: int) -> Gap:
        """Of gain · rate, with the rounding of the sum that it goes into."""
        own = self._quantities[index]
        rate, gain = (
            self._gap(own.rate.formula, leaves, (own.meaning, ends_of(own.span)), apart),
            ends_of(own.rate.gains[duration]),
        )
        hull = multiply(gain, rate.hull)
        rounding = 2 * self._rounding((ZERO, _size(hull) + _size(ends_of(own.span))))
        width = gain[1] * rate.width + _width(gain) * _size(rate.hull) + rounding
        return Gap(multiply(gain, rate.slopes), width, add(hull, (-rounding, rounding)))

    def _travel(self, index: int, duration: int) -> Any:
        own = self._quantities[index]
        travel = ends_of(own.rate.travels[duration])
        return _width(travel) + self._rounding((ZERO, _size(travel) + _size(ends_of(own.span))))

    def _spread(self, box: Widths, duration: int) -> Widths:
        return [min(own + self._travel(j, duration), self._spans[j]) for j, own in enumerate(box)]

    def _moved(
        self, box: Widths, stage: Stage, order: Iterable[int], is_early: bool
    ) -> tuple[Widths, Widths]:
        """The widths after a stage, and the most by which each can grow in it, however narrow it was."""
        duration = stage.duration
        tube, inputs = self._spread(box, duration), self._inputs(stage.places, is_early)
        ends, growths = list(tube), [self._travel(j, duration) for j in range(len(box))]
        for j in order:
            change = self._change(j, {"tracked": tube, "input": inputs}, box[j], duration)
            # Without "own" in it, both ends move by one range, so the slope is 0.
            ends[j] = _up(min(max(1 + change.slopes[1], ZERO) * box[j] + change.width, tube[j]))
            growths[j] = max(change.slopes[1], ZERO) * box[j] + change.width
            tube[j] = _up(min(max(ends[j], box[j] + _size(change.hull)), tube[j]))
        return ends, growths

    def _sensed(self, before: Widths, growths: Widths | None, is_early: bool) -> Widths:
        """`growths` are those of a period, for which a reading may be missing, unless it is the first."""
        box, jitter, equations = list(before), self._schedule.jitter, self._proof.equations
        inputs = self._inputs(self._schedule.read, is_early)
        given = {"tracked": box if jitter is None else self._spread(box, jitter), "input": inputs}
        for index in self._tracking.reading_order(self._plant.known_signals):
            reading, signal = self._tracking.readings[index], equations.readings[index]
            j, noise = reading.target, ends_of((-reading.noise, reading.noise))
            spare = _width(noise) + 2 * self._rounding(add(true := self._true(signal), add(noise, noise)))
            leaves = given | {"reading": spare}
            claim = self._gap(reading.formula, leaves, (signal, add(true, (-spare, spare))))
            width = claim.width + self._rounding(claim.hull)
            if jitter is not None:
                anything = [_width(self._proof.leaves[leaf("input", k)]) for k in range(len(inputs))]
                acting = inputs if self._schedule.follows_jitter else anything
                leaves = {"tracked": given["tracked"], "own": given["tracked"][j], "input": acting}
                width += self._change(j, leaves, ZERO, jitter).width
            if growths and (lost := self._plant.sensors[index].dropout):
                width = max(width, self._early[j]) + lost * growths[j]
            box[j] = min(box[j], width)
        for link in (each for each in self._tracking.links if not each.halvings):
            box[link.target] = min(box[link.target], self.of(link.formula, box))
        return list(map(_up, box))

    def _period(self, box: Widths, is_early: bool) -> tuple[Widths, Widths]:
        growths = [ZERO] * len(box)
        for stage in self._schedule.period:
            box, more = self._moved(box, stage, self._tracking.order, is_early)
            growths = [a + b for a, b in zip(growths, more, strict=True)]
        return box, growths

    @cached_property
    def _early(self) -> Widths:
        """At each call until the queue holds only results.

        Only the first is counted on to have readings that may be lost.
        """
        found = box = self._sensed(
            [_width(ends_of(own.start)) for own in self._quantities], None, is_early=True
        )
        for _ in range(self._schedule.places * bool(self._plant.timing.most) * (self._tracking.block == 1)):
            box = self._period(box, is_early=True)[0]
            box = box if self._plant.has_dropouts else self._sensed(box, None, is_early=True)
            found = list(map(max, found, box))
        return found

    def _next(self, box: Widths) -> Widths:
        """If these hold at each call so far, the result holds at one more."""
        return list(map(max, self._early, self._sensed(*self._period(box, is_early=False), is_early=False)))

    @cached_property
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
            guess = [_up(_SPARE * own) for own in guess]
            if all(new <= old for new, old in zip(self._next(guess), guess, strict=True)):
                box = list(map(min, box, guess))
            if all(new >= _SETTLED * old for new, old in zip(box, steps[0], strict=True)):
                break
        for stage in self._schedule.wait:
            box = self._moved(box, stage, self._tracking.order_ahead, is_early=True)[0]
        return box if self._schedule.blur is None else self._spread(box, self._schedule.blur)


def _limit(first: Any, second: Any, third: Any) -> Any:
    """Of a sequence that falls by a constant ratio."""
    early, late = first - second, second - third
    return max(third - late * late / (early - late), third / 64) if early > late else third
