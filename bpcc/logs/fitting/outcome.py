"""What a fit found."""

from dataclasses import dataclass
from functools import cached_property

from bpcc.logs.fitting.estimates import Unit
from bpcc.logs.fitting.experiments import Experiment
from bpcc.logs.fitting.ranges import Ranges
from bpcc.logs.fitting.rewrite import Change
from bpcc.logs.fitting.wild import Wild
from bpcc.logs.identification.consistency import Consistency
from bpcc.logs.identification.stepping import Stepper
from bpcc.logs.recordings.recording import Recording
from bpcc.model.derive import derive
from bpcc.model.plant import Plant


@dataclass(frozen=True)
class Doubt:
    """Params that the logs cannot tell apart, or one that they say little about."""

    names: tuple[str, ...]
    experiment: Experiment | None  # None if none of those that were tried would help


@dataclass(frozen=True)
class Check:
    """The end of a log against a spec that was fitted without it."""

    first: int  # sample
    verdict: Consistency | None  # None if it could not be judged


@dataclass(frozen=True)
class Outcome:
    given: Plant
    text: str  # the new spec
    logs: tuple[Recording, ...]
    margin: float
    units: tuple[Unit, ...]  # one, unless the logs need different params
    ranges: Ranges
    changes: tuple[Change, ...]
    doubts: tuple[Doubt, ...]
    checks: tuple[Check, ...]  # one a log, or none if the logs are too short
    wild: tuple[Wild, ...]  # of each log

    @cached_property
    def plant(self) -> Plant:
        """What the new spec states. Raises SpecError if the new ranges clash with its other lines."""
        return derive(self.text, self.given.filename)

    @property
    def stepper(self) -> Stepper:
        return self.units[0].estimate.likelihood.stepper

    @property
    def best(self) -> dict[str, float]:
        """The likeliest value of each uncertain constant param. If the logs differ, that for the first."""
        values = self.units[0].estimate.values
        return {p.name: values[p.name] for p in self.given.parameters if not p.varies}

    @property
    def holds_out(self) -> bool:
        """Whether ranges from the beginning of each log explained its end."""
        return bool(self.checks) and all(check.verdict and check.verdict.explains for check in self.checks)
