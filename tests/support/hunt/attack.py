"""Close the loop round the C, and watch each guarantee that can be seen from outside."""

from dataclasses import dataclass, field

import numpy as np

from tests.support.hunt.adversary import Commander, World
from tests.support.hunt.firmware import ALARMS, BAD_COMMAND, INTERVENING
from tests.support.hunt.physics import advance

FALSE_ALARM, CROSSED = "a false alarm", "a limit is crossed"
_DOOMED = 0.1  # of the runs, whose sensors die


@dataclass
class Findings:
    peak: float = 0  # the largest share of a limit
    broken: dict[str, str] = field(default_factory=dict)  # each guarantee, with where it first broke

    def note(self, what, is_broken, sample):
        if is_broken.any():
            self.broken.setdefault(what, f"run {is_broken.argmax()}, sample {sample}")


class _Referee:
    """Judges the results and flags of each call."""

    def __init__(self, machine, real, held):
        spans = machine.inputs.values()
        self._low, self._high = np.array([(span.low, span.high) for span in spans]).T
        self._stride = np.array([span.slew * machine.period for span in spans])
        failsafes = [machine.failsafes.get(name, 0.0) for name in machine.inputs]
        self._holds = np.array([each == "hold" for each in failsafes])
        self._failsafe = np.array([np.nan if isinstance(each, str) else each for each in failsafes])
        # The C must round the ends of a range and of a slew inward.
        self._slack = 16 * np.finfo(real).eps * np.maximum(-self._low, self._high)
        self._real, self._last = real, held

    def faults(self, is_due, is_dead, wanted, results, status):
        wanted, last = wanted.astype(self._real).astype(float), self._last
        low, high = np.maximum(self._low, last - self._stride), np.minimum(self._high, last + self._stride)
        is_inside = (low + self._slack < wanted) & (wanted < high - self._slack)
        is_same = abs(results - wanted.clip(low, high)) <= np.where(is_inside, 0, self._slack)
        is_unsafe = abs(results - np.where(self._holds, last, self._failsafe).clip(low, high)) > self._slack
        is_alarmed, is_passed = status & ALARMS > 0, status & INTERVENING == 0
        self._last = np.where(is_due[:, None], results, last)
        return {
            "a result is out of range": ~((self._low <= results) & (results <= self._high)).all(axis=1),
            "a result breaks the slew": (abs(results - last) > self._stride * (1 + 1e-14)).any(axis=1),
            "a passed command is changed": is_passed & ~is_same.all(axis=1),
            "BAD_COMMAND is wrong": (status & BAD_COMMAND > 0) == np.isfinite(wanted).all(axis=1),
            "the failsafe is not applied": is_alarmed & is_unsafe.any(axis=1),
            FALSE_ALARM: is_alarmed & ~is_dead,
        }


def attack(machine, firmware, seed, runs=256, samples=600):
    """With no firmware, commands are only clamped, and the attack ends once it has crossed a limit."""
    rng, found = np.random.default_rng(seed), Findings()
    world, every = World(machine, rng, runs), np.arange(runs)
    commanders = [Commander(machine, i, rng, runs) for i in range(len(machine.inputs))]
    death = np.where(rng.random(runs) < _DOOMED, rng.integers(1, samples, runs), samples)
    acting = np.column_stack([world.values[name] for name in machine.inputs])
    landing = np.full(((samples + 1) * machine.ticks + machine.wait[1], *acting.shape), np.nan)
    low, high = np.array([(span.low, span.high) for span in machine.inputs.values()]).T
    readings = np.zeros((runs, len(machine.sensors)))
    if firmware:
        firmware.init(runs)
        referee = _Referee(machine, firmware.real, acting)

    for sample in range(samples):
        is_dead, (read, sent) = sample >= death, world.moments()
        is_covered = ~is_dead | (not firmware or firmware.survives_dead_sensors)
        wanted = np.column_stack([each.next(world.values) for each in commanders])
        lands = sample * machine.ticks + sent + world.wait
        for tick in range(machine.ticks):
            ramps = world.stir()
            if (are_due := read == tick).any():
                readings = np.where(are_due, world.readings(are_due), readings)
            if (is_due := sent == tick).any():
                readings[is_dead] = np.nan
                if firmware:
                    results, status = firmware.step(is_due, readings, wanted)
                    for what, is_broken in referee.faults(is_due, is_dead, wanted, results, status).items():
                        found.note(what, is_broken & is_due, sample)
                else:
                    results = wanted.clip(low, high)
                landing[lands[is_due], every[is_due]] = results[is_due]
            landed = landing[sample * machine.ticks + tick]
            acting = np.where(np.isnan(landed), acting, landed)
            world.values.update(zip(machine.inputs, acting.T, strict=True))
            shares = np.where(is_covered, advance(machine, world.values, ramps), 0)
            found.peak = max(found.peak, float(shares.max()))
            found.note(CROSSED, ~(shares <= 1), sample)
        if not firmware and found.broken:
            break
    return found
