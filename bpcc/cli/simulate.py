"""`bpcc simulate`."""

from pathlib import Path
from typing import Any

import click

from bpcc.cli.common import design_for, set_option, spec_argument

# Spelt out here, since importing the simulator would slow --help.
_SCENARIOS = click.Choice(["step", "trapezoid", "sine", "hostile", "paper"])
_SIGNAL_KINDS = click.Choice(["none", "random", "hostile", "low", "high", "sine"])
_FILE = click.Path(path_type=Path)


def _params(_context: click.Context, _parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    values: dict[str, float] = {}
    for text in texts:
        name, _, number = (part.strip() for part in text.partition("="))
        if name in values:
            raise click.BadParameter(f"{name} is given twice")
        try:
            values[name] = float(number.replace("−", "-"))
        except ValueError:
            raise click.BadParameter(f"{text!r} is not NAME=NUMBER; write for example k=10.5") from None
    return values


@click.command()
@spec_argument
@set_option
@click.option(
    "-s",
    "--scenario",
    "scenarios",
    type=_SCENARIOS,
    multiple=True,
    help="May be repeated. [default: all but paper, which plots the paper's four panels]",
)
@click.option("--commands", type=_FILE, metavar="FILE", help="Take the commands from a CSV file.")
@click.option(
    "--column",
    metavar="NAME",
    multiple=True,
    help="The column of commands, by name or number. Once for each input.",
)
@click.option("--time-column", metavar="NAME", help="The column of times, or `none` for one row a sample.")
@click.option(
    "--param",
    "params",
    multiple=True,
    metavar="NAME=NUMBER",
    callback=_params,
    help="The true value of an uncertain param, in or out of its range. The filter is unchanged.",
)
@click.option("--corners", is_flag=True, help="Run the corners of the params' ranges, and show the worst.")
@click.option("--duration", type=float, metavar="SECONDS", help="[default: fitted to the plant]")
@click.option("--disturbance", type=_SIGNAL_KINDS, help="[default: as suits the scenario]")
@click.option("--noise", type=_SIGNAL_KINDS, help="[default: as suits the scenario]")
@click.option(
    "--drift",
    type=click.Choice(["none", "random", "hostile", "low", "high"]),
    help="How params that vary move. [default: as suits the scenario]",
)
@click.option(
    "--timing",
    type=click.Choice(["hostile", "random", "none"]),
    help="How late the calls are, and which readings are lost. [default: hostile]",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="For all that is random.")
@click.option(
    "--filter",
    "runtime",
    type=click.Choice(["c", "reference"]),
    default="c",
    help="The compiled C, or its numpy twin, which needs no compiler. [default: c]",
)
@click.option("--plot", type=_FILE, metavar="FILE", help="Draw the runs into a .png, .svg or .pdf.")
@click.option("--csv", type=_FILE, metavar="FILE", help="Write every sample.")
def simulate(spec: Path, overrides: dict[str, str], **options: Any) -> None:
    """Run the C against the plant, with and without the filter.

    SPEC is a spec file or a build folder. Exits 1 if a limit is broken with the filter on.
    """
    from bpcc.simulation.study import Study, run_study

    run_study(Study(spec, **options), lambda: design_for(spec, overrides), click.echo)
