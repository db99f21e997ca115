"""Instructions, flash, RAM and stack of each design with ellipsoids on a Cortex-M4F, beside two baselines."""

from dataclasses import astuple
from pathlib import Path

import click
import numpy as np
import osqp

from benchmarks.baselines import Baselines, baseline_costs
from benchmarks.markdown import print_header, print_row
from benchmarks.specs import every_example, with_ellipsoids
from tests.support.cortex_m4 import COMPILER, OPTIMISE, compiler_version
from tests.support.filter_cost import filter_cost

_AGREEMENT = 0.01  # of the input's range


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
@click.argument("specs", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option(
    "--flag", "flags", multiple=True, help="A further compiler flag for bpcc's C, such as -std=c99."
)
@click.option("--baselines/--no-baselines", "compare", default=True)
def main(specs: tuple[Path, ...], flags: tuple[str, ...], compare: bool) -> None:
    print(f"Cortex-M4F, {COMPILER} {compiler_version()} {' '.join(OPTIMISE + flags)}, counted under Unicorn.")
    print("Instructions a step; memory in bytes.\n")
    print_header(["plant", "median", "worst", "flash", "RAM", "stack", "closed form", "OSQP"])
    baselines = []
    for design in with_ellipsoids(specs or every_example()):
        others = ["", ""]
        # Their barrier knows no queue, and never acts where one sample of input can cross the safe set.
        if compare and not design.constants.lookahead and (found := baseline_costs(design)).active.any():
            baselines.append(found)
            others = [f"{found.clamp.worst:,}" if found.clamp else "", f"{found.qp.median:,}"]
        print_row([design.name, *astuple(filter_cost(design, flags)), *others])
    if baselines:
        _print_agreement(baselines)


if __name__ == "__main__":
    main()
