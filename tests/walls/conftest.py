from functools import cache
from pathlib import Path

import pytest

import bpcc
from bpcc.building.design import WallDesign

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="session")
def walled():
    """walled("kiln") is the design that a user gets for that example or text. It must have walls."""

    @cache
    def design(name):
        found = bpcc.compile(name if "\n" in name else next(EXAMPLES.rglob(f"{name}.bpc")))
        assert isinstance(found, WallDesign)
        return found

    return design
