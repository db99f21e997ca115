"""Which specs, or builds, a benchmark runs on."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import bpcc
from bpcc.building.design import Design, EllipsoidDesign

EXAMPLES = Path(__file__).parent.parent / "examples"


def every_example() -> list[Path]:
    folders = ("*.bpc", "machines/*.bpc", "nonlinear/*.bpc", "timed/*.bpc", "off/*.bpc", "known/*.bpc")
    return [spec for folder in folders for spec in sorted(EXAMPLES.glob(folder))]


def chosen_specs() -> list[Path]:
    """Those on the command line, or every example."""
    return [Path(argument) for argument in sys.argv[1:]] or every_example()


def design_of(spec: Path) -> Design:
    """A build's folder saves the search. Its C is written afresh."""
    return replace(bpcc.load(spec), shipped=None) if spec.is_dir() else bpcc.compile(spec)


def with_ellipsoids(specs: Iterable[Path]) -> Iterator[EllipsoidDesign]:
    """The designs of those specs that have no walls."""
    return (design for design in map(design_of, specs) if isinstance(design, EllipsoidDesign))
