"""One plant with its dead time in 10, 100 and 1,000 samples: what grows, and what does not.

python -m benchmarks.dead_time
"""

import time
from dataclasses import astuple

import bpcc
from benchmarks.markdown import print_header, print_row
from bpcc.building.design import EllipsoidDesign
from tests.support.filter_cost import filter_cost

_SPEC = """
    param K = 1 +- 10%
    param T = 5 +- 20%
    input u in [-3, 3]
    plant y = K*exp(-s) / ((T*s + 1)*(s + 1)) * u
    measure y +- 0.005
    limit |y| <= 1
    sample {period} s
    switch blend
    failsafe none
"""


def main() -> None:
    bpcc.compile(_SPEC.format(period=0.2))  # so that no row pays for the imports
    print_header(["samples", "states of the barrier", "hold", "build", "median", "worst", "flash", "RAM"])
    first = 0.0
    for samples in (10, 100, 1000):
        began = time.process_time()
        design = bpcc.compile(_SPEC.format(period=1 / samples))
        assert isinstance(design, EllipsoidDesign)
        took = time.process_time() - began
        first = first or took
        cells = [str(design.constants.order), f"{design.search.hold:.3f}", f"{took / first:.2f}"]
        print_row([f"{samples:,}", *cells, *astuple(filter_cost(design, ()))[:4]])


if __name__ == "__main__":
    main()
