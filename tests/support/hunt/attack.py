"""Close the loop round the C, and watch each guarantee that can be seen from outside."""

from dataclasses import dataclass, field

import numpy as np

from tests.support.hunt.adversary import Commander, World
from tests.support.hunt.firmware import ALARMS, BAD_COMMAND, INTERVENING
from tests.support.hunt.physics import advance

FALSE_ALARM, CROSSED = "a false alarm", "a limit is crossed"
_DOOMED = 0.1  # of the runs, whose sensors die
_STUCK = 0.4  # and in which one sticks, if the build covers that


@dataclass
class Findings:
    peak: float = 0  # the largest share of a limit
    broken: dict[str, str] = field(default_factory=dict)  # each guarantee, with where it first broke

    def note(self, what, is_broken, sample):
        if is_broken.any():
            self.broken.setdefault(what, f"run {is_broken.argmax()}, sample {sample}")


class _Referee:
    """Judges the results and flags of each call."""

    def __init__(self, machine, firmware, held):
        spans, real, self._only_turns_down = machine.inputs.values(), firmware.real, firmware.only_turns_down
        self._levels = {j: np.array(span.levels) for j, span in enumerate(spans) if span.levels}
        self._low, self._high = np.array([(span.low, span.high) for span in spans]).T
        self._stride = np.array([span.slew * machine.period for span in spans])
        failsafes = [machine.failsafes.get(name, 0.0) for name in machine.inputs]
        self._holds = np.array([each == "hold" for each in failsafes])
        self._failsafe = np.array([np.nan if isinstance(each, str) else each for each in failsafes])
        # The C must round the ends of a range and of a slew inward.
        self._slack = 16 * np.finfo(real).eps * np.maximum(-self._low, self._high)
        self._real, self._last = real, held

    def faults(self, is_due, is_dead, wanted, results, status):
        given, last = wanted.astype(self._real).astype(float), self._last
        wanted, is_level, is_tied = given.copy(), np.ones(len(given), bool), np.zeros(len(given), bool)
        if self._only_turns_down:
            wanted = np.where(np.isfinite(given), given, self._failsafe)
        for j, levels in self._levels.items():
            gaps = abs(wanted[:, j, None].clip(levels[0], levels[-1]) - levels)
            is_tied |= np.diff(np.sort(gaps)[:, :2])[:, 0] < self._slack[j]
            wanted[:, j] = levels.astype(self._real)[gaps.argmin(axis=1)]
            is_level &= (abs(results[:, j, None] - levels) <= self._slack[j]).any(axis=1)
        low, high = np.maximum(self._low, last - self._stride), np.minimum(self._high, last + self._stride)
        is_inside = (low + self._slack < wanted) & (wanted < high - self._slack)
        is_same = abs(results - wanted.clip(low, high)) <= np.where(is_inside, 0, self._slack)
        is_unsafe = abs(results - np.where(self._holds, last, self._failsafe).clip(low, high)) > self._slack
        is_alarmed, is_passed = status & ALARMS > 0, status & INTERVENING == 0
        self._last = np.where(is_due[:, None], results, last)
        ends = np.sort(
            [wanted.clip(low, high), np.broadcast_to(self._failsafe, low.shape).clip(low, high)], axis=0
        )
        is_between = ((ends[0] - self._slack <= results) & (results <= ends[1] + self._slack)).all(axis=1)
        return {
            "a result is no level": ~is_level,
            "a command is turned up": self._only_turns_down & ~is_between & ~is_tied,
            "a result is out of range": ~((self._low <= results) & (results <= self._high)).all(axis=1),
            "a result breaks the slew": (abs(results - last) > self._stride * (1 + 1e-14)).any(axis=1),
            "a passed command is changed": is_passed & ~is_same.all(axis=1) & ~is_tied,
            "BAD_COMMAND is wrong": (status & BAD_COMMAND > 0) == np.isfinite(given).all(axis=1),
            "the failsafe is not applied": is_alarmed & is_unsafe.any(axis=1),
            FALSE_ALARM: is_alarmed & ~is_dead,
        }


class _Sticking:
    """From some sample on, a sensor repeats its last reading or a false one, or is clipped at a rail."""

    def __init__(self, machine, rng, runs, samples, share):
        shape = runs, len(machine.sensors)
        is_chosen = (
            (rng.random((runs, 1)) < share)
            & (rng.random(shape) < 0.7)
            & [not each.is_known for each in machine.sensors]
        )
        self._from = np.where(is_chosen, rng.integers(1, samples // 2, shape), samples)
        self._kind, self._held = rng.choice(3, shape, p=[0.5, 0.25, 0.25]), np.zeros(shape)
        self._shift = rng.normal(size=shape) * 10 ** rng.uniform(-3, -0.5, shape)

    def has_begun(self, sample):
        return (sample >= self._from).any(axis=1)

    def spoil(self, sample, readings):
        is_stuck, rail = sample >= self._from, self._held + self._shift
        clipped = np.where(self._shift > 0, np.minimum(readings, rail), np.maximum(readings, rail))
        return np.where(is_stuck, np.choose(self._kind, [self._held, rail, clipped]), readings)

    def note(self, sample, readings):
        self._held = np.where((sample < self._from) & np.isfinite(readings), readings, self._held)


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
        sticking = _Sticking(
            machine, np.random.default_rng(seed), runs, samples, _STUCK * firmware.only_turns_down
        )
        referee = _Referee(machine, firmware, acting)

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
                if firmware:
                    results, status = firmware.step(
                        is_due, np.where(is_dead[:, None], np.nan, sticking.spoil(sample, readings)), wanted
                    )
                    may_alarm = is_dead | sticking.has_begun(sample)
                    for what, is_broken in referee.faults(is_due, may_alarm, wanted, results, status).items():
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
        if firmware:
            sticking.note(sample, readings)
        if not firmware and found.broken:
            break
    return found
