"""The list of commands, and what they all do on bad input and on a closed pipe."""

from __future__ import annotations

import gc
import io
import logging
import os
import sys
import warnings
from collections import defaultdict
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from streamcpd.cli.backtest import backtest
from streamcpd.cli.check import check
from streamcpd.cli.detect import detect
from streamcpd.cli.explain import explain
from streamcpd.cli.init import init
from streamcpd.cli.plan import plan
from streamcpd.cli.run import run
from streamcpd.errors import InputError

BAD_INPUT = 2
CLOSED_PIPE = 141  # What a shell reports for a process that SIGPIPE ended.


def _log_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    logging.getLogger("streamcpd").warning("%s", message)


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            with warnings.catch_warnings():
                # numpy's, on infinities and the like, speak of our code and not of the user's data.
                warnings.filterwarnings("ignore", category=RuntimeWarning, append=True)
                warnings.showwarning = _log_warning
                result = super().invoke(ctx)
            sys.stdout.flush()
            return result
        except InputError as error:
            typer.echo(f"streamcpd: {error}", err=True)
            raise typer.Exit(BAD_INPUT) from None
        except BrokenPipeError:
            # Python flushes standard output once more on its way out, and would complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(CLOSED_PIPE) from None


class _Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Plain help, but in the sections that typer would show only with rich."""
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections[getattr(parameter, "rich_help_panel", None) or usual].append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    # Plain help starts faster, and plain tracebacks show no local variables, which may hold secrets.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"streamcpd {version('streamcpd')}")
        raise typer.Exit


@app.callback()
def _streamcpd(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Watch a fleet, page for the worst that goes wrong, and find changes in recorded series."""


for _command in (init, backtest, run, check, explain, detect, plan):
    app.command(cls=_Command)(_command)


def main() -> None:
    """Run the command that ``sys.argv`` names, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A key that the terminal cannot show must not stop us.
    # numba's modules are many objects that never die. Searching them for cycles, again and again as they load and once
    # more at exit, took a quarter of a short run.
    gc.set_threshold(50_000)
    try:
        app(prog_name="streamcpd")
    finally:
        gc.freeze()
