"""Options and terminal output that the commands share."""

from __future__ import annotations

import contextlib
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bpcc.errors import InputError

if TYPE_CHECKING:
    from bpcc.building.design import Design

_QUIET_SECONDS = 10


def _settings(
    _context: click.Context, _parameter: click.Parameter, values: tuple[str, ...]
) -> dict[str, str]:
    settings: dict[str, str] = {}
    for value in values:
        name, equals, text = (part.strip() for part in value.partition("="))
        if not (name and equals and text):
            raise click.BadParameter(f'{value!r} is not NAME=VALUE; write for example k=12 or "k=12 +- 5%"')
        if name in settings:
            raise click.BadParameter(f"{name} is set twice")
        settings[name] = text
    return settings


spec_argument = click.argument("spec", type=click.Path(path_type=Path))
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_settings,
    help='Replace a declaration of the spec, as in k=12 or "k=12 +- 5%".',
)


@contextlib.contextmanager
def _bar() -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("reading", total=None)

        def show(message: str) -> None:
            done = re.fullmatch(r"[^:]*: ([0-9]+)%", message)
            bar.tasks[0].total = 101 if done else None  # at its total, the clock would stop
            bar.update(task, description=message, completed=int(done[1]) if done else 0)

        yield show


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[[str], None]]:
    """A bar on a terminal, which fills where a stage says how far it is.

    Elsewhere, a line for each stage, and more within a long one.
    """
    if sys.stderr and sys.stderr.isatty():
        with _bar() as shown_on_the_bar:
            yield shown_on_the_bar
        return
    shown: dict[str, float] = {}

    def show(message: str) -> None:
        stage = message.partition(":")[0]
        if stage not in shown or time.monotonic() > shown[stage] + _QUIET_SECONDS:
            click.echo(message if stage in shown else f"{stage}...", err=True)
            shown[stage] = time.monotonic()

    yield show


def design_for(spec: Path, overrides: dict[str, str]) -> Design:
    """The design of a build folder, of the spec's current default build, or a new one."""
    from bpcc.building.subject import subject_of

    if overrides and spec.is_dir():
        raise InputError("--set changes a spec, and cannot change a build: give the spec file")
    with progress_display() as progress:
        return subject_of(spec, overrides, use_build=True).design(progress)
