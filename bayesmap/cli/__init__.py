"""The ``bayesmap`` command. Its modules import the rest of the package late, so that help appears at once."""

import atexit
import gc
import io
import sys
from collections.abc import Sequence
from contextvars import copy_context
from typing import Annotated

import typer

from bayesmap.cli import atlas, fitting, outlook, reporting, surface, surveillance
from bayesmap.cli.messages import complain
from bayesmap.errors import InputError
from bayesmap.progress import TELL
from bayesmap.versions import __version__

BAD_INPUT, INTERRUPTED = 2, 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command()(fitting.demo)
app.command()(fitting.fit)
app.command()(atlas.atlas)
app.command()(reporting.report)
app.command()(surveillance.surveil)
app.command()(outlook.nowcast)
app.command()(outlook.forecast)
app.command()(outlook.backtest)
app.command()(surface.surface)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayesmap {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian disease mapping: from counts by area to a report. Start with 'bayesmap demo'."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, by default on the program's own arguments, and give its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not end a finished run in an error.
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None and "--dry-run" in sys.argv:
        # Such a run is mostly imports, and looking for garbage among them takes a quarter of its time.
        gc.disable()
        atexit.register(gc.freeze)
    context = copy_context()
    context.run(TELL.set, complain)
    try:
        context.run(app, arguments, prog_name="bayesmap")
    except InputError as error:
        complain(f"Error: {error}")
        return BAD_INPUT
    except SystemExit as ending:
        # Typer turns Ctrl-C into this status.
        if ending.code == INTERRUPTED:
            complain("Interrupted.")
        return int(ending.code or 0)
    return 0
