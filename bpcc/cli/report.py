"""`bpcc report`."""

from pathlib import Path

import click

from bpcc.cli.common import design_for, set_option, spec_argument


@click.command()
@spec_argument
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), metavar="FILE", help="[default: NAME.report.html]"
)
@set_option
def report(spec: Path, output: Path | None, overrides: dict[str, str]) -> None:
    """Write one self-contained HTML page for a design review.

    SPEC is a spec file or a build folder.
    """
    from bpcc.simulation.report.page import write_report

    click.echo(write_report(spec, output, lambda: design_for(spec, overrides)))
