"""What every part of one filter's step shares: its ports, its flags and NAME_state."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from bpcc.balls import Array
from bpcc.model.plant import Plant
from bpcc.step.c_names import index_macros
from bpcc.step.constants import Ports
from bpcc.step.form.nodes import (
    INDEX,
    REAL,
    WHOLE,
    ArrayOf,
    Field,
    Named,
    Record,
    Scalar,
    Type,
    Value,
    number,
)
from bpcc.step.form.values import between, bit, weighted
from bpcc.step.form.writing import Body
from bpcc.step.interface import Status


def tags(count: int) -> list[str]:
    """What tells several things of one name apart."""
    return [str(index) * (count > 1) for index in range(count)]


class Layout:
    """Each part says what it keeps, before anything asks for `state`."""

    def __init__(self, plant: Plant, ports: Ports) -> None:
        self.plant, self.ports, self._prefix = plant, ports, plant.name.upper()
        self.starts, self._fields = dict[str, Array](), list[tuple[tuple[bool, bool], str, Field]]()
        self.sensor_tags, self.input_tags = tags(len(plant.sensors)), tags(len(plant.inputs))
        self.each_sensor = ArrayOf(REAL, len(plant.sensors))  # an array even where y is not
        self.input_low, self.input_high = (
            [number(Named(name + tag, float(end))) for tag, end in zip(self.input_tags, ends, strict=True)]
            for name, ends in (("input_low", ports.input_low), ("input_high", ports.input_high))
        )

    def _per(self, kind: str, count: int, entry: Scalar) -> Type:
        size = Named(f"{self._prefix}_{kind}", count, is_macro=True)
        return entry if self.plant.is_single_loop else ArrayOf(entry, size)

    def per_sensor(self, entry: Scalar = REAL) -> Type:
        return self._per("SENSORS", len(self.plant.sensors), entry)

    def per_input(self) -> Type:
        return self._per("INPUTS", len(self.plant.inputs), REAL)

    def flags(self, flags: Status) -> Value:
        found, *others = (
            number(Named(f"{self._prefix}_{each.name}", each.value, is_macro=True), WHOLE) for each in flags
        )
        for other in others:
            found |= other
        return found

    def raise_flags(self, body: Body, status: Value, flags: Status) -> None:
        body.set(status, status | self.flags(flags))

    def sensor_bit(self, index: int) -> Value:
        if self.plant.is_single_loop:
            return number(1, WHOLE)
        macro = index_macros(f"{self._prefix}_SENSOR", [sensor.name for sensor in self.plant.sensors])[index]
        return bit(number(Named(macro, index, is_macro=True), INDEX))

    def clamped(self, index: int, u: Value) -> Value:
        return between(u, self.input_low[index], self.input_high[index])

    def about_centre(self, u: Iterable[Value]) -> list[Value]:
        centres = self.ports.input_centre
        return [weighted([(1, each), (-centre, None)]) for each, centre in zip(u, centres, strict=True)]

    def keep(
        self, name: str, kind: Type, start: Array | Sequence[float], note: str = "", is_long: bool = False
    ) -> None:
        """Reals come first, and a long field last, so that the others have short offsets."""
        shape, entry = list[int](), kind
        while isinstance(entry, ArrayOf):
            shape, entry = [*shape, entry.length], entry.element
        self.starts[name] = np.resize(np.array(start, float if entry is REAL else int), shape)
        self._fields.append(((is_long, entry is not REAL), name, Field(kind, note)))

    @property
    def counts(self) -> list[str]:
        """The fields that are not reals."""
        return [name for name, start in self.starts.items() if start.dtype.kind == "i"]

    @cached_property
    def state(self) -> Record:
        ordered = sorted(self._fields, key=lambda each: each[0])
        return Record(f"{self.plant.name}_state", {name: field for _, name, field in ordered})
