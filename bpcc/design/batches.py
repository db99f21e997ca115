"""Parts of the step program over many cases at once. Arrays may have any leading axes."""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.design.assembly import runnable
from bpcc.model.plant import Plant
from bpcc.step.constants import Constants
from bpcc.step.form.nodes import REAL, ArrayOf, Function
from bpcc.step.form.running import filled
from bpcc.step.form.writing import Body


@dataclass(frozen=True)
class Prediction:
    estimate: Array
    spread: Array
    transient: Array


def _entries(values: Array) -> list[Array]:
    return list(np.moveaxis(np.asarray(values, float), -1, 0).copy())


def _stacked(entries: list[Any], leading: tuple[int, ...]) -> Array:
    found = np.zeros((*leading, len(entries)))
    for index, entry in enumerate(entries):
        found[..., index] = 0.0 if entry is None else entry
    return found


class Batches:
    def __init__(self, constants: Constants, plant: Plant) -> None:
        self.constants, (self._program, self._run) = constants, runnable(constants, plant)
        self._observer, self._is_single_loop = self._program.estimator, plant.is_single_loop
        self._predictor, self._sensors = self._observer.predictor, len(plant.sensors)

    def _record(self, now: Prediction) -> SimpleNamespace:
        """It serves as a state too, in which no reading is missing."""
        spread = [_entries(each) for each in np.moveaxis(now.spread, -2, 0)]
        missed = self._port(np.zeros(self._sensors))
        return SimpleNamespace(
            estimate=_entries(now.estimate), spread=spread, transient=now.transient, missed=missed
        )

    def _port(self, values: Array) -> Any:
        return _entries(values)[0] if self._is_single_loop else _entries(values)

    def _prediction(self, record: SimpleNamespace, leading: tuple[int, ...]) -> Prediction:
        fields, size = vars(record), len(record.estimate)
        spread = _stacked([entry for each in fields.get("spread", ()) for entry in each], leading)
        return Prediction(
            _stacked(record.estimate, leading),
            spread.reshape(*leading, self._predictor.directions.value, size),
            fields.get("transient", 0.0),
        )

    def _coasting(self, now: Prediction, innovation: Array) -> SimpleNamespace:
        coasting = filled(self._predictor.prediction)
        self._run(self._predictor.coast, self._record(now), self._port(innovation), coasting)
        return coasting

    def following(self, now: Prediction, innovation: Array, u: Array) -> Prediction:
        """The estimator's next state, when u lands."""
        after = filled(self._predictor.prediction)
        self._run(self._predictor.advance, self._coasting(now, innovation), self._port(u), after)
        return self._prediction(
            after, np.broadcast_shapes(*(np.shape(each)[:-1] for each in (now.estimate, innovation, u)))
        )

    def mismatches(self, now: Prediction, innovation: Array, u: Array) -> Array:
        """What each channel adds to the transient."""
        transient, found = self.constants.transient, filled(self._mismatches.parameters[-1].type)
        assert transient
        self._run(self._mismatches, self._record(now), self._port(innovation), self._port(u), found)
        return _stacked(found, now.estimate.shape[:-1])

    @cached_property
    def _mismatches(self) -> Function:
        layout, predictor, body = self._program.layout, self._predictor, Body("mismatches")
        s, innovation, u = body.takes(s=layout.state, innovation=layout.per_sensor(), u=layout.per_input())
        each = predictor.mismatches(s)
        (found,) = body.takes(found=ArrayOf(REAL, len(each)))
        if places := predictor.guessed_places:
            guesses = predictor.guesses(predictor.coasting_guesses(s, innovation), layout.about_centre(u))
            for place, guess in zip(places, guesses, strict=True):
                each[place] += guess
        body.set_each(found, each)
        return body.function()

    def at_the_end(self, now: Prediction, window: Array) -> Prediction:
        """Of the queue. A bias state is left at 0."""
        assert self._observer.queue
        s, ahead = self._record(now), filled(self._predictor.prediction)
        s.window = _entries(window)
        self._run(self._observer.queue.project, s, ahead)
        return self._prediction(ahead, np.broadcast_shapes(now.estimate.shape[:-1], window.shape[:-1]))

    @np.errstate(all="ignore")
    def least_bound(self, prediction: Prediction) -> Array:
        """Over the pairs, each about the centre that it would choose."""
        union, p, totals = self._program.safe_set.union, self._record(prediction), []
        if self.constants.is_plain:
            return self._run(union.pairs[0].bound.squared, p.estimate, p)
        for pair in union.pairs:
            found = filled(union.kept.placement)
            self._run(pair.place, p, found, *([False, None] if pair.pair.centres.axes else []))
            totals.append(found.total)
        return np.min(totals, axis=0)
