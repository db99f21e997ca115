"""A filter's estimator along a long run that it does not control, in C where there is a compiler."""

from collections.abc import Callable

import numpy as np

from bpcc.balls import Array
from bpcc.design.blueprint import Built
from bpcc.errors import InputError
from bpcc.firmware.c_source import environment
from bpcc.firmware.compiled import load_library
from bpcc.firmware.context import c_context
from bpcc.proof.arithmetic import ARITHMETIC


def observer(design: Built) -> Callable[[Array, Array], Array]:
    """`Reference.observe_all`, from the start at each call."""
    reference, name, plant = design.reference_filter(), design.name, design.plant
    context = c_context(
        design, reference.program, [reference.program.init, reference.program.bound, reference.observer]
    )
    header, source = (environment().get_template(f"c/filter.{end}.j2").render(context) for end in "hc")
    heading = f"void {name}_observe_all(long count, {name}_real *y, {name}_real *u, void *seen)"
    rows = (
        "y[k], u[k]" if plant.is_single_loop else f"y + {len(plant.sensors)} * k, u + {len(plant.inputs)} * k"
    )
    source += f"""{heading} {{
        {name}_state s;
        {name}_init(&s);
        for (long k = 0; k < count; k++) observe(&s, {rows}, (observation *)seen + k);
    }}"""
    try:
        library = load_library(name, header, source, ("observe_all",), heading + ";")
    except InputError:
        return lambda y, u: design.reference_filter().observe_all(y, u)

    def observe_all(y: Array, u: Array) -> Array:
        real = ARITHMETIC[plant.precision].dtype
        arrays = [np.ascontiguousarray(each, real) for each in (y, u, np.zeros((len(y), 2 * y.shape[1] + 2)))]
        getattr(library.functions, f"{name}_observe_all")(
            len(y), *(library.ffi.from_buffer(f"{name}_real[]", each) for each in arrays)
        )
        return arrays[-1]

    return observe_all
