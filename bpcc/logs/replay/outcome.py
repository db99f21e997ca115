"""What a replay found."""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.logs.identification.consistency import Consistency
from bpcc.logs.recordings.recording import Recording
from bpcc.logs.replay.findings import Findings
from bpcc.model.plant import Plant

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
    design: Design | None  # None if none was found
    log: Recording
    findings: Findings
    param_fit: Consistency | None  # None if too few usable readings come in a row

    @property
    def fits(self) -> bool:
        """No reading contradicts the spec. That is evidence, not proof."""
        return not self.findings.contradicts.any()

    @property
    def contradictions(self) -> list[Span]:
        return self.spans(self.findings.contradicts)

    @property
    def interventions(self) -> list[Span]:
        """Where the filter would have refused the logged input."""
        return self.spans(self.findings.steps_in)

    @property
    def unjudged(self) -> list[Span]:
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
