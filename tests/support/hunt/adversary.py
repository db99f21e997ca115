"""Everything that a spec leaves open, chosen differently in each run and mostly at its extremes."""

import math

import numpy as np

from tests.support.hunt.physics import evaluate, states_of_rest, steady_inputs

_GARBAGE = [np.nan, np.inf, -np.inf, 1e30, -1e30, 1e-42]


def _within(span, level):
    return span.low + (span.high - span.low) * (level + 1) / 2


def _levels(rng, is_extreme):
    level = rng.uniform(-1, 1, len(is_extreme))
    return np.where(is_extreme, np.sign(level), level)


class Spells:
    """A level in [-1, 1] that jumps at a rate of each run's own. In some runs it follows a cue instead."""

    def __init__(self, rng, runs, extreme=0.85, rarest=1 / 200, commonest=1.0):
        self._rng, self._is_extreme = rng, rng.random(runs) < extreme
        self._rate = np.exp(rng.uniform(math.log(rarest), math.log(commonest), runs))
        self._follows = rng.choice([-1, 0, 1], runs, p=[0.15, 0.7, 0.15])
        self._level = _levels(rng, self._is_extreme)

    def next(self, cue=None):
        jumps = self._rng.random(len(self._rate)) < self._rate
        fresh = np.where(self._is_extreme, -self._level, self._rng.uniform(-1, 1, len(jumps)))
        self._level = np.where(jumps, fresh, self._level)
        return self._level if cue is None else np.where(self._follows, self._follows * cue, self._level)


class Commander:
    """Bang-bang, leaning, creeping, pumping or steering, for one input, with garbage in some runs."""

    def __init__(self, machine, index, rng, runs):
        self._name, self._span = list(machine.inputs.items())[index]
        self._chain, self._drive = (
            each[min(index, len(each) - 1)] for each in (machine.chains, machine.drives)
        )
        self._rng, self._style = rng, rng.choice(5, runs, p=[0.3, 0.2, 0.1, 0.1, 0.3])
        self._bang = Spells(rng, runs, extreme=1)
        self._lean = Spells(rng, runs, extreme=0.3, rarest=1 / 400, commonest=1 / 50)
        self._crept, self._pace = np.zeros(runs), 10 ** rng.uniform(-2.5, -1.3, runs)
        self._reach, self._stiffness = rng.uniform(0.9, 2, runs), rng.uniform(0.7, 5, runs)
        self._garbled = rng.choice([0, 0.02, 0.5], runs, p=[0.8, 0.15, 0.05])

    def _steering(self, values, target):
        """Cancels the true dynamics, and puts every pole at the stiffness."""
        count, errors = len(self._chain), [values[name] for name in self._chain]
        errors[0] = errors[0] - target
        rate = -sum(math.comb(count, i) * self._stiffness ** (count - i) * e for i, e in enumerate(errors))
        free, pushed = (evaluate(self._drive, values | {self._name: u}) for u in (0.0, 1.0))
        with np.errstate(divide="ignore"):  # a load may take the input's gain to 0
            return (rate - free) / (pushed - free)

    def next(self, values):
        lean = self._lean.next()
        self._crept += (lean - self._crept).clip(-self._pace, self._pace)
        pump = np.where(values[self._chain[:2][-1]] < 0, -1, 1)
        styles = [_within(self._span, level) for level in (1.2 * self._bang.next(), lean, self._crept, pump)]
        wanted = np.choose(self._style, [*styles, self._steering(values, lean * self._reach)])
        is_garbled = self._rng.random(len(wanted)) < self._garbled
        return np.where(is_garbled, self._rng.choice(_GARBAGE, len(wanted)), wanted)


class World:
    """The params, start, disturbances, noise, timing and lost readings."""

    def __init__(self, machine, rng, runs):
        self._machine, spans = machine, machine.params | machine.disturbances
        self._moving = {
            name: (span, Spells(rng, runs, rarest=1 / 200 / machine.ticks), Spells(rng, runs))
            for name, span in spans.items()
            if span.slew
        }
        self._is_two_faced = (rng.random(runs) < 0.5) & (not machine.is_discrete)
        self._sensors = [(each, Spells(rng, runs), Spells(rng, runs)) for each in machine.sensors]
        # As if the allowance were used up, since the first reading may not be lost.
        self._lost = [np.full(runs, each.dropout) for each in machine.sensors]
        self._lateness = [Spells(rng, runs, extreme=0.7) for _ in range(len(machine.sensors) + 1)]

        def level():
            return _levels(rng, rng.random(runs) < 0.8)

        least, most = machine.wait
        self.wait = np.rint(least + (most - least) * (level() + 1) / 2).astype(int)
        self.values = {name: np.zeros(runs) for name in machine.states}
        self.values |= {name: _within(span, level()) for name, span in (spans | machine.start).items()}
        if machine.rests:
            readings = {sensor: _within(span, level()) for sensor, span in machine.rests.items()}
            rests, is_moved = states_of_rest(machine, self.values, readings), rng.random(runs) < 0.8
            self.values |= {name: np.where(is_moved, x, 0) for name, x in rests.items()}
        if not machine.inputs.keys() <= machine.start.keys():
            self.values |= steady_inputs(machine, self.values)

    def _cue(self):
        return np.sign(sum(self.values[name] for name in self._machine.chains[0][:2]))

    def moments(self):
        """The ticks of this period at which each sensor is read, and at which the result is sent."""
        ticks = [np.rint(self._machine.jitter * (each.next() + 1) / 2).astype(int) for each in self._lateness]
        return np.column_stack(ticks[1:]), np.max(ticks, axis=0)

    def stir(self):
        """Makes the jumps of this tick, and returns where the signals with a slew will be at its end."""
        ramps, cue = {}, self._cue()
        for name, (span, spells, _) in self._moving.items():
            now, aim = self.values[name], _within(span, spells.next(cue))
            if span.slew == math.inf:
                self.values[name] = aim
            else:
                most = span.slew * self._machine.period / self._machine.ticks
                ramps[name] = now + (aim - now).clip(-most, most)
        return ramps

    def readings(self, are_due):
        # What has no slew may be anywhere else for just this instant.
        seen, cue = dict(self.values), self._cue()
        for name, (span, _, instant) in self._moving.items():
            if span.slew == math.inf:
                seen[name] = np.where(self._is_two_faced, _within(span, instant.next(cue)), seen[name])
        found = []
        for (sensor, noise, loss), lost, is_due in zip(self._sensors, self._lost, are_due.T, strict=True):
            is_lost = (loss.next() > 0) & (lost < sensor.dropout)
            lost[is_due] = ((lost + 1) * is_lost)[is_due]
            error = sensor.noise * (1 - 1e-5) * noise.next(cue)  # our own integration error must fit in too
            found.append(np.where(is_lost, np.nan, evaluate(sensor.signal, seen) + error))
        return np.column_stack(found)
