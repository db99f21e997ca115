"""What is proved of a design beyond its limits, in the words of the header and the summary."""

from bpcc.blueprint import Blueprint
from bpcc.model.timing import Timing
from bpcc.runtime.interface import failsafe_inputs


def latency_text(timing: Timing) -> str:
    """When a result must take effect."""
    if timing.is_counted or not timing.most:
        return {0: "at once", 1: "one sample later"}.get(
            timing.whole_samples, f"{timing.whole_samples} samples later"
        )
    least, most = (f"{float(end):.6g}" for end in (timing.least, timing.most))
    wait = least if least == most else f"a constant {least} to {most}"
    return f"with a dead time of {wait} s in all, the plant's own included"


def punctuality_text(timing: Timing) -> str:
    if timing.jitter:
        return f"each call is at most {float(timing.jitter):.6g} s late on an exact grid"
    return "the period is exact"


def hand_back_text(design: Blueprint) -> str:
    if design.hand_back_band is None:
        return "not proved"
    proofs, ports, narrower = (
        [pair.hand_back for pair in design.witness.pairs if pair.hand_back],
        design.constants.ports,
        [],
    )
    for index, actuator in enumerate(design.plant.inputs):
        band, ends = (
            min(proof.band[index] for proof in proofs),
            (ports.input_low[index], ports.input_high[index]),
        )
        low, high = (
            max(ports.input_centre[index] - band, ends[0]),
            min(ports.input_centre[index] + band, ends[1]),
        )
        if (low, high) != ends:
            narrower.append(f"{actuator.name} in about [{low:.3g}, {high:.3g}]")
    pairs = zip(proofs, design.constants.pairs, strict=True)
    share = min((proof.share for proof, pair in pairs if not pair.centres.retreat), default=1)
    where = (
        ""
        if share == 1
        else f", where the fallback holds the plant in the inner {int(100 * share)}% of its range"
    )
    return f"proved, for {' and '.join(narrower) or 'any command'}{where}"


def lost_sensor_text(design: Blueprint) -> str:
    """A fallback that reads no sensor keeps its set without one. A bad reading always selects it."""
    pairs, failsafe = design.constants.pairs, failsafe_inputs(design.plant, design.constants.ports)
    if any(pair.fallback.looks for pair in pairs):
        return "not proved"
    moves = any(pair.centres.axes for pair in pairs)
    if any(
        moves or pair.centres.input[index, -1] != value or index in design.plant.slow_inputs
        for pair in pairs
        for index, value in failsafe.items()
    ):
        return "not proved, since the failsafe input is not the fallback's"
    # A NaN that a dropout allows latches no flag, so the readings after it are trusted.
    if len(failsafe) == len(design.plant.inputs) and not design.plant.has_dropouts:
        return "proved if its first wrong reading is NaN or absurd, not if it freezes or drifts"
    is_latched = len(failsafe) == len(design.plant.inputs)
    after = " after a good first one" * ((moves or len(pairs) > 1) and not is_latched)
    return f"proved if its readings turn NaN{after} and stay so, not if it freezes or drifts"
