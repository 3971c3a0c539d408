"""The round to make, and what the hub's configuration takes in it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans
from densitystack.core.errors import InputError, check_choice, warn
from densitystack.core.labels import describe_row, label
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.parsing.columns import FORECAST_ALIASES
from densitystack.forecasts.parsing.labels import category_labels
from densitystack.forecasts.parsing.times import is_date_text, parse_time
from densitystack.hub.config import Allowed, HubConfig, HubRound, ModelTask, OutputRule
from densitystack.hub.deadlines import days_to_submit, time_zone
from densitystack.hub.layouts import Hub
from densitystack.hub.paths import TableFile, table_stem
from densitystack.hub.validation.conformance import hub_tasks, listed_ids, model_task_of

_FEWEST_ROUNDS = 2


class OutOfSeason(InputError):
    """No round has just closed."""


def checked_date(hub: Hub, date: Any) -> Any:
    """Resolve "today", and refuse a date that is no round before any file is read."""
    if isinstance(date, str) and date == "today":
        return latest_closed_round(hub, pd.Timestamp.now(time_zone(hub)).tz_localize(None).normalize())
    if isinstance(date, str) and is_date_text(date.strip()):
        date = label(parse_time(date, "date"))
    if date is not None and (config := rules_at(hub, date)) and all(own.id_column for own in config.rounds):
        config.round(date)
    return date


def rules_at(hub: Hub, date: Any) -> HubConfig | None:
    """The hub's configuration, unless it lists neither this round nor most of those that were held."""
    if hub.config is None or not all(own.id_column for own in hub.config.rounds):
        return hub.config
    listed = {name for own in hub.config.rounds for name in own.ids}
    if label(date) in listed:
        return hub.config
    held = [label(day) in listed for day in hub.round_dates()]
    return None if 2 * sum(held) < len(held) > _FEWEST_ROUNDS else hub.config


def warn_of_unused_rules(hub: Hub, config: HubConfig | None) -> None:
    if hub.config is not None and config is None:
        warn(
            "hub-config/tasks.json lists neither this round nor most of those that were submitted, so its "
            "rules are not applied, and the file takes the members' own form. Bring tasks.json up to date."
        )


def undated_round(hub: Hub, wanted: Any) -> tuple[str, list[Path]] | None:
    """If rounds have names and forecasts no dates: the wanted round, or else the last, and its files."""
    if any(names.REFERENCE_DATE in file.implied for file in hub.files) or not hub.files:
        return None
    if names.REFERENCE_DATE in hub.naming().assign(sorted(hub.task_columns), FORECAST_ALIASES):
        return None
    files: dict[str, list[Path]] = {}
    for file in hub.files:
        name = table_stem(file.path).replace(file.implied[names.MODEL], "").strip(" -_")
        files.setdefault(name, []).append(file.path)
    listed = [name for own in hub.config.rounds for name in own.ids] if hub.config else []
    order = [name for name in listed if name in files] or sorted(files, key=lambda name: (len(name), name))
    chosen = order[-1] if wanted is None else check_choice("date", label(wanted), order)
    return chosen, files[chosen]


def is_of_round(file: TableFile, round_id: str, date: Any) -> bool:
    """A file that is not dated by its round was sent in the week before it."""
    if (day := file.implied.get(names.REFERENCE_DATE)) is None:
        return not file.path.name[:1].isdigit() or round_id in file.path.name
    if file.is_dated_by_round or not isinstance(date, pd.Timestamp):
        return day == round_id
    return 0 <= (date.date() - pd.Timestamp(day).date()).days < 7


def latest_closed_round(hub: Hub, today: pd.Timestamp) -> str:
    """The last round whose deadline's day has ended, unless that is longer ago than rounds are apart."""
    ids = [name for stated in hub.config.rounds for name in stated.ids] if hub.config else []
    days = pd.DatetimeIndex(sorted(set(filter(is_date_text, ids))))
    if days.empty or rules_at(hub, None) is None:
        days = days.union(hub.round_dates())
    allowed = days_to_submit(hub)
    deadlines = {day: day + pd.Timedelta(days=allowed.get(label(day), allowed[""])) for day in days}
    closed = [day for day in days if deadlines[day] < today]
    if not closed:
        raise OutOfSeason(f"No dated round has closed by today, {label(today)}. Name the round with --date.")
    # Files that are dated by the day they were sent lie closer together than their weekly rounds.
    step = days.diff().median() if len(days) > 1 and hub.is_dated_by_round else pd.Timedelta(weeks=1)
    latest = closed[-1]
    if today - deadlines[latest] > step.ceil("D"):
        raise OutOfSeason(
            f"No round has closed lately: the last was {label(latest)}, which was due on "
            f"{label(deadlines[latest])}. If the hub has later rounds, update your copy of it. To make that "
            f"round again, use --date {label(latest)}."
        )
    return label(latest)


def find_round(config: HubConfig, current: Forecasts | None, date: Any) -> tuple[str, HubRound]:
    """The id and the rules of the round."""
    is_listed = any(label(date) in stated.ids for stated in config.rounds)
    if not is_listed and current is not None and (named := named_round(config, current)):
        return named.ids[0], named
    return label(date), config.round(date)


def named_round(config: HubConfig, current: Forecasts) -> HubRound | None:
    """A round that has a name in place of a date is known by the tasks that it takes."""
    for stated in config.rounds:
        if stated.id_column is None and any(task for _, task in by_model_task(current, stated)):
            return stated
    return None


def by_model_task(forecasts: Forecasts, hub_round: HubRound) -> Iterator[tuple[Block, ModelTask | None]]:
    """The blocks, split by the model task that takes them, if any does."""
    tasks = hub_tasks(forecasts, hub_round)
    for block in forecasts.blocks:
        position = model_task_of(tasks, hub_round, block.output_type)[block.task]
        for number in np.unique(position):
            yield block.take(position == number), hub_round.model_tasks[number] if number >= 0 else None


def as_it_was(hub_round: HubRound, current: Forecasts) -> HubRound:
    """Hubs write each season's weeks over the last one's, so an old round's are read from its forecasts."""
    votes: dict[int, Counter[tuple[str, ...]]] = {}
    for block, task in by_model_task(current, hub_round):
        if task and block.kind.sums_to_one and any(target.type == "date" for target in task.targets):
            votes.setdefault(hub_round.model_tasks.index(task), Counter())[tuple(block.ids)] += len(block)
    tasks = list(hub_round.model_tasks)
    for number, counts in votes.items():
        task, (weeks, _) = tasks[number], counts.most_common(1)[0]
        rule = task.output_types["pmf"]
        if (
            rule.ids.values
            and all(map(is_date_text, weeks))
            and not set(weeks) & set(category_labels(rule.ids.labels))
        ):
            outputs = task.output_types | {"pmf": replace(rule, ids=Allowed(weeks))}
            tasks[number] = replace(task, output_types=outputs)
    return replace(hub_round, model_tasks=tuple(tasks))


def warn_of_other_season(stated: HubRound, as_held: HubRound) -> None:
    for listed, task in zip(stated.model_tasks, as_held.model_tasks, strict=True):
        if listed is not task:
            weeks = task.output_types["pmf"].ids.values
            warn(
                f"The hub's configuration now lists another season's dates for {task.targets[0].label!r}. "
                f"The members' dates, {weeks[0]} to {weeks[-1]}, are kept, and today's hub would refuse them."
            )


def allowed_ids(block: Block, rule: OutputRule) -> Booleans:
    """Which of a block's levels, thresholds or categories the hub takes.

    Its validator wants values to rise in the order of its list, where optional ids follow the required ones.
    So optional levels that lie among those can't be given.
    """
    if not rule.ids.values or block.ids.ndim == 2:
        return np.ones(block.values.shape[1], bool)
    place = listed_ids(block, rule)
    is_cut = rule.name != "pmf" and rule.ids.required and not rule.ids.is_rising
    return (place >= 0) & (place < len(rule.ids.required if is_cut else rule.ids.values))


def without_unreadable_rows(forecasts: Forecasts, hub_round: HubRound) -> Forecasts:
    """Before schema 4, hubValidations fails on an optional type at a task whose values are all required."""
    if hub_round.version >= 4:
        return forecasts
    tasks, blocks = hub_tasks(forecasts, hub_round), []
    for block, task in by_model_task(forecasts, hub_round):
        is_core = np.full(
            len(block), task is not None and not task.output_types[block.output_type].is_required
        )
        for name, allowed in task.columns.items() if task else ():
            if allowed.values and name not in (*hub_round.derived_columns, hub_round.id_column):
                is_core &= tasks[name].map(label).isin(map(label, allowed.required)).to_numpy()[block.task]
        if is_core.any():
            warn(
                f"The {block.output_type} forecast of {describe_row(tasks, block.task[is_core][0])} is left "
                "out. Under this hub's schema, its validator fails on an optional type at a required task."
            )
        blocks.append(block.take(~is_core))
    return forecasts.with_blocks(blocks)


def default_output_types(hub_round: HubRound, target: str, sent: tuple[str, ...]) -> list[str]:
    """All that the hub takes for the target. Samples only if it requires them, or no other is `sent`."""
    own = [
        task
        for task in hub_round.model_tasks
        if names.TARGET not in task.columns or target in task.columns[names.TARGET].labels
    ]
    kinds = [
        name
        for task in own
        for name, rule in task.output_types.items()
        if name != "sample" or rule.is_required or len(task.output_types) == 1 or sent == ("sample",)
    ]
    return list(dict.fromkeys(kinds))
