"""The linear formulas of a step, written once.

The step program is built from them, the proof bounds their rounding, and the forecasts solve them for a
steady motion. The contracts state them again, and `verify` holds each build's C to those.

The operands are `reading` and `push`, which are y and u about their centres, the constant `one`,
the filter's states, `centre`, which is [r, 1], and the results of the formulas above them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array, like
from bpcc.step.constants import Centres, Fallback, Filters, Guesses, Lookahead, Pair, Wake
from bpcc.step.counts import Step

# The C adds this term in a pass of its own, so that it can try several inputs on one prediction.
LATE = "push"


@dataclass(frozen=True)
class Sum:
    """base + Σ matrix · operand. The small terms are added up before they meet the base."""

    terms: Mapping[str, Array]
    step: Step | None = None  # under which the C's roundings are counted
    base: str | None = None

    def change(self, operands: Mapping[str, Array]) -> Array:
        """Without the base. An operand that is left out is zero."""
        return sum(matrix @ operands[name] for name, matrix in self.terms.items() if name in operands)

    def side_by_side(self) -> Array:
        return np.hstack(list(self.terms.values()))

    def pick(self, direction: int) -> "Sum":
        """One of the sums of `next_spreads`."""
        return replace(
            self, terms={name: m[direction if len(m) > 1 else 0] for name, m in self.terms.items()}
        )


def innovation(sensor: Array) -> Sum:
    return Sum({"estimate": -sensor, "reading": like(np.eye(len(sensor)), sensor)}, Step.INNOVATION)


def signals(f: Filters) -> Sum:
    """The filters' guess at each signal that an uncertain param multiplies."""
    return Sum(
        {"estimate": f.channel_state, "innovation": f.channel_innovation, "one": f.channel_offset},
        Step.SIGNAL,
    )


def guessed(g: Guesses) -> Sum:
    terms = {"estimate": g.state, "innovation": g.innovation, "one": g.offset, "push": g.input}
    return Sum(terms if g.missed is None else terms | {"missed": g.missed}, Step.GUESS)


def next_estimate(f: Filters) -> Sum:
    return Sum({"estimate": f.step, "innovation": f.gain, "push": f.input}, Step.ESTIMATE, "estimate")


def next_spreads(f: Filters) -> Sum:
    """The third axis from the end runs over the directions."""
    driven = f.spread_channel[..., None, :, :] * f.ownership[:, None]
    return Sum(
        {"spread": f.spread_step[..., None, :, :], "signals": driven, "push": f.spread_input},
        Step.SPREAD,
        "spread",
    )


def entering(f: Filters, order: int) -> Array:
    """From an input to the stacked estimate and spreads, without any bias state."""
    return np.vstack([f.input[:order], *f.spread_input[:, :order]])


def next_window(a: Lookahead, newest: Array) -> Sum:
    return Sum({"window": a.step, "oldest": -a.leaving, "push": newest}, Step.WINDOW, "window")


def ahead(a: Lookahead, newest: Array) -> Sum:
    """The window here lacks the newest input."""
    biases = np.kron(np.eye(len(a.leap) // len(a.bias), dtype=int), a.bias)
    return Sum({"state": a.leap, "biases": biases, "one": a.offset, "push": newest}, Step.AHEAD, "window")


def woken_estimate(gain: Array) -> Sum:
    return Sum({"innovation": gain}, Step.WOKEN, "estimate")


def first_centre(wake: Wake) -> Sum:
    return Sum({"innovation": wake.centre[:, :-1], "one": wake.centre[:, -1:]}, Step.FIRST_CENTRE)


def turned(pair: Pair) -> Sum:
    """An estimate or a spread in the pair's coordinates."""
    return Sum(
        {"estimate": like(np.eye(len(pair.weights)), pair.weights) if pair.turn is None else pair.turn},
        Step.TURNED,
    )


def about_centre(pair: Pair) -> Sum:
    return Sum({**turned(pair).terms, "centre": -pair.centres.state}, Step.OFFSET)


def retreated(centres: Centres) -> Sum:
    """The fallback's state moves with the plant's, when the centre moves back by `shift`."""
    return Sum({"shift": centres.state[:, :-1]}, Step.RETREATED, "fallback")


def steady_input(centres: Centres) -> Sum:
    return Sum({"centre": centres.input}, Step.STEADY_INPUT)


def local_reading(centres: Centres) -> Sum:
    return Sum(
        {"reading": like(np.eye(len(centres.reading)), centres.reading), "centre": -centres.reading},
        Step.LOCAL_READING,
    )


def fallback_input(fallback: Fallback) -> Sum:
    return Sum({"fallback": fallback.output}, Step.FALLBACK_INPUT, "steady")


def next_fallback(fallback: Fallback) -> Sum:
    return Sum({"fallback": fallback.step, "reading": fallback.gain}, Step.FALLBACK, "fallback")
