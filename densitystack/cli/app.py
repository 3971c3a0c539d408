"""The `densitystack` program: its commands, and how errors and warnings reach the user."""

import io
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from densitystack import __version__
from densitystack.cli.brief_warnings import warnings_in_brief
from densitystack.cli.console import printable
from densitystack.cli.outputs import with_writer
from densitystack.cli.process import run_as_process
from densitystack.core.errors import InputError

# Each is the function `run` of the module of that name, which imports heavy libraries only when it runs.
COMMANDS = (
    *("demo", "init", "week", "round", "check", "baseline", "ensemble", "site", "backtest"),
    *("combine", "score", "tails", "depth"),
    *("stack", "fit", "predict", "parity", "install-r"),
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"densitystack {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
    all_warnings: Annotated[
        bool, typer.Option("--all-warnings", help="Print each warning in full, as it comes.")
    ] = False,
) -> None:
    """Combine probabilistic forecasts, and check that the result is better, tails included."""
    if all_warnings:
        warnings.showwarning = _show_warning


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_program,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        run = import_module(f"densitystack.cli.{name.replace('-', '_')}").run
        app.command(name, short_help=(run.__doc__ or "").partition("\n")[0])(with_writer(name, run))
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {printable(message)}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run one command and exit. Without `arguments`, this is the whole process, and takes its signals."""
    if arguments is None:
        run_as_process(lambda: _run(None))
    else:
        _run(arguments)


def _run(arguments: list[str] | None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal can't show is spelled out. Whole lines, so that a failed write shows here.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    with warnings.catch_warnings():
        try:
            with warnings_in_brief():
                build_app()(arguments, prog_name="densitystack")
        except InputError as error:
            _fail(error)
        except OSError as error:
            _fail(f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}.")
        except MemoryError:
            _fail("There is not enough memory. Give the command less data, or fewer --jobs.")


def _fail(message: object) -> NoReturn:
    with suppress(OSError):
        print(f"Error: {printable(message)}", file=sys.stderr)
    sys.exit(2)
