"""The public functions of any filter, but for the body of its step."""

import abc
from functools import cached_property

import numpy as np

from bpcc.balls import Array
from bpcc.step.form.nodes import REAL, WHOLE, ArrayOf, Field, Function, Named, Record, Value, number
from bpcc.step.form.writing import Body
from bpcc.step.interface import Status
from bpcc.step.layout import Layout

LASTING = Status.BAD_MEASUREMENT | Status.MODEL_VIOLATED
NO_LIBRARY_CALL = "Volatile, so that no compiler turns these stores into a call to memset or memcpy."
NAN = number(Named("NAN", np.nan, is_macro=True))
_LARGEST = {
    "float": Named("FLT_MAX", float(np.finfo(np.float32).max), is_macro=True),
    "double": Named("DBL_MAX", float(np.finfo(np.float64).max), is_macro=True),
}


class Public(abc.ABC):
    def __init__(self, layout: Layout) -> None:
        self.layout, self._name, self._is_single = layout, layout.plant.name, layout.plant.is_single_loop
        self.largest = number(_LARGEST[layout.plant.precision])
        layout.keep("status", WHOLE, 0)
        if not self._is_single:
            layout.keep("doubted", WHOLE, 0)

    @property
    @abc.abstractmethod
    def step(self) -> Function: ...

    @abc.abstractmethod
    def reported(self, body: Body, s: Value) -> Value:
        """NAME_bound."""

    @cached_property
    def public(self) -> list[Function]:
        flags = [self._accessor(name) for name in ("status", "doubted") if name in self.layout.starts]
        return [self.init, self.step, *flags, self.bound]

    def _accessor(self, field: str) -> Function:
        body = Body(f"{self._name}_{field}")
        (s,) = body.takes(s=self.layout.state)
        return body.function(getattr(s, field))

    @cached_property
    def bound(self) -> Function:
        body = Body(f"{self._name}_bound")
        (s,) = body.takes(s=self.layout.state)
        return body.function(self.reported(body, s))

    @cached_property
    def init(self) -> Function:
        body = Body(f"{self._name}_init")
        (s,) = body.takes(s=self.layout.state)
        body.note(NO_LIBRARY_CALL)
        fresh = body.let("fresh", s, is_volatile=True)
        body.paragraph()
        for name in self.layout.state.fields:
            _fill(body, getattr(fresh, name), self.layout.starts[name], "ijk")
        return body.function()


def observing(layout: Layout) -> tuple[Body, Value, Value, Value, Value]:
    """The heading of a function that moves on by an input that took effect, and gives an `Observation`."""
    each, body = Field(ArrayOf(REAL, len(layout.plant.sensors))), Body("observe")
    seen = Record(
        "observation",
        {"innovation": each, "explainable": each, "bound": Field(REAL), "overruled": Field(REAL)},
        "",
    )
    s, y, u, found = body.takes(s=layout.state, y=layout.per_sensor(), applied=layout.per_input(), seen=seen)
    return body, s, y, u, found


def _fill(body: Body, place: Value, values: Array, counters: str) -> None:
    if not isinstance(kind := place.type, ArrayOf):
        body.set(place, float(values) if kind is REAL else int(values))
    elif values.size > 4 and np.all(values == values[0]):
        with body.loop(counters[0], kind.size) as index:
            _fill(body, place[index], values[0], counters[1:])
    else:
        for entry, value in zip(place, values, strict=True):
            _fill(body, entry, value, counters)
