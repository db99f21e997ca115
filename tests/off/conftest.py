from functools import cache
from pathlib import Path

import pytest

import bpcc
from bpcc.building.design import OffDesign

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="session")
def off():
    """off("kiln") is the design that a user gets, whose fallback must be off."""

    @cache
    def design(name):
        found = bpcc.compile(next(EXAMPLES.rglob(f"{name}.bpc")))
        assert isinstance(found, OffDesign)
        return found

    return design
