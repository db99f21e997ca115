"""What `bpcc simulate` prints."""

from collections.abc import Sequence

import numpy as np

from bpcc.plain_text import duration, table
from bpcc.simulation.comparison import Comparison
from bpcc.simulation.run import Run
from bpcc.simulation.true_plant import params_text
from bpcc.step.interface import Status

_RUNAWAY_SHARE = 1000


def share_text(share: float) -> str:
    if share > _RUNAWAY_SHARE:
        return "runs away"
    return f"{share:.1%}" if share < 10 else f"{share:.0%}"


def _when(run: Run, sample: int) -> str:
    return duration(sample * run.design.plant.period) if sample else "0 s"


def _limit_rows(comparisons: Sequence[Comparison]) -> list[list[str]]:
    rows = [["scenario", "limit", "without the filter", "with it"]]
    for each in comparisons:
        shares = zip(
            each.filtered.design.plant.limits, each.unfiltered_shares, each.filtered_shares, strict=True
        )
        for index, (limit, *pair) in enumerate(shares):
            cells = [share_text(share) + (" BROKEN" if 1 < share <= _RUNAWAY_SHARE else "") for share in pair]
            rows.append(["" if index else each.name, limit.name, *cells])
    return rows


def filter_rows(comparisons: Sequence[Comparison]) -> list[list[str]]:
    """A header, then what the filter did in each scenario."""
    rows = [["scenario", "length", "takeovers", "intervening", "distortion", "peak B", "peak bound"]]
    for each in comparisons:
        run = each.filtered
        rows.append([
            each.name,
            _when(run, len(run.y)),
            str(run.interventions),
            f"{run.intervening_share:.0%}",
            f"{run.distortion:.1%}",
            f"{np.fmax.reduce(run.barrier):.3g}",
            f"{run.bound.max():.3g}",
        ])  # fmt: skip
    return rows


def findings(comparisons: Sequence[Comparison]) -> list[str]:
    """One sentence for each thing that went wrong, or one to say that nothing did."""
    sentences = []
    for each in comparisons:
        run = each.filtered
        for flag in (Status.MODEL_VIOLATED, Status.BAD_MEASUREMENT):
            if (sample := run.first_flagged(flag)) is not None:
                sentences.append(f"{each.name}: {flag.name} is raised at {_when(run, sample)}.")
        if run.first_crossing is not None:
            sentences.append(
                f"{each.name}: a limit is broken at {_when(run, run.first_crossing)}, despite the filter."
            )
        if run.model_holds and not run.keeps_guarantee:
            sentences.append(
                f"{each.name}: the guarantee failed although the plant obeys the spec. "
                "This is a fault in bpcc; please report it."
            )
    sentences = sentences or ["With the filter every limit held, and no alarm was raised."]
    if not all(each.filtered.model_holds for each in comparisons):
        sentences.append("This plant is outside the spec, so the guarantee does not cover it.")
    return sentences


def summary_text(comparisons: Sequence[Comparison], runtime: str, plants: int) -> str:
    first, activity = comparisons[0].filtered, filter_rows(comparisons)
    scope, between, kind = "", [], "discrete" if first.design.plant.is_discrete else "continuous"
    if plants > 1:
        scope = ", at any corner"
        between = ["At the corner that came closest to a limit with the filter, which plots and CSV show:"]
        where = f"the worst of {plants} corners"
        for row, text in zip(
            activity, ["at", *(params_text(c.filtered.params) for c in comparisons)], strict=True
        ):
            row.append(text)
    else:
        where = params_text(first.params) or "the spec's params"
    return "\n".join([
        f"{first.design.name}: {runtime} against the {kind} plant, at {where}",
        f"The most used of each limit{scope}:",
        table(_limit_rows(comparisons)),
        "",
        *between,
        table(activity),
        "",
        *findings(comparisons),
    ])  # fmt: skip
