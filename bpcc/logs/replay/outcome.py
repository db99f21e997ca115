"""What a replay found."""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.logs.recordings.recording import Recording
from bpcc.logs.replay.judge import Findings
from bpcc.logs.replay.param_fit import ParamFit
from bpcc.model.plant import Plant

_ENOUGH = 5  # samples a state, for the test of the whole log to say much
_JOINED_WITHIN = 0.005  # of the log's length: closer spans are reported as one


@dataclass(frozen=True)
class Span:
    start: float  # s
    end: float
    first_line: int
    last_line: int
    samples: int  # that are marked; a span may bridge a few that are not
    indices: slice


@dataclass(frozen=True)
class Outcome:
    plant: Plant
    design: Design | None  # None if none was found, so that only the whole log is tested
    log: Recording
    findings: Findings
    begins_at_start: bool  # False if the log evidently begins at another state than the spec's
    param_fit: ParamFit | None  # None if too few usable readings come in a row

    @property
    def fits(self) -> bool:
        """No reading contradicts the spec, and constant params explain them all. Evidence, not proof."""
        return not self.findings.contradicts.any() and (self.param_fit is None or self.param_fit.explains)

    @property
    def contradictions(self) -> list[Span]:
        return self.spans(self.findings.contradicts)

    @property
    def interventions(self) -> list[Span]:
        """Where the filter would have refused the logged input."""
        return self.spans(self.findings.steps_in)

    @property
    def judged(self) -> Array:
        """The samples that either test has judged."""
        if self.param_fit is None or len(self.log.y) < _ENOUGH * self.plant.order:
            return self.findings.judged
        return self.findings.judged | ~np.isnan(self.param_fit.shares)

    @property
    def unjudged(self) -> list[Span]:
        """Where single samples could not be judged."""
        return self.spans(~self.findings.judged)

    def spans(self, marked: Array) -> list[Span]:
        time, lines = self.log.time, self.log.lines
        places = np.flatnonzero(marked & (lines > 0))
        apart = np.diff(places) > max(1, _JOINED_WITHIN * len(marked))
        return [
            Span(
                float(time[run[0]]),
                float(time[run[-1]]),
                int(lines[run[0]]),
                int(lines[run[-1]]),
                len(run),
                slice(run[0], run[-1] + 1),
            )
            for run in np.split(places, 1 + np.flatnonzero(apart))
            if len(run)
        ]
