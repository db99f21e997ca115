"""What holds of every result, whatever the model does: it is within its range and its slew."""

from collections.abc import Sequence

from bpcc.proof.contract.sample import Sample
from bpcc.proof.contract.terms import Apply, Term, total
from bpcc.proof.reader.conditions import Condition
from bpcc.proof.reader.reals import Real, cases
from bpcc.proof.reader.refusal import insist
from bpcc.step.counts import Step


def clamped(sample: Sample, u: Sequence[Real]) -> list[Real]:
    ports = sample.constants.ports
    return [
        sample.run.order.clamped(*each) for each in zip(u, ports.input_low, ports.input_high, strict=True)
    ]


def slewed(sample: Sample, u: Sequence[Term]) -> list[Term]:
    return [_slewed(sample, j, each) if j in sample.plant.slow_inputs else each for j, each in enumerate(u)]


def _slewed(sample: Sample, index: int, u: Term) -> Term:
    assert sample.constants.slews
    last, stride = sample.before["last"][index], sample.constants.slews.stride[index]
    return Apply("between", (u, *(total(last, constant=side * stride, step=Step.SLEW) for side in (-1, 1))))


def check_range(sample: Sample) -> None:
    """The last result was in range, so a value in range that is slewed towards it is too."""
    run, ports, slow = sample.run, sample.constants.ports, sample.plant.slow_inputs

    def check(index: int, u: Real, path: Condition, must_slew: bool) -> None:
        for where, value in cases(u, path):
            if index in slow and value.operation == "between":
                run.expect("a slew", [value], [_slewed(sample, index, value.operands[0])], where)
                check(index, value.operands[0], where, must_slew=False)
            else:
                insist(not must_slew, "a result may break its slew")
                is_within = run.order.within(value, ports.input_low[index], ports.input_high[index])
                run.ensure(where, is_within, "a result may be NaN, or outside its range")

    for index, u in enumerate(sample.result):
        check(index, u, run.assumed, must_slew=index in slow)
    for index in sample.plant.kept_inputs:
        run.expect("the last result", [sample.after["last"][index]], [sample.result[index]])
