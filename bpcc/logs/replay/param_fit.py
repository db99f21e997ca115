"""Search for one constant choice of the params that explains a whole log."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from bpcc.balls import Array
from bpcc.logs.recordings.recording import Recording
from bpcc.logs.replay.judge import Findings
from bpcc.logs.replay.parity import relations, strides_for
from bpcc.logs.replay.windows import WindowedLog
from bpcc.model.plant import Plant

_STARTS = 4
_CANDIDATES = 40  # random params, of which the best become the later starts
_ROUNDS = 12
_FIRST_WINDOWS = 32  # of each stride
_ADDED_WINDOWS = 12  # of each stride, in a round
_STEPS = 40
_AIM = 0.93  # under 1, so that a fit ends inside; above what the true params leave, given the margin


@dataclass(frozen=True)
class ParamFit:
    params: dict[str, float]  # the best that were found, within their ranges
    shares: Array  # of the allowed mismatch, in the worst window that ends at each sample; NaN if none does
    explains: bool

    @property
    def worst_share(self) -> float:
        return float(np.nanmax(self.shares))


def fit_params(
    plant: Plant,
    log: Recording,
    found: Findings | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> ParamFit | None:
    """None if the log has too few usable readings in a row. `found` is needed if anything varies."""
    search = _Search(plant, log, found)
    return search.run(progress) if search.strides else None


class _Search:
    """Fits a few windows, then adds those that the fit explains worst. Points lie in [-1, 1]^params."""

    def __init__(self, plant: Plant, log: Recording, findings: Findings | None) -> None:
        self._constant = [p for p in plant.parameters if not p.varies]
        self._plant, self._log, self._samples = plant, WindowedLog(plant, log, findings), len(log.y)
        firsts = {stride: self._log.firsts(stride) for stride in strides_for(self._plant, self._samples)}
        self._firsts = {stride: found for stride, found in firsts.items() if len(found)}
        self.strides = list(self._firsts)
        self._chosen = {
            stride: np.unique(found[np.linspace(0, len(found) - 1, _FIRST_WINDOWS).astype(int)])
            for stride, found in self._firsts.items()
        }
        self._windows = {stride: self._log.few(stride, chosen) for stride, chosen in self._chosen.items()}

    def run(self, progress: Callable[[str], None]) -> ParamFit:
        count, ends = len(self._constant), []
        starts = [np.zeros(count)]
        for attempt in range(_STARTS if count else 1):
            if attempt == 1:
                starts += sorted(
                    np.random.default_rng(0).uniform(-1, 1, (_CANDIDATES, count)), key=self._cost
                )
            point = starts[attempt]
            # Short strides come first, since a long one can lock on to the wrong cycle of a resonance.
            if attempt % 2 == 0:
                point = self._descend(point, self.strides[: (len(self.strides) + 1) // 2], 0)
            point = self._descend(point, self.strides, 0)
            for number in range(1, _ROUNDS + 1):
                progress(f"testing the whole log: start {attempt + 1}, round {number}")
                shares = self._survey(point)
                if np.nanmax(shares) <= 1:
                    return ParamFit(self._params(point), shares, True)
                point = self._descend(point, self.strides, _AIM)
                if abs(self._shares(point, self.strides)).max() > 1:
                    break
            else:
                # Every window that was tried has an explanation, so nothing speaks against the spec.
                return ParamFit(self._params(point), self._survey(point), True)
            ends.append(point)
        best = min(ends, key=self._cost)
        return ParamFit(self._params(best), self._survey(best), False)

    def _params(self, point: Array) -> dict[str, float]:
        return {
            p.name: float(np.interp(place, [-1, 1], [float(p.low), float(p.high)]))
            for p, place in zip(self._constant, point, strict=True)
        }

    def _shares(self, point: Array, strides: list[int]) -> Array:
        found = zip(strides, relations(self._plant, self._params(point), strides), strict=True)
        return np.concatenate([self._windows[stride].shares(relation).ravel() for stride, relation in found])

    def _cost(self, point: Array) -> float:
        return float(np.linalg.norm(self._shares(point, self.strides)))

    def _descend(self, point: Array, strides: list[int], free: float) -> Array:
        """Least squares on what each share has beyond `free`."""

        def excess(trial: Array) -> Array:
            shares = self._shares(trial, strides)
            return shares - shares.clip(-free, free)

        if not len(point):
            return point
        # The solver sizes its first step by the distance from 0, so the box is moved away from there.
        result = least_squares(
            lambda moved: excess(moved - 2), point + 2, bounds=(1, 3), ftol=1e-4, max_nfev=_STEPS
        )
        return result.x - 2

    def _survey(self, point: Array) -> Array:
        """The worst share at each sample of the whole log. The worst windows join the chosen ones."""
        worst = np.full(self._samples, np.nan)
        found = relations(self._plant, self._params(point), self.strides)
        for (stride, firsts), relation in zip(self._firsts.items(), found, strict=True):
            shares = abs(self._log.many(stride, firsts).shares(relation)).max(axis=1)
            lasts = firsts + self._plant.order * stride
            worst[lasts] = np.fmax(worst[lasts], shares)
            parts = np.array_split(np.arange(len(firsts)), min(_ADDED_WINDOWS, len(firsts)))
            peaks = np.array([part[shares[part].argmax()] for part in parts])
            self._chosen[stride] = np.union1d(self._chosen[stride], firsts[peaks[shares[peaks] > _AIM]])
            self._windows[stride] = self._log.few(stride, self._chosen[stride])
        return worst
