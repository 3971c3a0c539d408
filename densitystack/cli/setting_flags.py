"""A hub's settings as flags, made from their definitions."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer

from densitystack.cli.parsing import parse_pairs, split_list
from densitystack.hub.settings_model import BaselineSettings, Definition, HubSettings, definitions

Command = Callable[..., None]


def with_settings(*names: str, baseline: Iterable[str] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each of these settings. `baseline` names settings of that table.

    The command receives them in its `**` parameter, ready for `Settings.updated`, with None for each that
    was not given.
    """
    settings = [definitions(HubSettings)[name] for name in names]
    settings += [definitions(BaselineSettings)[name] for name in baseline]

    def add_flags(run: Command) -> Command:
        @wraps(run)
        def command(**values: Any) -> None:
            run(**values | {setting.name: _value(setting, values[setting.name]) for setting in settings})

        declared = inspect.signature(run, eval_str=True).parameters.values()
        parameters = [*(each for each in declared if each.kind != each.VAR_KEYWORD), *map(_flag, settings)]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return add_flags


def _flag(setting: Definition) -> inspect.Parameter:
    kind = get_args(setting.type)[0]
    metavar, text = setting.shown.get("metavar"), setting.help
    if get_origin(kind) in (list, dict):
        kind, text = list[str], f"{text} May be repeated."
    elif kind not in (bool, int, float):
        kind = Path if metavar == "FILE" else str
    spellings = setting.shown.get("flag", f"--{setting.name.replace('_', '-')}").split()
    option = typer.Option(*spellings, metavar=metavar, help=text, show_default=False)
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        setting.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _value(setting: Definition, given: Any) -> Any:
    if given is None or given == []:
        return None
    if setting.name == "series":
        return split_list(given)
    if setting.name == "columns":
        return parse_pairs("--column", "ROLE=NAME, as in --column value=price", given)
    if setting.name == "where":
        pairs = parse_pairs("--where", "COLUMN=VALUES, as in --where horizon=0,1", given)
        return {column: split_list(values) for column, values in pairs.items()}
    return given
