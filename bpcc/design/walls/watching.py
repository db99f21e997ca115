"""A function that the shipped C does not need: it watches a run that the filter does not control."""

from bpcc.safe_sets.walls.step.program import WallProgram
from bpcc.step.form.nodes import Function, Value
from bpcc.step.form.values import all_of, any_of, larger, select
from bpcc.step.form.writing import Body
from bpcc.step.public import NAN, observing


def observe(program: WallProgram) -> Function:
    layout, flow, claims = program.layout, program.flow, program.sensing.claims
    assert program.public  # once they are written, the state has all its fields
    body, s, y, u, seen = observing(layout)
    flow.load(body, s, box := body.declare("box", flow.tracked))
    given, worst = claims.at_the_reading(body, s, box), body.let("worst", 0.0)
    for index, (own, reading) in enumerate(zip(y, program.pair.tracking.readings, strict=True)):
        is_number = abs(own) <= program.largest
        # A claim is about a quantity, and one for a reading that is greater by 1 gives the scale.
        claim, next_up = (
            body.let(f"claim{index}_{more}", claims.claim(index, select(is_number, own, 0) + more, given))
            for more in (0, 1)
        )
        expected, scale = box[reading.target], next_up.low + next_up.high - claim.low - claim.high
        gap = (claim.low + claim.high - expected.low - expected.high) / scale
        body.set(seen.innovation[index], select(is_number, gap, NAN))
        body.set(
            seen.explainable[index], (claim.high - claim.low + expected.high - expected.low) / abs(scale)
        )
        body.set(worst, larger(worst, abs(seen.innovation[index]) / seen.explainable[index]))
    with body.when(all_of(abs(own) <= program.largest for own in y)):
        flags = body.let("flags", program.sensing.sense(s, y, box, 0))
        # The ranges may rule each other out, though each reading alone is within its own.
        with body.when(~~flags & (worst <= 1)):
            body.set_each(seen.explainable, [0.999 * worst * each for each in seen.explainable])
    body.set(seen.overruled, 0)
    if program.pair.walls.tested_inputs:
        body.set(seen.overruled, select(_cuts(program, body, s, box, u), 1.0, 0.0))
    body.call(flow.commit(s, box, u))
    body.set(seen.bound, program.bound(s))
    return body.function()


def _cuts(program: WallProgram, body: Body, s: Value, box: Value, u: Value) -> Value:
    tests, walls = program.tests, program.pair.walls
    asked, fallback, tried = (
        body.declare(name, tests.inputs, list(u)) for name in ("asked", "fallback", "tried")
    )
    room = body.declare("room", tests.rooms)
    tube = [body.declare("tube", program.flow.tracked)] * walls.needs_tube
    body.call(tests.look_ahead(s, box, asked, fallback, room, *tube))
    body.call(tests.cut(room, tried, *[fallback] * bool(walls.laws), *tube))
    return any_of((a < b) | (a > b) for a, b in zip(tried, asked, strict=True))
