"""What the filters settle to when the input and the reading grow by a fixed factor each sample."""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.step import formulas
from bpcc.step.constants import Filters


@dataclass(frozen=True)
class Response:
    """Linear maps from [push, reading, 1], for each growth. The 1 means something only at a growth of 1."""

    estimate: Array
    spreads: Array
    signals: Array


def settled_response(filters: Filters, growth: Array) -> Response:
    """The filters' matrices may have leading axes, which then follow that of `growth`."""
    (sensors, order), inputs = filters.sensor.shape, filters.input.shape[-1]
    over = Blocks(estimate=order, push=inputs, reading=sensors, one=1)
    ports, picks = over.span("push", "one"), np.eye(over.size)
    operands = {name: picks[getattr(over, name)] for name in ("estimate", "push", "reading", "one")}
    operands["innovation"] = formulas.innovation(filters.sensor).change(operands)
    change, signals = (rule(filters).change(operands) for rule in (formulas.next_estimate, formulas.signals))

    rise = (growth - 1).reshape(-1, *[1] * change.ndim) * np.eye(order)
    estimate = np.linalg.inv(rise - change[..., over.estimate]) @ change[..., ports]
    signals = signals[..., over.estimate] @ estimate + signals[..., ports]
    spreads = formulas.next_spreads(filters)
    forcing = spreads.change({"signals": signals[..., None, :, :], "push": operands["push"][:, ports]})
    return Response(
        estimate, np.linalg.inv(rise[..., None, :, :] - spreads.terms["spread"]) @ forcing, signals
    )
