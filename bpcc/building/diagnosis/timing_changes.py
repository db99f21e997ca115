"""A spec with less of one of its dead time, jitter, dropouts and slews."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from bpcc.building.text.model import dead_time_text
from bpcc.language.overrides import noise_settings
from bpcc.model.plant import Plant
from bpcc.model.signals import Input, Sensor
from bpcc.plain_text import duration


@dataclass(frozen=True)
class Easing:
    """`to` takes the share that is left, and gives the change in words and as overrides."""

    subject: str
    fault: str
    line: int
    to: Callable[[Fraction], tuple[str, dict[str, str]]]


def easings(plant: Plant) -> Iterator[Easing]:
    timing, lines, period = plant.timing, plant.lines, plant.period

    def setting(name: str, value: str) -> tuple[str, dict[str, str]]:
        return f"`{name} {value}`", {name: value}

    def shorter(share: Fraction) -> tuple[str, dict[str, str]]:
        if timing.is_counted:
            return f"`delay {int(plant.delay * share)} samples`", {"delay": str(int(plant.delay * share))}
        if plant.is_discrete:
            return setting("delay", f"{float(int(plant.delay * share) * period):.15g} s")
        low, high = (f"{float(end * share):.4g}" for end in (timing.least, timing.most))
        value = f"{low} s" if low == high else f"[{low}, {high}] s"
        return f"a dead time of {value}", {"delay": value}

    def surer(share: Fraction) -> tuple[str, dict[str, str]]:
        middle, radius = (timing.least + timing.most) / 2, (timing.most - timing.least) / 2 * share
        value = f"{float(middle):.4g} +- {float(radius):.2g} s"
        return f"a dead time of {value}", {"delay": value}

    def punctual(share: Fraction) -> tuple[str, dict[str, str]]:
        return setting("jitter", f"{float(timing.jitter * share):.2g} s")

    line = lines.get("delay", lines.get("plant", plant.inputs[0].line))
    if timing.most:
        yield Easing(f"dead time, {dead_time_text(timing)}", "the delay is too long", line, shorter)
    if timing.least < timing.most:
        yield Easing("its tolerance alone", "the dead time is too unsure", line, surer)
    if timing.jitter:
        where = lines.get("jitter", plant.inputs[0].line)
        yield Easing(f"jitter, {duration(timing.jitter)}", "there is too much jitter", where, punctual)
    for name, sensor in noise_settings(plant.sensors, "dropout").items():
        if sensor and sensor.dropout:
            yield _fewer_dropouts(name, sensor)
    yield from (_quicker(plant.inputs[index], period) for index in plant.slow_inputs)


def _fewer_dropouts(setting: str, sensor: Sensor) -> Easing:
    def to(share: Fraction) -> tuple[str, dict[str, str]]:
        count = int(sensor.dropout * share)
        return f"`dropout {count}` on `{sensor.name}`", {setting: str(count)}

    fault = f"too many readings of `{sensor.name}` may be missing"
    return Easing(f"dropout {sensor.dropout} of {sensor.name}", fault, sensor.line, to)


def _quicker(actuator: Input, period: Fraction) -> Easing:
    slew = actuator.stride(period) / period

    def to(share: Fraction) -> tuple[str, dict[str, str]]:
        rate = f"{float(slew / share if share else 4 * actuator.radius / period):.2g}"
        value = f"[{float(actuator.low):.15g}, {float(actuator.high):.15g}] slew {rate}"
        return f"`{actuator.name}` with `slew {rate}`", {actuator.name: value}

    return Easing(
        f"slew {float(slew):g} of {actuator.name}", f"`{actuator.name}` slews too slowly", actuator.line, to
    )
