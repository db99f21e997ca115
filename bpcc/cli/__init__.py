"""The command line. Commands import their work when they run, so that --help is instant."""

import contextlib
import gc
import os
import sys
from collections.abc import Iterator
from typing import Any, NoReturn

import click

from bpcc.cli.build import build, watch
from bpcc.cli.init import init
from bpcc.cli.inspect import check, verify
from bpcc.cli.logs import fit, replay
from bpcc.cli.report import report
from bpcc.cli.simulate import simulate
from bpcc.errors import BpccError, InputError
from bpcc.version import __version__


def _stop(message: str, status: int) -> NoReturn:
    with contextlib.suppress(OSError):
        click.echo(message, err=True)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            # Python would try again as it exits, and change the status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    raise click.exceptions.Exit(status)


@contextlib.contextmanager
def _errors_shown() -> Iterator[None]:
    try:
        yield
    except BpccError as error:
        _stop(str(error), error.exit_status)
    except OSError as error:
        # Only a stream has no file name.
        what = f"use {error.filename}" if error.filename else "write the output"
        _stop(f"cannot {what}: {error.strerror or error}", InputError.exit_status)
    except KeyboardInterrupt:
        _stop("Interrupted.", 130)


class _Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _errors_shown():  # --help and --version print from here
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _errors_shown():
            return super().invoke(ctx)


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
    # A check makes millions of small objects, and at the usual threshold their collection takes a sixth of
    # its time.
    gc.set_threshold(100_000, 20, 20)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    cli(prog_name="bpcc")
