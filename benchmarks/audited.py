"""The counts of roundings in a design's own C."""

from bpcc.audit.interface import audit
from bpcc.blueprint import Blueprint
from bpcc.emission.c_source import c_sources
from bpcc.runtime.counts import Counts


def counts_of(design: Blueprint) -> Counts:
    sources = c_sources(design)
    return audit(design.plant, design.constants, sources[f"{design.name}.h"], sources[f"{design.name}.c"])
