"""How the cost of a step, and the tightness of its bound, grow with order and directions."""

import numpy as np
from bpcc.runtime.bound import corner_maximum, gram_bound

from benchmarks.cortex_m4 import COMPILER, OPTIMISE, compiler_version
from benchmarks.filter_cost import EmulatedFilter, inject_faults
from benchmarks.markdown import print_header, print_row
from benchmarks.synthetic import synthetic_design
from bpcc.capacity import MAX_DIRECTIONS, MAX_ORDER
from bpcc.runtime.constants import MOST_EXACT_DIRECTIONS

_ORDERS = (1, 2, 3, 4, 6, 8, MAX_ORDER)
_DIRECTIONS = (1, 2, 3, 4, 6, 8, 12, MAX_DIRECTIONS)

_TIGHTNESS_ORDERS = (2, 4, MAX_ORDER)
_TRIALS = 50
_ESTIMATE_SIZE, _SPREAD_SIZE, _ERROR_RADIUS = 0.7, 0.2, 0.05


def step_cost(order: int, directions: int) -> tuple[int, int]:
    """The instructions of the worst step, and the bytes of flash."""
    design = synthetic_design(order, directions)
    emulated = EmulatedFilter(design)
    inject_faults(design, emulated, emulated.snapshot())
    return max(emulated.counts), emulated.machine.flash_bytes


def overestimates(order: int, directions: int) -> list[float]:
    """For seeded random spreads: B by the Gram bound over B by the corners, less 1."""
    random, found = np.random.default_rng([order, directions]), []
    for _ in range(_TRIALS):
        weights = random.uniform(1, 6, order)
        estimate, spread = random.normal(size=order), random.normal(size=(directions, order))
        estimate *= _ESTIMATE_SIZE / np.linalg.norm(estimate)
        spread *= _SPREAD_SIZE / np.sqrt(spread**2 @ weights).sum()
        gram, exact = (
            _ESTIMATE_SIZE**2 + bound(estimate, spread, weights, _ERROR_RADIUS)
            for bound in (gram_bound, corner_maximum)
        )
        found.append(float(np.sqrt(gram / exact)) - 1)
    return found


def _print_costs() -> None:
    print(f"Cortex-M4F, {COMPILER} {compiler_version()} {' '.join(OPTIMISE)}, counted under Unicorn.")
    print("Synthetic dense constants, not designs, through the real template: hysteresis, no transient.")
    print("Each cell is the instructions of the worst step / bytes of flash.\n")
    print_header(["directions", *(f"order {order}" for order in _ORDERS)])
    for directions in _DIRECTIONS:
        costs = (step_cost(order, directions) for order in _ORDERS)
        print_row([directions, *(f"{instructions:,} / {flash:,}" for instructions, flash in costs)])


def _print_tightness() -> None:
    print(
        f"\nThe C visits the corners up to {MOST_EXACT_DIRECTIONS} directions, and above uses the Gram bound."
    )
    print(f"Each cell is how much the Gram bound overstates B, median / worst of {_TRIALS} random spreads.")
    print(
        f"The estimate has size {_ESTIMATE_SIZE}, the spreads' sizes sum to {_SPREAD_SIZE}, "
        f"and the error's radius is {_ERROR_RADIUS}.\n"
    )
    print_header(["directions", *(f"order {order}" for order in _TIGHTNESS_ORDERS)])
    for directions in range(1, MAX_DIRECTIONS + 1):
        shares = (np.abs(overestimates(order, directions)) for order in _TIGHTNESS_ORDERS)
        print_row([directions, *(f"{np.median(share):.2%} / {share.max():.2%}" for share in shares)])


if __name__ == "__main__":
    _print_costs()
    _print_tightness()
