"""The message for a spec that did not build. Every change that it offers was solved and proved."""

import shlex
import time
from collections.abc import Callable, Sequence

from bpcc.building.diagnosis.findings import Finding, findings
from bpcc.building.diagnosis.levers import Change, Lever, last_resort, levers
from bpcc.building.diagnosis.rests import rest_findings
from bpcc.building.diagnosis.strides import stride_findings
from bpcc.building.diagnosis.walls import off_findings
from bpcc.building.text.design import reached_text
from bpcc.errors import BpccError
from bpcc.model.derive import respecified
from bpcc.model.plant import Plant
from bpcc.search.choice import needs_walls, synthesise
from bpcc.search.effort import LOCKED_OUT, Effort, NotFoundError

_MOST_OFFERS = 3
_USEFUL = 0.6  # of the range
_SAMPLING = "sampling defeats the proof: the params move the plant too much within one period"


class _Trials:
    def __init__(self, plant: Plant, progress: Callable[[str], None], seconds: float) -> None:
        self.plant, self._progress, self._seconds = plant, progress, seconds
        self._deadline = time.monotonic() + seconds

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self._deadline

    def usable(self, change: Change) -> float:
        """The hold that the change gives, or 0 if it does not build or cannot stay put."""
        if self.out_of_time:
            return 0.0
        self._progress(f"no design yet; looking for the cause: trying {change.text}")
        cutoff = min(self._deadline, time.monotonic() + self._seconds / 5)
        try:
            changed = respecified(self.plant, change.overrides, change.lines)
            effort = Effort(enough_range=_USEFUL, give_up=lambda: time.monotonic() > cutoff)
            found = synthesise(changed, effort).search
            return found.hold * (found.waking is not None)
        except (BpccError, NotFoundError):
            return 0.0

    def mildest(self, lever: Lever) -> tuple[Change, float]:
        """By bisection: the mildest change that keeps most of the range that the most drastic one gives."""
        fails, works = -1, len(lever.changes) - 1
        reached = self.usable(lever.changes[works])
        needed = 0.8 * min(reached, _USEFUL)
        while reached and works - fails > 1:
            middle = (fails + works) // 2
            if (share := self.usable(lever.changes[middle])) >= needed:
                works, reached = middle, share
            else:
                fails = middle
        return lever.changes[works], reached


def _offers(plant: Plant, causes: Sequence[str], trials: _Trials) -> list[Finding]:
    offers: list[tuple[float, Finding]] = []

    def attempt(lever: Lever | None) -> None:
        if not (lever and lever.changes) or len(offers) >= _MOST_OFFERS:
            return
        change, reached = trials.mildest(lever)
        if reached:
            options = " ".join(
                f"--set {shlex.quote(f'{name}={value}')}" for name, value in change.overrides.items()
            )
            offer = f"builds with {change.text}, for about {reached_text(reached)} of the range"
            offer += f"  ({options})" * bool(options)
            offers.append((reached, Finding(lever.line, f"{lever.cause}\n    {offer}")))

    for lever in levers(plant, causes):
        attempt(lever)
    if not offers:
        attempt(last_resort(plant))
    return [finding for _, finding in sorted(offers, key=lambda offer: -min(offer[0], _USEFUL))]


def _by_line(plant: Plant, found: Sequence[Finding]) -> list[str]:
    """Each line of the spec is quoted once, after all that is said of it."""
    parts = []
    for line in dict.fromkeys(finding.line for finding in found):
        parts += [f"{plant.filename}:{line}: {finding.text}" for finding in found if finding.line == line]
        source = "".join(c if c.isprintable() else " " for c in plant.text.split("\n")[line - 1]).strip()
        parts.append(f"    {line} | {source}" + " (before --set)" * bool(plant.overrides))
    return parts


def explain_failure(
    plant: Plant, failure: NotFoundError, progress: Callable[[str], None], seconds: float
) -> str:
    """Spends up to `seconds` on trying changes."""
    causes, trials = failure.causes, _Trials(plant, progress, seconds)
    found = ([] if needs_walls(plant) else findings(plant)) + rest_findings(plant) + stride_findings(plant)
    found += off_findings(plant, failure.with_off)
    headline = f"{plant.filename}: no design found. That does not prove that none exists."
    if "sampling" in causes:
        found.append(Finding(plant.lines.get("sample", plant.inputs[0].line), _SAMPLING))
    if LOCKED_OUT in causes:
        headline += " A safe filter was found, but it would pass next to no command."
    if seconds > 0 and not any(finding.settles_it for finding in found):
        offers = _offers(plant, causes, trials)
        found += offers
        if not offers:
            tried = "in the time allowed" if trials.out_of_time else "to its ranges, rate or precision"
            headline += f" No change {tried} gave a design."
    return "\n".join([headline, *_by_line(plant, found)])
