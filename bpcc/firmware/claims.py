"""What is proved of a design beyond its limits, in the words of the header and the summary."""

from fractions import Fraction

from bpcc.design.blueprint import Blueprint, Built
from bpcc.design.walls.blueprint import WallBlueprint
from bpcc.model.analysis.start_ranges import start_ranges
from bpcc.model.passes.rests import readings_at_rest
from bpcc.model.plant import Plant
from bpcc.model.signals import Input
from bpcc.plain_text import duration, span, value_text
from bpcc.step.interface import failsafe_inputs


def timing_text(plant: Plant) -> str:
    """When a reading is due, and how late a result may land."""
    timing, count = plant.timing, plant.timing.held_back
    when = f"{count} sample{'s' * (count > 1)} after its call" if count else "at once"
    if plant.is_discrete:
        return f"apply each result {when}; the spec's equations must allow for the time that this takes"
    least, most = (end - count * timing.period for end in (timing.least, timing.most))
    wait = " to ".join(duration(end) if end else "0" for end in dict.fromkeys((least, most)))
    dead_time = f"; it then acts after a constant {wait}" * bool(most)
    late = f"up to {duration(timing.jitter)} late" if timing.jitter else "0 s late, as there is no `jitter`"
    return f"apply each result {when}; a reading or a result may be {late}{dead_time}"


def start_text(plant: Plant) -> str | None:
    """Of what the spec leaves to bpcc."""
    if plant.rests:
        within = " and ".join(f"{name} in {span(*ends)}" for name, ends in readings_at_rest(plant).items())
        return f"at the origin, or at rest{' within the region' * bool(plant.terms)} with {within}"
    if plant.unnamed:
        ranges = start_ranges(plant)
        values = ", ".join(f"{name} = {value_text(*ranges[name])}" for name in plant.unnamed)
        return f"with {values}, {'at rest' if plant.has_rest else 'for want of one rest'} given what is named"
    return "at the origin alone" if plant.wakes_anywhere else None


def failsafe_text(plant: Plant) -> str:
    """What each input does once the guarantee has lapsed."""

    def of(u: Input) -> str:
        if not isinstance(u.failsafe, Fraction):
            return "keeps its last value" if u.failsafe else "goes on as best the filter can"
        return f"{'ramps to' if u.is_slow(plant.period) else 'is'} {float(u.failsafe):.9g}"

    return ", ".join(f"{u.name} {of(u)}" for u in plant.inputs)


def hand_back_text(design: Built) -> str:
    if design.hand_back_band is None:
        return "not proved"
    if not isinstance(design, Blueprint):
        return "proved, since a command is judged by the estimate alone, and off always passes"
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


def lost_sensor_text(design: Built) -> str:
    """A fallback that reads no sensor keeps its set without one. A bad reading always selects it."""
    if not isinstance(design, Blueprint):
        assert isinstance(design, WallBlueprint)
        if design.pair.walls.laws:
            return "not proved"
        probes = "it freezes, sticks at one rail or turns NaN after the first call; not if it drifts"
        if not design.plant.known_signals:
            return f"proved if {probes}"
        known = "a known signal turns NaN, not if it freezes"
        return f"proved if {known}" + f"; and for any other sensor, if {probes}" * bool(
            design.pair.probes(design.plant)
        )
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
