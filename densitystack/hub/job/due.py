"""What a scheduled run has to make, and the text of its pull request."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.errors import InputError, warn
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.parsing.times import is_date_text
from densitystack.forecasts.teams import BASELINE, MEMBER
from densitystack.hub.job import rounds
from densitystack.hub.job.destination import ROUND
from densitystack.hub.job.workflow import submission_paths
from densitystack.hub.layouts import Hub
from densitystack.hub.settings import USUAL_MIN_MODELS

# GitHub takes 65,536 characters.
_LONGEST_TEXT = 60_000
_TABLES = {
    "targets": (names.TARGET, names.OUTPUT_TYPE, "method", "models", "tasks", "rounding"),
    "left_out": (names.TARGET, names.MODEL, "reason"),
    "models": (names.TARGET, names.OUTPUT_TYPE, names.MODEL, "weight", "tasks", "relative_score"),
}


def what_is_due(hub: Hub, date: str, *, replace: bool) -> dict[str, str]:
    """The `round`, and an entry for each of `baseline`, `ensemble` and `shadows` that is to be made.

    Out of season there is nothing. A hub that has its own baseline keeps it, unless the settings name one.
    """
    try:
        round_id = label(rounds.checked_date(hub, date))
    except rounds.OutOfSeason as reason:
        warn(f"Nothing is due. {reason}")
        return {}
    if not re.fullmatch(r"\w[\w.-]*", round_id):
        raise InputError(f"{round_id!r} can't be part of a file's name. Give a round, or today.")
    day = pd.Timestamp(round_id) if is_date_text(round_id) else round_id
    sent = {file.implied[names.MODEL] for file in hub.files if rounds.is_of_round(file, round_id, day)}
    roles = hub.roles()[1]
    teams = [model for model in sent if roles.get(model, MEMBER) == MEMBER]
    least = min(
        hub.settings.rules(target).min_models or USUAL_MIN_MODELS for target in ("", *hub.settings.targets)
    )
    if date == "today" and len(teams) < least:
        warn(f"Nothing is due. The round {round_id} has files of {len(teams)} models, and needs {least}.")
        return {}
    due = {"round": round_id}
    if not hub.settings.get("shadow_only"):
        baseline, ensemble = submission_paths(hub)
        has_own_baseline = any(roles.get(file.implied[names.MODEL]) == BASELINE for file in hub.files)
        if baseline.parent.name not in sent and (hub.settings.baseline().model_id or not has_own_baseline):
            due["baseline"] = str(baseline).replace(ROUND, round_id)
        if replace or ensemble.parent.name not in sent:
            due["ensemble"] = str(ensemble).replace(ROUND, round_id)
            due["accounts"] = f"{hub.auxiliary_folder.name}/ensemble-accounts"
    if any(table.get("shadow") for table in (hub.settings.get("ensembles") or {}).values()):
        due["shadows"] = "true"
    return due


def accounts_text(hub: Hub, round_id: str) -> str:
    """The round's accounts as Markdown. All that is not ours is indented, where no markup or mention acts."""
    files = sorted(hub.auxiliary_folder.rglob("*-account.json"))
    lines = [line for file in files if file.name.startswith(f"{round_id}-") for line in _account(hub, file)]
    text = "\n".join(f"    {line}".rstrip() for line in "\n".join(lines).splitlines())
    if len(text) > _LONGEST_TEXT:
        text = text[:_LONGEST_TEXT].rpartition("\n")[0] + "\n\nThe rest is in the accounts' files."
    return f"The accounts of this round follow.\n\n{text}" if lines else "This round has no account."


def _account(hub: Hub, file: Path) -> Iterator[str]:
    account: dict[str, Any] = json.loads(file.read_text(encoding="utf-8"))
    yield from [hub.name_of(file.with_suffix(".html")), "", *account["briefing"], ""]
    for note in account["notes"]:
        yield from [f"Warning: {note}", ""]
    for name, columns in _TABLES.items():
        if account[name]:
            table = pd.DataFrame(account[name]).filter(columns)
            yield name.replace("_", " ").capitalize()
            yield from [table.to_string(index=False, na_rep="", float_format="{:.3f}".format), ""]
