import contextlib
import threading

import bpcc
from bpcc.building.build import Request
from bpcc.building.watch import watch_spec


def test_watch_rebuilds_reports_changes_and_survives_errors(spec):
    original, shown, stop = spec.read_text(), [], threading.Event()
    saves = [original.replace("<= 1", "<= 0.5"), original + "limit nonsense\n"]

    def show(text):
        shown.append(text)
        if text.startswith("Watching") and saves:
            # As editors do: write beside the file, then rename.
            spec.with_suffix(".tmp").write_text(saves.pop(0))
            spec.with_suffix(".tmp").replace(spec)
        elif text.startswith("Watching"):
            stop.set()

    watch_spec(Request(spec), show, lambda: contextlib.nullcontext(lambda _: None), stop)
    first, changed, broken = shown[::2]
    assert "built and verified" in first
    assert "span of x" in changed and "-> " in changed and "0.5]" in changed
    assert "lag.bpc:7:" in broken and "output is unchanged" in broken
    assert bpcc.load("generated/lag").plant.limits[0].high == 0.5
