"""Whether models agree on the date at which a horizon ends. A hub's list of dates can't tell."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import first_rows, group_numbers
from densitystack.hub.validation.submission import ERROR, WARNING, Problem

COLUMNS = (names.TARGET, names.REFERENCE_DATE, names.HORIZON, names.TARGET_DATE)
_DAYS_IN = {"day": 1, "week": 7}


class Dating(NamedTuple):
    """The date that one model gives to a horizon."""

    model: str
    target: str
    start: str
    horizon: str
    end: str


def datings(forecasts: Forecasts) -> list[Dating]:
    if not set(COLUMNS[1:]) <= set(forecasts.tasks) or not len(forecasts):
        return []
    tasks = forecasts.tasks.filter(COLUMNS)
    number = group_numbers(tasks)
    distinct = tasks.take(first_rows(number)).reindex(columns=COLUMNS, fill_value="")
    texts = [None if pd.isna(list(row)).any() else list(map(label, row)) for row in distinct.to_numpy(object)]
    keys = pd.unique(np.concatenate([b.model * len(texts) + number[b.task] for b in forecasts.blocks]))
    pairs = (divmod(key, len(texts)) for key in keys.tolist())
    return [Dating(forecasts.models[model], *row) for model, own in pairs if (row := texts[own])]


def disputed(every: Iterable[Dating]) -> dict[Dating, Problem]:
    """An error where more models give the horizon another date, and a warning where as many do.

    The horizons that most models give are decided first, and an outvoted model has no vote on the rest.
    """
    votes: dict[tuple[str, ...], list[Dating]] = defaultdict(list)
    for own in dict.fromkeys(every):
        votes[own[1:4]].append(own)
    problems = {}
    outvoted: set[tuple[str, ...]] = set()
    for _, cast in sorted(votes.items(), key=lambda item: (-len(item[1]), item[0])):
        counts = Counter(own.end for own in cast if own[:3] not in outvoted)
        # A model that gives a horizon several dates, as by location, takes no side.
        several = len({own.model for own in cast}) < len(cast)
        for own in (own for own in cast if counts.keys() - {own.end}):
            end, count = max(
                ((end, n) for end, n in counts.items() if end != own.end), key=lambda pair: pair[1]
            )
            if count > counts[own.end] or (count == counts[own.end] and not several):
                of_target = f" of {own.target!r}" if own.target else ""
                text = (
                    f"{own.model} ends horizon {own.horizon}{of_target} from {own.start} on {own.end}, where "
                    f"{count} other model{'s' * (count > 1)} end{'s' * (count == 1)} it on {end}."
                )
                problems[own] = Problem("", text, ERROR if count > counts[own.end] else WARNING)
                if problems[own].severity == ERROR:
                    outvoted.add(own[:3])
    return problems


def uneven(own: Iterable[Dating], units: Mapping[str, str]) -> Iterator[Problem]:
    """Hubs count the first horizon in different ways, but each horizon is one step after the last."""
    offsets: dict[tuple[str, ...], dict[Dating, float]] = defaultdict(dict)
    for dating in own:
        if days := _DAYS_IN.get(units.get(dating.target, "")):
            with suppress(ValueError):
                lead = datetime.date.fromisoformat(dating.end) - datetime.date.fromisoformat(dating.start)
                offsets[dating[:3]][dating] = lead.days - days * float(dating.horizon)
    for each in offsets.values():
        usual = Counter(each.values()).most_common(1)[0][0]
        for dating in [dating for dating, offset in each.items() if offset != usual][:1]:
            place = f"horizon={dating.horizon}, {names.TARGET_DATE}={dating.end}"
            yield Problem("", f"The target date disagrees with the horizon for {place}.", WARNING)
