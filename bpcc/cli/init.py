"""`bpcc init`."""

import os
from pathlib import Path

import click

from bpcc.errors import InputError
from bpcc.resources import resource_folder

_STARTERS = resource_folder("templates") / "starters"


@click.command()
@click.argument("kind", type=click.Choice(sorted(path.stem for path in _STARTERS.glob("*.bpc")), False))
@click.option("-o", "--output", type=click.Path(path_type=Path), metavar="FILE", help="[default: KIND.bpc]")
def init(kind: str, output: Path | None) -> None:
    """Write a commented starter spec for a heater, a motor axis or a converter."""
    from bpcc.building.output import write_file

    path = output or Path(f"{kind}.bpc")
    if os.path.lexists(path):
        raise InputError(f"{path} is already there, so it is left alone: choose another file with -o")
    write_file(path, (_STARTERS / f"{kind}.bpc").read_text("utf-8"))
    click.echo(
        f"Wrote {path}. Put in your machine's figures, or let `bpcc fit` find them in a log. "
        "Then `bpcc build` it."
    )
