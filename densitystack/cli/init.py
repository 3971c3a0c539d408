"""`densitystack init`: write down what is inferred about a hub."""

from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.cli.console import print_text
from densitystack.cli.setting_flags import with_settings
from densitystack.core.errors import InputError
from densitystack.core.files import write_text

_WORKFLOW = Path(".github", "workflows", "densitystack.yml")


@with_settings("encoding")
def run(
    hub: Annotated[Path, typer.Argument(metavar="HUB", help="A hub's folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write there, not to HUB/densitystack.toml.")
    ] = None,
    workflow: Annotated[
        bool, typer.Option("--workflow", help="Also write a GitHub Actions workflow for the hub's week.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace earlier settings or a workflow.")] = False,
    **overrides: Any,
) -> None:
    """Write a hub's settings file: its layout, roles and truth, and how its ensemble is made.

    The method, pool and rounding are those that reproduce the published ensemble in its last three rounds.
    What the hub's files leave open is written there as a question, with a line for each possible answer.
    """
    from densitystack.hub.job.schedule import choose_schedule
    from densitystack.hub.job.workflow import workflow_text
    from densitystack.hub.layouts import open_hub
    from densitystack.hub.settings import SETTINGS_FILE
    from densitystack.hub.survey import Survey

    file, action = out or hub / SETTINGS_FILE, hub / _WORKFLOW
    # A workflow may be added to settings that have been edited.
    keeps_settings = workflow and file.exists() and not force
    for path in [file] * (not keeps_settings) + [action] * workflow:
        if path.exists() and not force:
            raise InputError(f"{path} is there already. Edit it, or replace it with --force.")
    home = open_hub(hub, file if keeps_settings else None, fresh=True, **overrides)
    if not keeps_settings:
        survey = Survey(home, file.parent)
        write_text(file, survey.text())
        print_text("\n".join([*survey.gist(), f"Wrote {file}"]))
    if workflow:
        schedule = choose_schedule(home)
        write_text(action, workflow_text(home, schedule))
        print_text(f"Schedule: {schedule.description}")
        print_text(f"Wrote {action}. Its first lines say what to set in the repository.")
