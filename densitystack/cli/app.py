"""The `densitystack` program: its commands, and how errors and warnings reach the user."""

import io
import sys
import warnings
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated, Any

import typer

from densitystack import __version__
from densitystack.cli.console import printable
from densitystack.core.errors import InputError

# Each is the function `run` of the module of that name, which imports heavy libraries only when it runs.
COMMANDS = (
    *("demo", "ensemble", "backtest", "combine", "score", "tails", "depth", "check"),
    *("stack", "predict", "parity", "install-r"),
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"densitystack {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Combine probabilistic forecasts, and check that the result is better, tails included."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_program,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        module = f"densitystack.cli.{name.replace('-', '_')}"
        if find_spec(module):
            app.command(name)(import_module(module).run)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {printable(message)}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run one command, and exit with 0, or with 2 on bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal can't show is spelled out, and does not stop the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            build_app()(arguments, prog_name="densitystack")
        except InputError as error:
            print(f"Error: {printable(error)}", file=sys.stderr)
            sys.exit(2)
