"""When a hub's rounds were due, and so where their knowledge ends."""

import datetime
from contextlib import suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from densitystack.core.errors import InputError
from densitystack.forecasts import names
from densitystack.forecasts.parsing.columns import FORECAST_ALIASES
from densitystack.forecasts.parsing.times import is_date_text
from densitystack.forecasts.vintages import DAY
from densitystack.hub.config import HubRound
from densitystack.hub.hub import Hub

TO_MERGE = 2 * DAY
"""How long after a deadline a hub may still be merging that round's files."""
WEEK = 7 * DAY

_ROUND_COLUMNS = (names.REFERENCE_DATE, *FORECAST_ALIASES[names.REFERENCE_DATE])


def knowledge_deadlines(hub: Hub) -> dict[str, int]:
    """The hub's `Forecasts.deadlines`: the setting `cutoff`, or else the deadlines before rounds."""
    if (stated := hub.settings.get("cutoff")) is not None:
        return {"": stated}
    if not hub.is_a_folder:
        return {}
    return {name: min(days, 0) for name, days in days_to_submit(hub).items()}


def days_to_submit(hub: Hub) -> dict[str, int]:
    """The days from each round's date to its deadline. The entry "" is for the rounds that have none.

    Hubs drop past seasons from their configuration, so a round that it lacks is due as its first one is.
    """
    rounds = hub.config.rounds if hub.config else ()
    days = {name: _days_to_submit(stated, name) for stated in rounds for name in _dates_of(stated)}
    relative = [stated for stated in rounds if stated.due.get("relative_to")]
    usual = _days_to_submit(relative[0], "") if relative else 0
    return {"": usual} | {name: count for name, count in days.items() if count != usual}


def deadline_of(day: pd.Timestamp, days_allowed: dict[str, int]) -> pd.Timestamp:
    """A window that stays open for a week after its round is no deadline, and the round's date is."""
    days = days_allowed.get(str(day.date()), days_allowed[""]) * DAY
    return day + days if days < WEEK else day


def time_zone(hub: Hub) -> str:
    """The zone in which the hub counts its days: that of `admin.json`, or else UTC."""
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        return ZoneInfo(str(hub.admin.get("timezone") or "UTC")).key
    return "UTC"


def _dates_of(stated: HubRound) -> list[str]:
    """A round that has a name is dated by its tasks."""
    columns = (task.columns.get(name) for task in stated.model_tasks for name in _ROUND_COLUMNS)
    listed = [text for allowed in columns if allowed for text in allowed.labels]
    return [text for text in stated.ids if is_date_text(text)] or list(filter(is_date_text, listed))


def _days_to_submit(stated: HubRound, day: str) -> int:
    try:
        if stated.due.get("relative_to") or not stated.due:
            return int(stated.due.get("end", 0))
        return (datetime.date.fromisoformat(stated.due["end"]) - datetime.date.fromisoformat(day)).days
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"submissions_due in tasks.json has no end that can be read: {stated.due}. Correct it, or set "
            "`cutoff` in densitystack.toml."
        ) from error
