"""The command line. Commands import their work when they run, so that --help is instant."""

import os
import sys
from typing import Any

import click

from bpcc.cli.build import build, watch
from bpcc.cli.init import init
from bpcc.cli.inspect import check, verify
from bpcc.cli.logs import fit, replay
from bpcc.cli.report import report
from bpcc.cli.simulate import simulate
from bpcc.errors import BpccError
from bpcc.version import __version__


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BpccError as error:
            click.echo(str(error), err=True)
            ctx.exit(error.exit_status)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bpcc")
def cli() -> None:
    """Compile an uncertain plant and its limits into a proved C safety filter.

    Exit status: 0 done, 1 the answer is no, 2 the input or the call is wrong.
    """


for command in (init, fit, build, check, verify, watch, replay, simulate, report):
    cli.add_command(command)


def main() -> None:
    # The matrices are tiny, and one thread keeps results independent of the core count.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    cli(prog_name="bpcc")
