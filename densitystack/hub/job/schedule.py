"""The hour at which a hub's workflow runs: when the teams' files have usually been merged."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.parsing.times import is_date_text
from densitystack.forecasts.teams import MEMBER
from densitystack.hub.deadlines import days_to_submit, time_zone
from densitystack.hub.layouts import Hub
from densitystack.hub.merge_times import MERGED, merge_times

_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_FEWEST_ROUNDS, _MOST_ROUNDS = 5, 52
_SHARE_COMPLETE = 0.9
_LONGEST_WAIT = 36 * _HOUR
_USUAL_WAIT = 12 * _HOUR
# GitHub delays, and may drop, the runs that are due on the hour.
_MINUTE = 17


@dataclass(frozen=True)
class Schedule:
    cron: str
    description: str


def choose_schedule(hub: Hub) -> Schedule:
    """Weekly, or monthly where the rounds are.

    The wait after the deadline's day covers nine in ten of the rounds whose files were all in within a day
    and a half. Without such a history it is twelve hours.
    """
    listed = [name for stated in hub.config.rounds for name in stated.ids] if hub.config else []
    days = pd.DatetimeIndex(sorted(set(filter(is_date_text, listed))))
    days = hub.round_dates() if days.empty else days
    if days.empty:
        return Schedule(
            f"{_MINUTE} 12 * * 1", f"Mondays at 12:{_MINUTE} UTC, since the rounds have no dates."
        )
    allowed = days_to_submit(hub)

    def closing(day: pd.Timestamp) -> pd.Timestamp:
        """The end of the deadline's day in UTC, by the hub's winter time, so that it is never too early."""
        year = [pd.Timestamp(day.year, month, 15).tz_localize(time_zone(hub)) for month in (1, 7)]
        offset = min(pd.Timedelta(each.utcoffset() or 0) for each in year)
        return day + (allowed.get(label(day), allowed[""]) + 1) * _DAY - offset

    last = _last_merges(hub)
    waits = pd.Series(
        [time - closing(day) for day, time in zip(last.index, last, strict=True)], dtype="m8[us]"
    )
    usual = waits[waits <= _LONGEST_WAIT]
    if len(usual) >= _FEWEST_ROUNDS:
        wait = max(pd.Timedelta(np.quantile(usual.to_numpy(), _SHARE_COMPLETE, method="higher")), 0 * _HOUR)
    else:
        wait = _USUAL_WAIT
    start = (closing(days[-1]) + wait).ceil("h") + pd.Timedelta(minutes=_MINUTE)
    complete = int((waits < start - closing(days[-1])).sum())
    reason = (
        f"By then every team's file had been merged in {complete} of the last {len(waits)} rounds."
        if len(usual) >= _FEWEST_ROUNDS
        else "That is half a day after the deadline's day, since git shows too few rounds to go by."
    )
    if len(days) > 1 and 28 <= (days[-1] - days[-2]).days <= 31 and days[-1].weekday() != days[-2].weekday():
        # A day that February lacks would skip a round, and an earlier one would come before the deadline.
        day = start.day if start.day <= 28 else 1
        when, cron = f"Day {day} of each month", f"{day} * *"
    else:
        when, cron = f"{start.day_name()}s", f"* * {start.isoweekday() % 7}"
    return Schedule(f"{start.minute} {start.hour} {cron}", f"{when} at {start:%H:%M} UTC. {reason}")


def _last_merges(hub: Hub) -> pd.Series:
    """When the last team's file of each recent round was merged."""
    merges, roles = merge_times(hub), hub.roles()[1]
    teams = merges[merges[names.MODEL].map(lambda model: roles.get(model, MEMBER)) == MEMBER]
    return teams.groupby(names.REFERENCE_DATE)[MERGED].max().tail(_MOST_ROUNDS)
