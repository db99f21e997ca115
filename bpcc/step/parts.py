"""What a step asks of an estimator and of a safe set. Each method writes statements into `body`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from bpcc.step.form.nodes import Record, Value
from bpcc.step.form.writing import Body


@dataclass(frozen=True)
class Sample:
    """The variables of one call of `step`."""

    body: Body
    s: Value
    status: Value  # the flags so far
    u: Value  # the clamped command, and in the end the result


@dataclass(frozen=True)
class Outlook:
    """What the readings have told the estimator, before any input is tried."""

    coasting: Value  # the prediction for the centre input
    reading: Value  # what a fallback may read


@dataclass(frozen=True)
class Trial:
    passes: Value
    accept: Callable[[], None]  # writes what is kept of an input that passed
    refuse: Callable[[Value], None]  # writes the fallback's step, given whether the command was usable


class Estimator(Protocol):
    prediction: Record
    commits_prediction: bool  # or only the input, so that a refused one need not be predicted again

    def read(self, sample: Sample, y: Value, on_waking: Callable[[Body, Value, Value], None]) -> Outlook:
        """Take the readings, and raise their flags. `on_waking` gets the state and the first innovation."""

    def predict(self, body: Body, coasting: Value, u: Value, into: Value) -> None:
        """Where the plant can be, once u has taken effect for one sample."""

    def commit(self, sample: Sample, prediction: Value) -> None:
        """Move on by the result."""


class SafeSet(Protocol):
    def wake(self, body: Body, s: Value, innovation: Value) -> None:
        """Place the first set, about the estimate that the first reading has corrected."""

    def propose(self, sample: Sample, outlook: Outlook, usable: Value, prediction: Value) -> Trial:
        """Change `sample.u` in any way, and then predict and test it."""

    def reported(self, s: Value) -> Value:
        """NAME_bound."""
