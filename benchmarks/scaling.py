"""How the cost of a step, and the tightness of its bound, grow with order and directions."""

import numpy as np

from benchmarks.markdown import print_header, print_row
from bpcc.capacity import MAX_DIRECTIONS, MAX_ORDER
from bpcc.step.constants import MOST_EXACT_DIRECTIONS
from tests.support.cortex_m4 import COMPILER, OPTIMISE, compiler_version
from tests.support.filter_cost import EmulatedFilter, inject_faults
from tests.support.spreads import ESTIMATE_SIZE, SPREAD_SIZE, overestimates
from tests.support.synthetic import synthetic_design

_ORDERS = (1, 2, 3, 4, 6, 8, MAX_ORDER)
_DIRECTIONS = (1, 2, 3, 4, 6, 8, 12, MAX_DIRECTIONS)

_TIGHTNESS_ORDERS = (2, 4, MAX_ORDER)


def step_cost(order: int, directions: int) -> tuple[int, int]:
    """The instructions of the worst step, and the bytes of flash."""
    design = synthetic_design(order, directions)
    emulated = EmulatedFilter(design)
    inject_faults(design, emulated, emulated.snapshot())
    return max(emulated.counts), emulated.machine.flash_bytes


def _print_costs() -> None:
    print(f"Cortex-M4F, {COMPILER} {compiler_version()} {' '.join(OPTIMISE)}, counted under Unicorn.")
    print("Synthetic dense constants, not designs, through the real step: hysteresis, no transient.")
    print("Each cell is the instructions of the worst step / bytes of flash.\n")
    print_header(["directions", *(f"order {order}" for order in _ORDERS)])
    for directions in _DIRECTIONS:
        costs = (step_cost(order, directions) for order in _ORDERS)
        print_row([directions, *(f"{instructions:,} / {flash:,}" for instructions, flash in costs)])


def _print_tightness() -> None:
    print(
        f"\nThe C visits the corners up to {MOST_EXACT_DIRECTIONS} directions, and above uses the Gram bound."
    )
    print("Each cell is how much it overstates B, median / worst over random spreads.")
    print(f"The estimate has size {ESTIMATE_SIZE}, and the spreads' sizes sum to {SPREAD_SIZE}.\n")
    print_header(["directions", *(f"order {order}" for order in _TIGHTNESS_ORDERS)])
    for directions in range(1, MAX_DIRECTIONS + 1):
        shares = (np.abs(overestimates(order, directions)) for order in _TIGHTNESS_ORDERS)
        print_row([directions, *(f"{np.median(share):.2%} / {share.max():.2%}" for share in shares)])


if __name__ == "__main__":
    _print_costs()
    _print_tightness()
