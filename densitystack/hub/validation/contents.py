"""The hub's checks of a submission's columns, rows and values, in the order in which it makes them."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import listing
from densitystack.forecasts import names
from densitystack.forecasts.distinct import number_rows
from densitystack.hub.config import Allowed, HubRound, ModelTask, OutputRule
from densitystack.hub.expectations import NO_ROWS
from densitystack.hub.validation.required import required_problems
from densitystack.hub.validation.samples import sample_problems
from densitystack.hub.validation.submission import (
    ARROW_TYPES,
    Part,
    Problem,
    RefusalError,
    Submission,
)

# That of R's all.equal.
_SUM_TOLERANCE = 1.5e-8
_NO_VALUES = Allowed()


def content_problems(table: Submission, hub_round: HubRound, round_id: str) -> list[Problem]:
    """Every way in which the table breaks the round's rules, up to the first that ends the checking."""
    problems: list[Problem] = []
    try:
        _check_round(table, hub_round, round_id)
        _check_header(table, hub_round)
        problems += _type_problems(table, hub_round)
        parts = _split(table, hub_round)
        problems += _derived_problems(table, hub_round)
        problems += _repeats(table)
        problems += required_problems(table, parts, hub_round)
        for part in parts:
            problems += _value_problems(table, part)
        problems += sample_problems(table, [part for part in parts if part.rule.samples], hub_round)
    except RefusalError as refusal:
        problems.append(refusal.problem)
    return list(dict.fromkeys(problems))


def _check_round(table: Submission, hub_round: HubRound, round_id: str) -> None:
    if hub_round.id_column not in table.columns:
        return
    stated = [text or "NA" for text in table.columns[hub_round.id_column].texts]
    if not stated:
        raise RefusalError("unique_round_id", NO_ROWS)
    if stated != [round_id]:
        raise RefusalError(
            "unique_round_id" if stated[1:] else "match_round_id",
            f"The file's name has the round {round_id}, but its rows have {listing(stated)}.",
        )


def _check_header(table: Submission, hub_round: HubRound) -> None:
    wanted = [*hub_round.task_columns, names.OUTPUT_TYPE, names.OUTPUT_ID, names.VALUE]
    faults = {
        "requires": [name for name in wanted if name not in table.header],
        "does not take": [name for name in table.header if name not in wanted],
    }
    if texts := [f"The hub {verb} the column {listing(own)}." for verb, own in faults.items() if own]:
        raise RefusalError("colnames", " ".join(texts))


def _type_problems(table: Submission, hub_round: HubRound) -> Iterator[Problem]:
    for name, stored in (table.types or {}).items():
        if stored != (wanted := hub_round.types[name]):
            yield Problem("col_types", f"The hub requires {name} to be stored as {wanted}, not as {stored}.")
    wanted = hub_round.types[names.OUTPUT_ID]
    # Any other id must be one that the hub lists.
    if "sample" in table.columns[names.OUTPUT_TYPE].texts and wanted in ARROW_TYPES and not table.types:
        try:
            pa.array(table.columns[names.OUTPUT_ID].texts, pa.string()).cast(ARROW_TYPES[wanted])
        except pa.ArrowInvalid as error:
            raise RefusalError("file_read", f"The hub reads output_type_id as {wanted}. {error}") from error


def _split(table: Submission, hub_round: HubRound) -> list[Part]:
    """The rows that each output type of each model task takes. All must be taken."""
    kinds, ids = table.columns[names.OUTPUT_TYPE], table.columns[names.OUTPUT_ID]
    kind = kinds.codes[table.first]
    taken, parts = np.zeros(len(table), bool), []
    for task in hub_round.model_tasks:
        rules = [(number, task.output_types.get(text or "")) for number, text in enumerate(kinds.texts)]
        if not any(rule for _, rule in rules):
            continue
        places = _places(table, task, hub_round)
        fits = np.all([np.ones(len(kind), bool), *(own >= 0 for own in places.values())], axis=0)
        for number, rule in rules:
            if rule and (own := fits & (kind == number)).any():
                rows = np.flatnonzero(own[table.forecast])
                place = np.zeros(len(rows), int) if rule.samples else ids.places(rule.ids)[ids.codes[rows]]
                rows, place = rows[place >= 0], place[place >= 0]
                taken[rows] = True
                parts += [Part(task, rule, rows, place, places)] if len(rows) else []
    if not taken.all():
        raise RefusalError("valid_vals", _why_refused(table, np.flatnonzero(~taken), hub_round))
    return parts


def _places(table: Submission, task: ModelTask, hub_round: HubRound) -> dict[str, Integers]:
    """For each column that is not derived, the place of each forecast's value in the model task's list."""
    return {
        name: own.places(task.columns.get(name, _NO_VALUES))[own.codes[table.first]]
        for name in hub_round.task_columns
        if name not in hub_round.derived_columns and (own := table.columns[name])
    }


def _why_refused(table: Submission, rows: Integers, hub_round: HubRound) -> str:
    """What is wrong with the first row, by the model task that comes nearest to taking it."""
    row, kind = rows[0], table.text(names.OUTPUT_TYPE, rows[0])
    candidates = []
    for task in hub_round.model_tasks:
        places = _places(table, task, hub_round)
        wrong = {
            name: task.columns.get(name, _NO_VALUES)
            for name, place in places.items()
            if place[table.forecast[row]] < 0
        }
        if (rule := task.output_types.get(kind or "")) is None:
            wrong[names.OUTPUT_TYPE] = Allowed(tuple(task.output_types))
        elif not rule.samples and table.text(names.OUTPUT_ID, row) not in rule.ids.positions:
            wrong[names.OUTPUT_ID] = rule.ids
        candidates.append(wrong)
    wrong = min(candidates, key=lambda own: (names.TARGET in own, len(own)), default={})
    reasons = [_advice(name, table.text(name, row), allowed) for name, allowed in wrong.items()]
    what = " and ".join("output type" if name == names.OUTPUT_TYPE else name for name in wrong)
    start = f"The hub does not take that {what or 'task'} for the {kind} forecast of {table.describe(rows)}."
    return " ".join([start, *reasons])


def _advice(name: str, text: str | None, allowed: Allowed) -> str:
    def plain(own: str) -> object:
        try:
            return round(float(own), 10)
        except ValueError:
            return own.strip(" '").lower()

    taken = [own or "NA" for own in allowed.positions]
    if text is None and "NA" in taken:
        return f"It reads the {name} NA in CSV as missing: submit Parquet."
    if alike := [own for own in taken if plain(own) == plain(text or "NA")]:
        return f"It requires {name} {text!r} to be written exactly as {alike[0]!r}."
    return f"The {name} {(text or 'NA')[:80]!r} is none of {listing(taken, most=5)}."


def _derived_problems(table: Submission, hub_round: HubRound) -> Iterator[Problem]:
    for name in filter(table.columns.__contains__, hub_round.derived_columns):
        listed = [task.columns.get(name, _NO_VALUES).positions for task in hub_round.model_tasks]
        texts = table.columns[name].texts
        if wrong := [text or "NA" for text in texts if not (text and any(text in own for own in listed))]:
            yield Problem("derived_task_id_vals", f"The hub does not take the {name} {listing(wrong)}.")


def _repeats(table: Submission) -> Iterator[Problem]:
    number = number_rows([table.forecast, table.columns[names.OUTPUT_ID].codes], len(table))
    if len(table) and number[-1] != len(table) - 1:
        rows = np.flatnonzero(np.bincount(number)[number] > 1)
        kind, name = (table.text(own, rows[0]) or "NA" for own in (names.OUTPUT_TYPE, names.OUTPUT_ID))
        yield Problem("rows_unique", f"The {kind} {name} is given twice for {table.describe(rows)}.")


def _value_problems(table: Submission, part: Part) -> Iterator[Problem]:
    rule, values, forecast = part.rule, table.values[part.rows], table.forecast[part.rows]
    faults: list[tuple[str, str, Booleans]] = [
        ("value_col_valid", "has a missing value", np.isnan(values)),
        ("value_col_valid", f"is below the minimum {rule.minimum:g}", values < rule.minimum),
        ("value_col_valid", f"is above the maximum {rule.maximum:g}", values > rule.maximum),
    ]
    if rule.value_type == "integer":
        is_broken = (np.abs(values) >= 2**31) | (np.floor(values) < values)
        faults.append(("value_col_valid", "has values that are not whole numbers of 32 bits", is_broken))
    if rule.name in ("quantile", "cdf"):
        has_derived = len(part.places) < len(table.columns) - 2
        task = number_rows(part.places.values(), len(table.first))[forecast] if has_derived else forecast
        faults.append(("value_col_non_desc", _decrease(rule), _falls(values, task, part.place)))
    if rule.name == "pmf":
        is_off = np.abs(np.bincount(forecast, values) - 1) > _SUM_TOLERANCE
        faults.append(("value_col_sum1", f"does not sum to 1, within {_SUM_TOLERANCE:g}", is_off[forecast]))
    for check, fault, is_at in faults:
        if is_at.any():
            yield Problem(check, f"The {rule.name} forecast of {table.describe(part.rows[is_at])} {fault}.")


def _decrease(rule: OutputRule) -> str:
    order = "" if rule.ids.is_rising else " in the order of tasks.json, which lists required ids first"
    return f"has values that decrease{order}. Crossing values must be sorted"


def _falls(values: Floats, forecast: Integers, place: Integers) -> Booleans:
    key = forecast * (int(place.max()) + 1) + place
    order = np.arange(len(key)) if (key[1:] >= key[:-1]).all() else np.argsort(key, kind="stable")
    values, forecast, falls = values[order], forecast[order], np.zeros(len(key), bool)
    falls[order[1:]] = (values[1:] < values[:-1]) & (forecast[1:] == forecast[:-1])
    return falls
