"""The last result, and how far the next may be from it."""

from functools import cached_property

from bpcc.step.constants import Constants
from bpcc.step.counts import Step
from bpcc.step.form.nodes import REAL, Function, Value
from bpcc.step.form.values import base, between, counted
from bpcc.step.form.writing import Body
from bpcc.step.interface import first_results
from bpcc.step.layout import Layout


class Slew:
    def __init__(self, layout: Layout, constants: Constants) -> None:
        self._layout, self._slews, plant = layout, constants.slews, layout.plant
        self._slow = plant.slow_inputs if constants.slews else []
        if plant.kept_inputs:
            layout.keep("last", layout.per_input(), first_results(plant, constants), "result")

    def _functions(self, index: int) -> tuple[Function, Function]:
        layout, slews, tag = self._layout, self._slews, self._layout.input_tags[index]
        assert slews
        body = Body(f"within_slew{tag}", "As near to u as the slew allows.")
        s, u = body.takes(s=layout.state, u=REAL)
        last, stride = list(s.last)[index], slews.stride[index]
        within = body.function(
            between(u, *(counted(Step.SLEW, end) for end in (last - stride, last + stride)))
        )

        body = Body(
            f"glide{tag}",
            "The fallback goes only part of the way to its input, so that the slew never binds it.",
        )
        s, u = body.takes(s=layout.state, u=REAL)
        last = list(s.last)[index]
        glided = counted(Step.GLIDE, base(last) + slews.glide[index] * (u - last))
        return within, body.function(within(s, layout.clamped(index, glided)))

    @cached_property
    def _each(self) -> dict[int, tuple[Function, Function]]:
        return {index: self._functions(index) for index in self._slow}

    def limited(self, s: Value, index: int, u: Value) -> Value:
        return self._each[index][0](s, u) if index in self._slow else u

    def glided(self, s: Value, index: int, u: Value) -> Value:
        return self._each[index][1](s, u) if index in self._slow else u

    def limit(self, body: Body, s: Value, u: Value) -> None:
        for index, each in enumerate(u):
            body.set(each, self.limited(s, index, each))

    def remember(self, body: Body, s: Value, u: Value) -> None:
        for index in self._layout.plant.kept_inputs:
            body.set(list(s.last)[index], list(u)[index])
