from functools import cache
from pathlib import Path

import pytest

import bpcc
from bpcc.building.design import WallDesign

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="session")
def off():
    """off("kiln") is the design that a user gets, whose fallback must be off."""

    @cache
    def design(name):
        found = bpcc.compile(next(EXAMPLES.rglob(f"{name}.bpc")))
        assert isinstance(found, WallDesign)
        return found

    return design
