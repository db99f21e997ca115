"""`bpcc check` and `bpcc verify`."""

import json
from pathlib import Path

import click

from bpcc.cli.common import set_option, spec_argument


@click.command()
@spec_argument
@set_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def check(spec: Path, overrides: dict[str, str], as_json: bool) -> None:
    """Show the model that SPEC describes, without solving."""
    from bpcc.building.subject import read_plant
    from bpcc.building.text.model import model_facts, model_text

    plant = read_plant(spec, overrides)
    click.echo(json.dumps(model_facts(plant), indent=2) if as_json else model_text(plant))


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def verify(folder: Path) -> None:
    """Recheck every certificate in DIR against its C, without a solver."""
    from bpcc.building.text.obligations import obligations_text
    from bpcc.building.verdict import certificate_names, verify_folder

    for name in certificate_names(folder):
        verdict = verify_folder(folder, name)
        click.echo(obligations_text(verdict.design))
        verdict.require()
        click.echo(f"{name} is verified.")
