"""`densitystack init`: write down what is inferred about a hub."""

from pathlib import Path
from typing import Annotated

import typer

from densitystack.cli.console import print_text
from densitystack.core.errors import InputError
from densitystack.core.files import write_text

_WORKFLOW = Path(".github", "workflows", "densitystack.yml")


def run(
    hub: Annotated[Path, typer.Argument(metavar="HUB", help="A hub's folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write there, not to HUB/densitystack.toml.")
    ] = None,
    workflow: Annotated[
        bool, typer.Option("--workflow", help="Also write a GitHub Actions workflow for the hub's week.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace files that are there already.")] = False,
) -> None:
    """Write a hub's settings file: its layout, roles and truth as inferred, ready to edit."""
    from densitystack.hub.job.workflow import workflow_text
    from densitystack.hub.layouts import open_hub
    from densitystack.hub.settings import SETTINGS_FILE
    from densitystack.hub.survey import settings_text

    file, action = out or hub / SETTINGS_FILE, hub / _WORKFLOW
    # A workflow may be added to settings that have been edited.
    keeps_settings = workflow and file.exists() and not force
    wanted = [file] * (not keeps_settings) + [action] * workflow
    for path in wanted if not force else ():
        if path.exists():
            raise InputError(f"{path} is there already. Edit it, or replace it with --force.")
    home = open_hub(hub, file if keeps_settings else None, fresh=True)
    texts, lines = {action: workflow_text(home)} if workflow else {}, list[str]()
    if not keeps_settings:
        texts[file], lines = settings_text(home, file.parent)
    for path in wanted:
        write_text(path, texts[path])
    print_text("\n".join([*lines, *(f"Wrote {path}" for path in wanted)]))
