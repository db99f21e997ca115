"""Instructions, flash, RAM and stack of each example on a Cortex-M4F, beside two baselines."""

from dataclasses import astuple
from pathlib import Path

import click
import numpy as np
import osqp

import bpcc
from benchmarks.baselines import Baselines, baseline_costs
from benchmarks.markdown import print_header, print_row
from benchmarks.specs import every_example
from tests.support.cortex_m4 import COMPILER, OPTIMISE, compiler_version
from tests.support.filter_cost import filter_cost

_AGREEMENT = 0.01  # of the input's range

_NOTES = """
The clamp and OSQP are given the full state and an exact model, and prove nothing. bpcc is given
noisy sensors and uncertain params. The median is over a closed loop that pushes against both
ends of the input range; bpcc's worst also covers NaN, infinite and stuck inputs. Flash includes
library code. RAM is the state struct for bpcc, and static data for the others.
"""


def _print_agreement(baselines: list[Baselines]) -> None:
    gaps = np.concatenate([b.gaps for b in baselines])
    active = np.concatenate([b.active for b in baselines])
    print(
        f"OSQP {osqp.__version__}, at its default settings, solved {len(gaps):,} problems, "
        f"{active.sum():,} with the barrier active.\nIts answers are off by {np.median(gaps):.1e} of the "
        f"input range in the median, and by {gaps.max():.1e} at most."
    )
    if not all(np.median(b.gaps[b.active]) < _AGREEMENT for b in baselines):
        raise click.ClickException("the baselines were not shown to solve the same problem on every plant")


@click.command(help=__doc__)
@click.argument("specs", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--flag", "flags", multiple=True, help="A further compiler flag for bpcc's C, such as -std=c99."
)
@click.option("--hysteresis", is_flag=True, help="Build with `switch hysteresis`.")
@click.option("--baselines/--no-baselines", "compare", default=True)
def main(specs: tuple[Path, ...], flags: tuple[str, ...], hysteresis: bool, compare: bool) -> None:
    print(f"Cortex-M4F, {COMPILER} {compiler_version()} {' '.join(OPTIMISE + flags)}, counted under Unicorn.")
    print("Instructions a step; memory in bytes.\n")
    print_header(["plant", "filter", "median", "worst", "flash", "RAM", "stack"], labels=2)
    baselines = []
    for spec in specs or every_example():
        design = bpcc.compile(spec, {"precision": "float"} | ({"switch": "hysteresis"} if hysteresis else {}))
        print_row(
            [
                design.name,
                "bpcc, blend" if design.plant.switch.blend else "bpcc",
                *astuple(filter_cost(design, flags)),
            ]
        )
        if not compare:
            continue
        # Their barrier knows no queue, and never acts where one sample of input can cross the safe set.
        if design.constants.lookahead or not (found := baseline_costs(design)).active.any():
            print_row(["", "no baseline applies", *[""] * 5])
            continue
        baselines.append(found)
        if found.clamp:
            print_row(["", "closed-form clamp", *astuple(found.clamp)])
        print_row(["", "OSQP barrier QP", *astuple(found.qp)])
    if compare:
        print(_NOTES)
    if baselines:
        _print_agreement(baselines)


if __name__ == "__main__":
    main()
