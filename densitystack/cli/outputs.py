"""What every command tells the writer: its name, its inputs, and whether it was given --force."""

import inspect
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.cli.setting_flags import Command
from densitystack.core.files import writing_as

OUTPUTS = ("out", "leaderboard", "account", "site", "update", "library")
"""The parameters that say where to write. Every other path is an input."""

_HELP = "Replace a submission, or a file that this command did not write. An input is never replaced."
_FORCE = inspect.Parameter(
    "force",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[bool, typer.Option("--force", help=_HELP)],
)


def with_writer(name: str, run: Command) -> Command:
    declared = inspect.signature(run, eval_str=True).parameters

    @wraps(run)
    def command(**values: Any) -> None:
        force = values["force"] if "force" in declared else values.pop("force", False)
        given = [value for parameter, value in values.items() if parameter not in OUTPUTS]
        items = [item for value in given for item in (value if isinstance(value, list) else [value])]
        with writing_as(name, force=force, inputs=[item for item in items if isinstance(item, Path)]):
            run(**values)

    parameters = [*declared.values(), *[_FORCE] * ("out" in declared and "force" not in declared)]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command
