"""What an Arduino sketch needs of a spec's timing, and whether the sketches in a library keep to it."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

from bpcc.errors import InputError

if TYPE_CHECKING:
    from bpcc.model.plant import Plant

# No polled loop is exact, so a spec that says nothing of it is built with this.
SKETCH_JITTER = {"jitter": "5%"}
_LONGEST_PERIOD = 2**30  # microseconds; the sketch compares times modulo 2^32
# Those that come with the Arduino IDE or with the usual cores.
_LIBRARIES = """
    bluetoothserial eeprom ethernet firmata fs hid i2s keyboard liquidcrystal littlefs mouse preferences
    sd servo softwareserial spi spiffs stepper tft ticker update wifi wire
"""


def require_sketch(plant: Plant) -> None:
    """Raises InputError if the spec can have no Arduino library."""
    if not 1 <= plant.period * 10**6 <= _LONGEST_PERIOD:
        raise InputError(
            f"the Arduino sketch keeps time with micros(), for periods from 1 us to "
            f"{_LONGEST_PERIOD // 10**6} s: change `sample`, or build without --arduino"
        )
    if plant.name.lower() in _LIBRARIES.split():
        raise InputError(
            f"{plant.name}.h would hide the header of Arduino's own library of that name, as Windows and "
            f"macOS ignore case: add `controller {plant.name}_guard` to the spec"
        )


def needs_jitter(plant: Plant) -> bool:
    names = {each.name for each in (*plant.parameters, *plant.inputs, *plant.disturbances)}
    return not (plant.is_discrete or "jitter" in {*plant.lines, *dict(plant.overrides), *names})


def sketch_faults(library: Path, plant: Plant) -> list[str]:
    """Of sketches that state their own timing, as those of bpcc 0.2.0 and before do."""
    faults, wanted = [], (int(plant.period * 10**6), plant.timing.held_back)
    for path in sorted(library.rglob("*.ino")):
        text = path.read_text("utf-8", "replace")
        period, delay = (re.search(rf"\b{name} = (\d+)", text) for name in ("periodMicros", "delaySamples"))
        # A sketch may leave part of the delay to its hardware, but only by saying so.
        if period and (int(period[1]) != wanted[0] or (int(delay[1]) > wanted[1] if delay else wanted[1])):
            faults.append(
                f"{path} does not keep the spec's period of {wanted[0]} us and delay of {wanted[1]} samples: "
                "move it away, build with --arduino, and copy your own functions into the new sketch"
            )
    return faults
