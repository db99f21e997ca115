"""The barrier pair compiler. docs/python.md describes these names."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bpcc.errors import BpccError, InputError, NoDesignError, VerificationError
from bpcc.version import __version__

if TYPE_CHECKING:
    from bpcc.api import compile
    from bpcc.building.design import Design
    from bpcc.building.subject import read_plant
    from bpcc.building.verdict import load, verify
    from bpcc.language.diagnostics import SpecError
    from bpcc.logs.fitting.fit import fit
    from bpcc.logs.fitting.result import Fit
    from bpcc.logs.replay.replay import replay
    from bpcc.logs.replay.result import Replay
    from bpcc.simulation.loop import simulate
    from bpcc.simulation.run import Run
    from bpcc.step.interface import Filter, Status

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "compile": "bpcc.api",
    "load": "bpcc.building.verdict",
    "read_plant": "bpcc.building.subject",
    "verify": "bpcc.building.verdict",
    "Design": "bpcc.building.design",
    "SpecError": "bpcc.language.diagnostics",
    "Filter": "bpcc.step.interface",
    "Status": "bpcc.step.interface",
    "simulate": "bpcc.simulation.loop",
    "Run": "bpcc.simulation.run",
    "fit": "bpcc.logs.fitting.fit",
    "Fit": "bpcc.logs.fitting.result",
    "replay": "bpcc.logs.replay.replay",
    "Replay": "bpcc.logs.replay.result",
}

__all__ = [
    "BpccError",
    "Design",
    "Filter",
    "Fit",
    "InputError",
    "NoDesignError",
    "Replay",
    "Run",
    "SpecError",
    "Status",
    "VerificationError",
    "__version__",
    "compile",
    "fit",
    "load",
    "read_plant",
    "replay",
    "simulate",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name in ("gym", "paper"):
        return import_module(f"bpcc.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'bpcc' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
