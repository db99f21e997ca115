"""One plant through one run, call by call. A call may come late, and its result lands a dead time later."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping

import numpy as np

from bpcc.balls import Array
from bpcc.model.analysis.numeric import calm_loads, input_ends, matrices_at
from bpcc.model.dynamics.flow import Dynamics, Segment, as_matrix, by_limit
from bpcc.model.plant import Plant

_IN_A_PERIOD = 3  # inputs that can act: jitter is under a period, so at most two land


def held_inputs(
    plant: Plant, params: Mapping[str, float], picks: Array, is_within_spec: bool = True
) -> Array:
    """As `held_inputs.py` defines them, for the start that `picks` chooses in the start set."""
    written, xi = matrices_at(plant, plant.realisation, params), plant.columns
    held = np.array([u.held for u in plant.inputs], float)
    inputs, free = held.mean(axis=1), np.array([not u.hold_is_stated for u in plant.inputs])
    point = np.concatenate([written.start @ np.append(picks, 1.0), inputs, calm_loads(plant)])
    inputs[free] -= np.linalg.lstsq(written.dynamics[:, xi.input][:, free], written.dynamics @ point)[0]
    return inputs.clip(*(held.T if is_within_spec else input_ends(plant)))


class Motion:
    """`knots` is the loads by period and knot, and `late` is each call's lateness. Times count in periods."""

    def __init__(
        self, dynamics: Dynamics, x: Array, held: Array, wait: float, knots: Array, late: Array
    ) -> None:
        self._dynamics, self._knots, self._late, self._sample = dynamics, knots, late.tolist(), 0
        self.whole_wait, self._part_wait = min(int(wait), len(late)), round(wait % 1, 9)
        self.states = np.tile(x, (len(late) + 1, 1))
        # Row k of each is the first of those that matter in period k.
        self._sent = np.tile(held, (self.whole_wait + len(late) + _IN_A_PERIOD - 1, 1))
        lands = np.pad(late, (self.whole_wait + 1, 1))[: len(late) + 2] + self._part_wait
        self._landings = np.column_stack([lands[:-1] - 1, lands[1:]]).round(9)
        self._matrices: dict[tuple[float, ...], Array] = {}

    @property
    def state(self) -> Array:
        return self.states[self._sample]

    @property
    def last_input(self) -> Array:
        """The one that acted until this sample."""
        return self._input_before(0.0)

    def _input_before(self, time: float) -> Array:
        return self._sent[self._sample + bisect_left(self._landings[self._sample].tolist(), time)]

    def reading(self, loads: Array) -> Array:
        """At this sample's call, which sees the input from just before it."""
        late = self._late[self._sample]
        x = self._state_at(late) if late else self.state
        return self._dynamics.at("measurement", np.concatenate([x, self._input_before(late), loads]))

    def advance(self, result: Array) -> None:
        """Send the call's result on its way, and move on to the next sample."""
        self._sent[self._sample + self.whole_wait + _IN_A_PERIOD - 1] = result
        self.states[self._sample + 1] = self._state_at(1.0)
        self._sample += 1

    def _state_at(self, time: float) -> Array:
        k, dynamics = self._sample, self._dynamics
        inputs, landings, knots = self._sent[k : k + _IN_A_PERIOD], self._landings[k].tolist(), self._knots[k]
        if not dynamics.is_linear:
            return dynamics.advance(self.state, inputs, landings, knots, time)
        # Few periods differ in their timing, so each kind is worked out once.
        if (matrix := self._matrices.get(kind := (*landings, time))) is None:

            def advance(rows: Array) -> Array:
                x, *others = np.split(rows, np.cumsum([len(self.state), inputs.size]), axis=1)
                u, loads = (
                    own.reshape(len(rows), *like.shape).swapaxes(0, 1)
                    for own, like in zip(others, (inputs, knots), strict=True)
                )
                return dynamics.advance(x, u, landings, loads, time)

            matrix = self._matrices[kind] = as_matrix(advance, len(self.state) + inputs.size + knots.size)
        return matrix @ np.concatenate([self.state, inputs.ravel(), knots.ravel(), (1.0,)])

    def _segments(self) -> Iterator[tuple[Array, Segment]]:
        """Of every period so far, with their numbers. Those with the same timing come as one batch."""
        kinds, kind_of = np.unique(self._landings[: self._sample], axis=0, return_inverse=True)
        for kind, landings in enumerate(kinds.tolist()):
            own = np.flatnonzero(kind_of == kind)
            inputs = self._sent[np.arange(_IN_A_PERIOD)[:, None] + own]
            knots = self._knots[own].swapaxes(0, 1)
            for segment in self._dynamics.segments(
                self.states[own], inputs, landings, knots, [self._part_wait]
            ):
                yield own, segment

    def between_samples(self) -> tuple[Array, Array, Array, Array]:
        """For each period so far: the limited signals as it begins, their least and their greatest, and the
        state at the moment when the result of a call that was on time lands.
        """
        dynamics, plant = self._dynamics, self._dynamics.plant
        first, lowest, highest = (
            np.full((self._sample, len(plant.limits)), v) for v in (0.0, np.inf, -np.inf)
        )
        met = self.states[: self._sample].copy()
        for own, segment in self._segments():
            ends = [segment.first] if plant.is_discrete else [segment.first, segment.last]
            signals = by_limit(plant, dynamics.at("signals", np.array(ends)))
            lowest[own] = np.minimum(lowest[own], signals.min(axis=0))
            highest[own] = np.maximum(highest[own], signals.max(axis=0))
            if segment.start == 0:
                first[own] = signals[0]
            if segment.start == self._part_wait:
                met[own] = segment.first[:, dynamics.point.state]
        return first, lowest, highest, met
