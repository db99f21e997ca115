"""`bpcc build` and `bpcc watch`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bpcc.cli.common import progress_display, set_option, spec_argument


def _build_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        spec_argument,
        click.option(
            "-o",
            "--output",
            "folder",
            type=click.Path(path_type=Path),
            metavar="DIR",
            help="[default: generated/NAME]",
        ),
        set_option,
        click.option("--cmake", is_flag=True, help="Also write a CMake target."),
        click.option("--arduino", is_flag=True, help="Also write an Arduino library with an example sketch."),
        click.option("--self-test", is_flag=True, help="Also write a self-test to run on the board."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _request(spec: Path, folder: Path | None, overrides: dict[str, str], **extras: bool) -> Any:
    from bpcc.building.build import Request

    return Request(spec, folder, overrides, frozenset(name for name, wanted in extras.items() if wanted))


@click.command()
@_build_options
@click.option("--check", "only_check", is_flag=True, help="Write nothing; exit 1 if the output is stale.")
@click.option(
    "--cold", is_flag=True, help="Ignore the previous build, so that the result depends on the spec alone."
)
def build(only_check: bool, cold: bool, **options: Any) -> None:
    """Find a filter for SPEC, prove it, and write the C and its certificate."""
    from bpcc.building.build import build_report, require_current

    request = _request(**options)
    if only_check:
        click.echo(require_current(request))
        return
    with progress_display() as progress:
        report = build_report(request, progress, cold)
    click.echo(report)


@click.command()
@_build_options
def watch(**options: Any) -> None:
    """Rebuild SPEC on every save, and show what changed. Ctrl-C stops."""
    from bpcc.building.watch import watch_spec

    watch_spec(_request(**options), click.echo, progress_display)
