"""Which specs a benchmark runs on."""

import sys
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"


def every_example() -> list[Path]:
    folders = ("*.bpc", "machines/*.bpc", "nonlinear/*.bpc", "timed/*.bpc")
    return [spec for folder in folders for spec in sorted(EXAMPLES.glob(folder))]


def nonlinear_examples() -> list[Path]:
    return sorted(EXAMPLES.glob("nonlinear/*.bpc"))


def chosen_specs() -> list[Path]:
    """Those on the command line, or every example."""
    return [Path(argument) for argument in sys.argv[1:]] or every_example()
