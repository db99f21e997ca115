"""Rebuild a spec whenever it is saved."""

import contextlib
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

import watchfiles

from bpcc.building.build import Progress, Request, run_build
from bpcc.building.text.design import changes_text, summary_text
from bpcc.errors import BpccError
from bpcc.language.source import read_text

_POLL_MILLISECONDS = 500


def watch_spec(
    request: Request,
    show: Callable[[str], None],
    display: Callable[[], AbstractContextManager[Progress]],
    stop: threading.Event | None = None,
) -> None:
    """Runs until Ctrl-C or `stop`. A failed build is reported and leaves the last good output."""
    read_text(request.spec)
    spec, seen, first = request.spec.resolve(), None, True
    # Editors often save by replacing the file, so the folder is watched. Waking up now and then
    # catches a save that came before the watcher was running.
    changes = watchfiles.watch(
        spec.parent, recursive=False, watch_filter=lambda _, path: path.endswith(spec.name),
        stop_event=stop, rust_timeout=_POLL_MILLISECONDS, yield_on_timeout=True,
    )  # fmt: skip
    with contextlib.suppress(KeyboardInterrupt):
        for _ in changes:
            try:
                content = spec.read_bytes()
            except OSError:
                continue
            if content == seen:
                continue
            seen = content
            try:
                with display() as progress:
                    built = run_build(request, progress)
            except BpccError as error:
                show(f"{error}\nThe output is unchanged.")
            else:
                if first or built.previous is None:
                    show(summary_text(built.design, built.paths))
                else:
                    show(changes_text(built.previous, built.design))
                first = False
            show(f"Watching {request.spec}. Ctrl-C stops.")
