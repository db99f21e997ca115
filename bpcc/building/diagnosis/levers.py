"""Changes to a spec that might let it build, each as a ladder from mild to drastic."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from bpcc.building.diagnosis.timing_changes import easings
from bpcc.building.diagnosis.wild_terms import tamer_ranges, wildest_term, wildness_text
from bpcc.capacity import MAX_DELAY
from bpcc.language.overrides import noise_settings
from bpcc.model.plant import Plant
from bpcc.model.signals import Parameter, Quantity, Sensor
from bpcc.plain_text import duration, span

# No further than a better part, or a calibration, could take an engineer.
_SHRINK = [Fraction(n, 100) for n in (80, 60, 40, 25, 15, 10)]
_TIGHTEST = Fraction(1, 100)  # of a param's value
_GROW = [Fraction(n, 2) for n in (3, 4, 8, 20)]
_EASED = [Fraction(n, 100) for n in (80, 60, 40, 25, 10, 0)]
_RATES = [2, 5, 10]
_INWARDS = [Fraction(n, 100) for n in (95, 90, 75, 50, 25, 0)]


@dataclass(frozen=True)
class Change:
    text: str
    overrides: dict[str, str]
    lines: tuple[str, ...] = ()  # to add to the spec


@dataclass(frozen=True)
class Lever:
    """If one of the changes builds, then `cause` on `line` is a fair reading of the failure."""

    line: int
    cause: str
    changes: Sequence[Change]


def _rounded(value: Fraction) -> str:
    return f"{float(f'{float(value):.2g}'):g}"


def _scaled(quantities: Sequence[Quantity], factor: Fraction) -> Change:
    texts, overrides = [], {}
    for quantity in quantities:
        least = min(quantity.radius, _TIGHTEST * abs(quantity.middle))
        radius, middle = _rounded(max(quantity.radius * factor, least)), f"{float(quantity.middle):.12g}"
        texts.append(
            f"`{quantity.name}` within " + (f"{middle} ± {radius}" if quantity.middle else f"±{radius}")
        )
        overrides[quantity.name] = f"{middle} +- {radius}"
    return Change(", ".join(texts), overrides)


def _stronger(actuator: Quantity, factor: Fraction) -> Change:
    """An end at zero stays there, since a heater cannot cool nor a rotor pull."""
    if not actuator.low <= 0 <= actuator.high:
        return _scaled([actuator], factor)
    ends = span(actuator.low * factor, actuator.high * factor)
    return Change(f"`{actuator.name}` in {ends}", {actuator.name: ends})


def _start_levers(plant: Plant) -> Iterator[Lever]:
    """Draws each start towards the middle of its own limit, or of itself."""
    middles = {
        each.name: (each.low + each.high) / 2
        for each in plant.limits
        if each.low is not None and each.high is not None
    }
    aims = [(start, middles.get(start.name, start.middle)) for start in plant.stated_starts]
    aims = [(start, aim) for start, aim in aims if start.radius or start.middle != aim]

    def drawn_in(start: Quantity, aim: Fraction, factor: Fraction) -> Change:
        low, high = (f"{float(aim + (end - aim) * factor):.4g}" for end in (start.low, start.high))
        value = low if low == high else f"[{low}, {high}]"
        return Change(
            f"`start {start.name} {'=' if low == high else 'in'} {value}`", {f"start {start.name}": value}
        )

    if aims:
        changes = [_together([drawn_in(*each, factor) for each in aims]) for factor in _INWARDS]
        yield Lever(aims[0][0].line, "the start is too unsure, or too near a limit", changes)


def term_levers(plant: Plant) -> Iterator[Lever]:
    """Narrows the signals of the wildest term, and then those of all."""

    def change(ranges: dict[str, str]) -> Change:
        inputs = {u.name: ranges[u.name] for u in plant.inputs if u.name in ranges}
        lines = tuple(f"limit {name} in {ends}" for name, ends in ranges.items() if name not in inputs)
        texts = [*(f"`{line}`" for line in lines), *(f"`{name}` in {ends}" for name, ends in inputs.items())]
        return Change(", ".join(texts), inputs, lines)

    if plant.terms:
        term = wildest_term(plant)
        alone, together = (list(map(change, tamer_ranges(plant, terms))) for terms in ([term], plant.terms))
        for changes in [alone] + [together] * (together != alone):
            yield Lever(term.line, f"a nonlinear term is too wild: {wildness_text(plant, term)}", changes)


def _noisy_sensors(plant: Plant) -> dict[str, Sensor]:
    return {
        setting: sensor
        for setting, sensor in noise_settings(plant.sensors).items()
        if sensor and sensor.noise
    }


def _noise(sensors: Mapping[str, Sensor], factor: Fraction) -> Change:
    bounds = {setting: _rounded(sensor.noise * factor) for setting, sensor in sensors.items()}
    subjects = (
        "noise" if setting == "noise" else f"noise of `{sensor.name}`" for setting, sensor in sensors.items()
    )
    return Change(
        ", ".join(f"{what} within ±{bound}" for what, bound in zip(subjects, bounds.values(), strict=True)),
        bounds,
    )


def _plant_params(plant: Plant) -> list[Parameter]:
    return [p for p in plant.parameters if p not in plant.dead_time_params]


def _period(period: Fraction) -> Change:
    return Change(f"`sample {duration(period)}`", {"sample": duration(period)})


def _can_sample(plant: Plant, period: Fraction) -> bool:
    timing = plant.timing
    return timing.jitter < period and (timing.is_counted or timing.most <= MAX_DELAY * period)


def _together(changes: Sequence[Change]) -> Change:
    return Change(", ".join(c.text for c in changes), {k: v for c in changes for k, v in c.overrides.items()})


def levers(plant: Plant, causes: Sequence[str]) -> Iterator[Lever]:
    """The likeliest first. `causes` are the search's own reasons for failing."""
    sample_line = plant.lines.get("sample", plant.inputs[0].line)
    loads = [load for load in plant.disturbances if load.radius]
    rounding = []
    if plant.precision == "float":
        double = Change("`precision double`", {"precision": "double"})
        rounding.append(
            Lever(plant.lines.get("precision", sample_line), "rounding in float defeats the design", [double])
        )
    if "rounding" in causes:
        yield from rounding
    # A discrete plant's equations hold for its own period alone.
    if "rounding" in causes and not plant.is_discrete:
        yield Lever(
            sample_line,
            "so short a period lets rounding outweigh the plant's motion",
            [_period(plant.period * f) for f in (2, 10, 100)],
        )
    for easing in easings(plant):
        changes = {change.text: change for change in (Change(*easing.to(share)) for share in _EASED)}
        yield Lever(easing.line, easing.fault, list(changes.values()))
    yield from term_levers(plant)
    yield from _start_levers(plant)
    for load in loads:
        yield Lever(
            load.line,
            f"`{load.name}` is too large for the actuator and the limits",
            [_scaled([load], f) for f in _SHRINK],
        )
    noisy = _noisy_sensors(plant)
    for sensors in [noisy] * (len(noisy) > 1) + [{setting: sensor} for setting, sensor in noisy.items()]:
        line = next(iter(sensors.values())).line
        yield Lever(line, "there is too much sensor noise", [_noise(sensors, f) for f in _SHRINK])
    periods = [plant.period / f for f in _RATES if _can_sample(plant, plant.period / f)]
    if periods and not plant.is_discrete:
        yield Lever(sample_line, "faster sampling helps", list(map(_period, periods)))
    if plant.residual:
        yield Lever(
            plant.lines.get("residual", sample_line),
            "the residual is too small",
            [
                Change(f"`residual {r}`", {"residual": r})
                for r in ("0.7", "0.95")
                if Fraction(r) > plant.residual
            ],
        )
    params = _plant_params(plant)
    for group in [params] * (len(params) > 1) + [[p] for p in params]:
        subject = f"`{group[0].name}` has" if len(group) == 1 else "the params have"
        yield Lever(group[0].line, f"{subject} too much spread", [_scaled(group, f) for f in _SHRINK])
    stronger = [_together([_stronger(actuator, f) for actuator in plant.inputs]) for f in _GROW]
    yield Lever(
        plant.inputs[0].line,
        "the actuator is too weak" if len(plant.inputs) == 1 else "the actuators are too weak",
        stronger,
    )
    if "rounding" not in causes:
        yield from rounding


def last_resort(plant: Plant) -> Lever | None:
    """Every uncertainty at once."""
    quantities = [*_plant_params(plant), *(load for load in plant.disturbances if load.radius)]
    noisy = _noisy_sensors(plant)
    if not quantities or len(quantities) + len(noisy) < 2:
        return None
    changes = [_together([_scaled(quantities, f), *[_noise(noisy, f)] * bool(noisy)]) for f in _SHRINK]
    return Lever(
        quantities[0].line, "the spread, the disturbances and the noise are too much together", changes
    )
