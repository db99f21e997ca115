"""What the filter would have made of each sample of a log, and where the log contradicts the spec."""

import itertools
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design, EllipsoidDesign
from bpcc.firmware.observing import observer
from bpcc.logs.identification.consistency import Consistency
from bpcc.logs.identification.search import Progress
from bpcc.logs.recordings.recording import LONGEST_GAP, Recording
from bpcc.model.analysis.numeric import input_ends

_FORGOTTEN = 0.01  # of an error in the first state
_NEAR_SAFE_SET = 1.25  # a bound


@dataclass(frozen=True)
class Findings:
    """One entry a sample."""

    sensor: Array  # the one that is furthest out, which the next two are about
    innovation: Array  # the reading less the filter's estimate, or else less the best explanation's
    allowed: Array  # the most of that which the spec explains
    bound: Array  # NaN where it is not known
    steps_in: Array
    bad_reading: Array  # so far out that the filter sets BAD_MEASUREMENT, and steps in
    monitored: Array  # the filter's own monitor applies, and gives the innovation
    contradicts: Array
    judged: Array
    begins_at_start: bool  # False if a run evidently begins at another state than the spec's


def refused_readings(design: Design | None, log: Recording) -> Array:
    """The samples at which the filter sets BAD_MEASUREMENT."""
    if design is None:
        return np.zeros(len(log.y), bool)
    ports = design.ports
    return (abs(log.y - ports.sensor_centre) > ports.sensor_span).any(axis=1)


def findings_for(
    design: Design | None, log: Recording, test: Consistency | None, from_start: bool, progress: Progress
) -> Findings:
    """The test's verdict on each sample, and the alarms that the filter itself would have raised."""
    unexplained = test.unexplained if test else np.zeros(len(log.y), bool)
    refused = refused_readings(design, log)
    watch = _Watch(log)
    if design:
        progress("replaying")
        watch.run(design, refused, unexplained, from_start)
    alarms, judged = watch.alarms | refused, watch.monitored | refused
    errors, allowed = (np.where(judged[:, None], own, np.nan) for own in (watch.innovation, watch.allowed))
    if test:
        by_test = ~judged | (unexplained & ~alarms)
        errors[by_test], allowed[by_test] = test.errors[by_test], test.allowed[by_test]
        judged |= ~np.isnan(test.shares)
    worst = np.arange(len(errors)), np.nan_to_num(abs(errors) / allowed).argmax(axis=1)
    return Findings(
        sensor=worst[1],
        innovation=errors[worst],
        allowed=allowed[worst],
        bound=watch.bound,
        steps_in=watch.steps_in | refused,
        bad_reading=refused,
        monitored=watch.monitored,
        contradicts=alarms | unexplained,
        judged=judged,
        begins_at_start=watch.begins_at_start,
    )


class _Watch:
    """The filter along a log, with the logged input in place of its own."""

    def __init__(self, log: Recording) -> None:
        self._log, self.begins_at_start, self.bound = log, True, np.full(len(log.y), np.nan)
        self.innovation, self.allowed = np.full((2, *log.y.shape), np.nan)
        self.steps_in, self.monitored = np.zeros((2, len(log.y)), bool)

    @property
    def alarms(self) -> Array:
        return self.monitored & (abs(self.innovation) > self.allowed).any(axis=1)

    def run(self, design: Design, refused: Array, unexplained: Array, from_start: bool) -> None:
        log, ports, (low, high) = self._log, design.ports, input_ends(design.plant)
        # An applied input is the command of `delay` samples earlier. A run's last few commands never show.
        delay, runs = 0 if log.holds_commands else design.plant.delay, np.split(log.u, log.run_starts[1:])
        commands = np.vstack([np.pad(u, [(0, delay), (0, 0)], constant_values=np.nan)[delay:] for u in runs])
        y = np.where(refused[:, None], np.nan, log.y)
        is_seen = ~np.isnan(y)
        is_in_range = (abs(2 * commands - low - high) <= 1.001 * (high - low)).all(axis=1)

        observe_all = observer(design)
        for first, end in itertools.pairwise(_breaks(log, is_seen.any(axis=1))):
            own, settling = slice(first, end), slice(first, min(first + _settling(design), end))
            seen = observe_all(y[own], _held(commands[own], ports.input_centre))
            self.innovation[own], self.allowed[own] = np.hsplit(seen[:, :-2], 2)
            self.bound[own], self.steps_in[own] = seen[:, -2:].T
            # The monitor is proved for an unbroken run from the start that stays in the safe set. Just beyond
            # that, its terms grow at most in proportion.
            reach = np.maximum.accumulate(np.append(1, self.bound[own][:-1]))
            self.allowed[own] *= reach[:, None]
            stays = np.append(True, is_in_range[own][:-1]) & (reach <= _NEAR_SAFE_SET)
            self.monitored[own] = np.minimum.accumulate(stays & is_seen[own].all(axis=1))
            # Another start is no excuse if the first reading is the spec's, and no start explains the next.
            early = np.flatnonzero(self.alarms[settling])
            is_elsewhere = len(early) and not from_start and not (early[0] and unexplained[settling].any())
            if is_elsewhere or first not in log.run_starts:
                self.monitored[own], self.steps_in[settling], self.bound[settling] = False, False, np.nan
                self.begins_at_start &= first not in log.run_starts

        is_unknown = np.isnan(np.hstack([commands, log.y])).any(axis=1)
        self.steps_in[is_unknown], self.bound[is_unknown] = False, np.nan
        self.innovation[refused] = log.y[refused] - ports.sensor_centre
        self.allowed[refused] = ports.sensor_span


def _held(u: Array, first: Array) -> Array:
    """A lost input is taken to equal the one before."""
    u = np.vstack([first, u])
    latest = np.maximum.accumulate(np.where(np.isnan(u), 0, np.arange(len(u))[:, None]))
    return np.take_along_axis(u, latest, 0)[1:]


def _settling(design: Design) -> int:
    """The samples in which the filter forgets a wrong first state."""
    if not isinstance(design, EllipsoidDesign):
        return int(np.ceil(1 / design.search.frequency / design.plant.period)) + design.plant.delay
    own = 2 * np.log(_FORGOTTEN) / np.log(float(design.witness.error.decay))
    return int(np.ceil(own)) + design.plant.timing.route.queued


def _breaks(log: Recording, is_seen: Array) -> Array:
    """Cuts that leave no stretch with `LONGEST_GAP` unusable readings in a row."""
    places = np.arange(len(log.y))
    blind_for = places - np.maximum.accumulate(np.where(is_seen, places, -1))
    resumes = 1 + np.flatnonzero((blind_for[:-1] >= LONGEST_GAP) & is_seen[1:])
    overlong = np.flatnonzero((blind_for > LONGEST_GAP) & (blind_for % LONGEST_GAP == 1))
    return np.unique([*log.run_starts, *resumes, *overlong, len(places)])
