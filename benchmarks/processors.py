"""What a step costs on a Cortex-M4F, a Cortex-M0+ and an ATmega328P.

python -m benchmarks.processors [SPEC ...]
"""

import subprocess
from dataclasses import astuple
from pathlib import Path

from benchmarks.markdown import print_header, print_row
from benchmarks.specs import chosen_specs, design_of
from tests.support.replayed_cost import CORTEX_M0, avr_cost, calls, cortex_cost

_SLOW_CALLS = 400  # with no floating-point unit, emulation is slow


def main(specs: list[Path]) -> None:
    print_header(["plant", "M4F worst", "M4F flash", "M0+ worst", "AVR cycles", "AVR flash", "AVR RAM"])
    for spec in specs:
        design = design_of(spec)
        rows = calls(design)
        m4, m0 = cortex_cost(design, rows), cortex_cost(design, rows[:_SLOW_CALLS], CORTEX_M0)
        try:
            avr = astuple(avr_cost(design, rows))
        except subprocess.CalledProcessError:
            avr = ("does not link", "", "")
        print_row([spec.stem, m4.worst, m4.flash, m0.worst, *avr])


if __name__ == "__main__":
    main(chosen_specs())
