"""From a plant to a verified design, or to the reasons why there is none."""

import time
from collections.abc import Callable
from dataclasses import replace

from bpcc.building.design import Design
from bpcc.building.verdict import verify_files
from bpcc.errors import NoDesignError
from bpcc.model.plant import Plant

_SECONDS_TO_FAIL = 45
_LEAST_EXPLAINING_SECONDS = 15


def make_design(
    plant: Plant, previous: Design | None, progress: Callable[[str], None], explain: bool = True
) -> Design:
    # Imported here, so that loading a build needs no solver and no templates.
    from bpcc.checker.certificate.writer import design_files
    from bpcc.search.choice import synthesise
    from bpcc.search.effort import Effort, NotFoundError

    began = time.monotonic()
    try:
        found = synthesise(plant, Effort(progress), previous)
    except NotFoundError as failure:
        from bpcc.building.diagnosis.explain import explain_failure

        seconds = max(_LEAST_EXPLAINING_SECONDS, _SECONDS_TO_FAIL - (time.monotonic() - began))
        raise NoDesignError(explain_failure(plant, failure, progress, seconds * explain)) from None
    progress("verifying")
    return replace(verify_files(found.name, design_files(found)).require(), plant=found.plant, shipped=None)
