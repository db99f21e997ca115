"""`bpcc replay` and `bpcc fit`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bpcc.cli.common import progress_display, set_option, spec_argument

_FILE = click.Path(path_type=Path)


def _log_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.option(
            "--y", metavar="COLUMN", multiple=True, help="A reading, by name or number. Once for each sensor."
        ),
        click.option(
            "--u", metavar="COLUMN", multiple=True, help="An input that was applied. Once for each input."
        ),
        click.option("--time", metavar="COLUMN", help="The time stamps, or `none` for one row a sample."),
        click.option(
            "--time-unit",
            type=click.Choice(["s", "ms", "us", "ns", "min", "h", "days"]),
            help="The stamps' unit.",
        ),
        click.option(
            "--commands", is_flag=True, help="The input was logged when computed, before the spec's delay."
        ),
        click.option(
            "--clip", is_flag=True, help="The input was logged before saturating at the spec's range."
        ),
        click.option(
            "--from-start", is_flag=True, help="The log is known to begin at the spec's start state."
        ),
        click.option("--plot", type=_FILE, metavar="FILE", help="Write a picture: .png, .svg or .pdf."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _check_outputs(inputs: list[Path], plot: Path | None, other: Path | None) -> None:
    """Refuse what could not be written, before the work is done."""
    from bpcc.building.destinations import check_destinations, plot_format

    check_destinations([plot, other], inputs)
    if plot:
        plot_format(plot)


@click.command()
@spec_argument
@click.argument("log", metavar="LOG", type=_FILE, nargs=-1, required=True)
@set_option
@_log_options
@click.option("--csv", type=_FILE, metavar="FILE", help="Write the findings for each sample.")
def replay(
    spec: Path,
    log: tuple[Path, ...],
    overrides: dict[str, str],
    plot: Path | None,
    csv: Path | None,
    **options: Any,
) -> None:
    """Check SPEC against a CSV LOG of the real plant.

    Shows where the filter would have stepped in, and where the data contradict the spec.
    SPEC may also be a build folder. Exits 0 if the data fit, and 1 if they do not.
    """
    from bpcc.logs.recordings.columns import LogOptions
    from bpcc.logs.replay.replay import replay_log

    _check_outputs([spec, *log], plot, csv)
    with progress_display() as progress:
        result = replay_log(spec, log, overrides, LogOptions(**options), progress, use_build=True)
    click.echo(result.summary())
    if plot:
        result.write_plot(plot)
    if csv:
        result.write_csv(csv)
    click.get_current_context().exit(0 if result.fits else 1)


def _share(_context: click.Context, _parameter: click.Parameter, text: str) -> float:
    try:
        share = float(text.strip().removesuffix("%")) / 100
    except ValueError:
        share = -1
    # A bare number could be a share or a percentage.
    if not 0 <= share <= 1 or (share and not text.strip().endswith("%")):
        raise click.BadParameter(f"{text!r} is not from 0% to 100%; write for example 20%")
    return share


@click.command()
@spec_argument
@click.argument("logs", metavar="LOG...", type=_FILE, nargs=-1, required=True)
@click.option(
    "-o", "--output", type=_FILE, metavar="NEW.bpc", help="The new spec. Without this, none is written."
)
@click.option(
    "--margin",
    default="10%",
    metavar="PERCENT",
    callback=_share,
    show_default=True,
    help="Widens each range.",
)
@click.option(
    "--keep",
    metavar="NAME",
    multiple=True,
    help="Leave a param, a disturbance, `noise` or `delay` as written.",
)
@_log_options
def fit(spec: Path, logs: tuple[Path, ...], output: Path | None, plot: Path | None, **options: Any) -> None:
    """Write SPEC again with the ranges that the LOGs support.

    Give the equations, and a rough range for each param to be found. A fit is evidence, not proof.
    """
    from bpcc.logs.fitting.fit import fit as fit_logs

    _check_outputs([spec, *logs], plot, output)
    with progress_display() as progress:
        result = fit_logs(spec, logs, progress=progress, **options)
    click.echo(result.summary())
    if output:
        result.write(output)
    if plot:
        result.write_plot(plot)
    click.echo(f"\nWrote {output}." if output else "\nAdd -o NEW.bpc to write the spec.")
