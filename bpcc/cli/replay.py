"""`bpcc replay`."""

from pathlib import Path
from typing import Any

import click

from bpcc.cli.common import design_for, progress_display, set_option, spec_argument

_FILE = click.Path(path_type=Path)


@click.command()
@spec_argument
@click.argument("log", type=_FILE)
@set_option
@click.option(
    "--y", metavar="COLUMN", multiple=True, help="A reading, by name or number. Once for each sensor."
)
@click.option("--u", metavar="COLUMN", multiple=True, help="An input that was applied. Once for each input.")
@click.option("--time", metavar="COLUMN", help="The time stamps, or `none` for one row a sample.")
@click.option("--time-unit", type=click.Choice(["s", "ms", "us", "ns", "min"]), help="The stamps' unit.")
@click.option("--commands", is_flag=True, help="The input was logged when computed, before the spec's delay.")
@click.option("--clip", is_flag=True, help="The input was logged before saturating at the spec's range.")
@click.option("--from-start", is_flag=True, help="The log is known to begin at the spec's start state.")
@click.option("--plot", type=_FILE, metavar="FILE", help="Write a picture: .png, .svg or .pdf.")
@click.option("--csv", type=_FILE, metavar="FILE", help="Write the findings for each sample.")
def replay(
    spec: Path, log: Path, overrides: dict[str, str], plot: Path | None, csv: Path | None, **options: Any
) -> None:
    """Check SPEC against a CSV LOG of the real plant.

    Shows where the filter would have stepped in, and where the data contradict the spec.
    SPEC may also be a build folder. Exits 0 if the data fit, and 1 if they do not.
    """
    from bpcc.logs.columns import LogOptions
    from bpcc.logs.replay import check_outputs, read_log, replay_table

    check_outputs(spec, log, plot, csv)
    table = read_log(spec, log)
    design = design_for(spec, overrides)
    with progress_display() as progress:
        result = replay_table(design, table, LogOptions(**options), progress)
    click.echo(result.summary())
    if plot:
        result.write_plot(plot)
    if csv:
        result.write_csv(csv)
    click.get_current_context().exit(0 if result.fits else 1)
