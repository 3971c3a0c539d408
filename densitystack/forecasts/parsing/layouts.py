"""Other layouts of a table of forecasts, reshaped to the hubverse's."""

import re
from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing, suggestion
from densitystack.core.labels import find_column, label, plain_name
from densitystack.core.limits import check_limit
from densitystack.forecasts import names
from densitystack.forecasts.distinct import encode, map_distinct
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.forecasts.output_types.validation import MISSING_DRAWS
from densitystack.forecasts.parsing.autogluon import ITEM, from_autogluon
from densitystack.forecasts.parsing.columns import (
    FORECAST_ALIASES,
    IGNORE,
    LABEL,
    LEVEL,
    SAMPLE,
    SERIES_ID,
    Naming,
    rename_roles,
    tidy_table,
)
from densitystack.forecasts.parsing.fable import from_fable
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.parsing.labels import text_index
from densitystack.forecasts.parsing.leftovers import (
    draw_columns,
    interval_levels,
    is_draw_number,
    is_weight,
    refuse_unclear,
    with_numbered_draws,
    with_weights,
)
from densitystack.forecasts.parsing.nixtla import Meaning, has_model_parts, model_meanings, with_horizons
from densitystack.forecasts.parsing.numbers import MISSING, is_number, parse_column
from densitystack.forecasts.parsing.parameters import as_parameter_rows
from densitystack.forecasts.parsing.point_models import unlike_forecasts
from densitystack.forecasts.parsing.wide import CUTOFF

CONVERTERS = (from_fable, from_autogluon)
_ID_TYPES = {LEVEL: "quantile", SAMPLE: "sample", LABEL: "pmf"}
_CALENDAR = ("year", "quarter", "month", "week", "day", "hour", "period", "time", "t", "step", "lead")
_POINTS = {"mean": "mean", "median": "median", "point": "mean", "point_forecast": "mean"}
_LEVEL_NAME = re.compile(r"(?:(q|p|quantile|percentile)|x)?[_ ]?(\d{0,3}[.,]?\d{1,17}) ?(%?)", re.IGNORECASE)
_STEPS_AHEAD = re.compile(r"(-?\d{1,6}) (wk|day) ahead (.+)")


def as_long_table(
    table: pd.DataFrame, naming: Naming, findings: Findings
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table with `output_type`, `output_type_id` and `value`, and the name that each role had."""
    table = tidy_table(table, naming)
    roles = naming.assign(list(table.columns), FORECAST_ALIASES, optional=[names.OBSERVATION])
    for role, common_word, fits in (
        (names.OUTPUT_TYPE, "type", _holds_types),
        (names.OBSERVATION, "outcome", _holds_numbers),
    ):
        if (
            roles.get(role, "").lower() == common_word
            and role not in naming.given
            and not fits(table[roles[role]])
        ):
            del roles[role]
    table = _renamed(table, roles, naming)
    if names.LOCATION in table and "location_name" not in (naming.series or ()):
        table = table.drop(columns=[name for name in table if plain_name(name) == "location_name"])
    series = {find_column(name, table.columns) for name in naming.series or ()}
    spare = [name for name in table.columns if name not in roles and name not in series]
    has_ds = plain_name(roles.get(names.TARGET_DATE, "")) == "ds"
    is_statsforecast = has_ds or (SERIES_ID in table and has_model_parts(spare))
    if is_statsforecast:
        spare = [name for name in spare if name != SERIES_ID]
        if (names.VALUE not in table or names.REFERENCE_DATE in table) and names.TARGET_DATE in table:
            keys = [name for name in table if name in (*series, SERIES_ID, names.LOCATION, names.TARGET)]
            table = with_horizons(table, keys)
    long = _with_output_columns(_lengthened(table, spare, naming, findings, is_statsforecast))
    return with_weights(long, spare, findings), roles


def _renamed(table: pd.DataFrame, roles: dict[str, str], naming: Naming) -> pd.DataFrame:
    """Columns by their roles. Another library's layout adds to `roles`, and its horizons are counted."""
    readers = () if names.VALUE in roles else CONVERTERS
    converted = next(filter(None, (read(table, roles) for read in readers)), None)
    if converted is None:
        return rename_roles(table, roles)
    table = converted.table
    for role, name in (converted.roles | {names.REFERENCE_DATE: CUTOFF}).items():
        if name in table and name not in (*roles.values(), *(naming.series or ())):
            roles.setdefault(role, name)
    role_of = {name: role for role, name in roles.items()}
    table = rename_roles(table, roles)
    if names.TARGET_DATE not in table or naming.given.keys() & set(names.TIMES):
        return table
    keys = [role_of.get(name, name) for name in converted.keys]
    table = with_horizons(table, [name for name in keys if name not in (*names.TIMES, names.OBSERVATION)])
    return table.drop(columns=converted.fold, errors="ignore") if names.REFERENCE_DATE in table else table


def _lengthened(
    table: pd.DataFrame, spare: list[str], naming: Naming, findings: Findings, is_statsforecast: bool
) -> pd.DataFrame:
    """A row for each value, by whichever layout the spare columns show."""
    if names.VALUE in table and _has_ids(table):
        if spare and not _fills_ids(table):
            refuse_unclear(
                [name for name in spare if _holds_numbers(table[name]) and table[name].notna().any()]
            )
        return table
    numeric = [name for name in spare if plain_name(name) not in _CALENDAR and _holds_numbers(table[name])]
    if any(map(is_draw_number, spare)) or _fills_ids(table):
        numeric = [name for name in numeric if not is_weight(name)]
    if names.VALUE not in table and len(given := naming.given.get(names.MODEL, [])) > 1:
        return _model_rows(table, _given_models(given, spare), spare, findings)
    if not {names.VALUE, names.MODEL} & set(table) and has_model_parts(numeric):
        meanings = model_meanings(numeric, findings)
        with_parts = {meaning.model for name, meaning in meanings.items() if has_model_parts([name])}
        if not is_statsforecast and any(meaning.model not in with_parts for meaning in meanings.values()):
            _ask_for_models(list(dict.fromkeys(str(meaning.model) for meaning in meanings.values())))
        _refuse_unlike_forecasts(table, meanings)
        return _stacked(table, meanings)
    levels = _level_columns(spare) | (ends := interval_levels(numeric))
    meanings = {name: Meaning(None, "quantile", level) for name, level in levels.items()}
    draws = draw_columns(table, numeric)
    if not (levels or draws or _fills_ids(table)):
        parameters = as_parameter_rows(table, spare, numeric, findings)
        if parameters is not None:
            return parameters
    if draws:
        if (blank := table[draws].isna().to_numpy()).any():
            findings.note(MISSING_DRAWS, int(blank.sum()), f"row {table.index[blank.any(axis=1).argmax()]}")
        meanings = {name: Meaning(None, "sample", number) for number, name in enumerate(draws, 1)}
        findings.note("Columns were read as the draws of one forecast", 1, listing(draws, most=3))
    refuse_unclear([name for name in numeric if name not in meanings])
    if names.VALUE in table and len(meanings) < 2:
        return with_numbered_draws(table, spare, findings)
    points = {name: Meaning(None, _POINTS[plain_name(name)]) for name in spare if plain_name(name) in _POINTS}
    if meanings or (points and (names.MODEL in table or ITEM in table)):
        points |= {names.VALUE: Meaning(None, "mean")} if names.VALUE in table else {}
        # The centre of an interval completes its quantiles.
        centre = min(points, key=lambda name: points[name].output_type != "median", default=None)
        if ends and centre and 0.5 not in levels.values():
            points[centre] = Meaning(None, "quantile", 0.5)
            # The column of values no longer has the name that its author gave it.
            example = f"between {listing(ends, most=2)}" if centre == names.VALUE else centre
            findings.note(
                "Beside the ends of intervals, the point forecast was read as the median", 1, example
            )
        return _stacked(table, meanings | points)
    numeric = [name for name in numeric if not is_draw_number(name)]
    if names.MODEL in table or len(numeric) < (1 if is_statsforecast and SERIES_ID in table else 2):
        raise InputError(
            f"There is no column 'value' among {listing(table.columns, most=12)}. "
            "Say which holds the forecasts, with columns={'value': NAME} or --column value=NAME."
        )
    if not is_statsforecast:
        _ask_for_models(numeric)
    findings.note("With no column 'value', each column of numbers was read as a model", 1, listing(numeric))
    meanings = {name: Meaning(name, "") for name in numeric}
    _refuse_unlike_forecasts(table, meanings)
    return _model_rows(table, meanings, spare, findings)


def _refuse_unlike_forecasts(table: pd.DataFrame, meanings: Mapping[str, Meaning]) -> None:
    if unlike := unlike_forecasts(table, meanings):
        raise InputError(
            f"The values of {listing(unlike)} don't look like forecasts beside the other columns. Drop what "
            "is no model, or name the models, with columns={'model_id': [NAME, NAME]} or --column "
            "model_id=NAME for each."
        )


def _ask_for_models(candidates: list[str]) -> NoReturn:
    raise InputError(
        f"There is no column 'value', and {listing(candidates, most=12)} may be models or not. Name the "
        "models, with columns={'model_id': [NAME, NAME]} or --column model_id=NAME for each. If one column "
        "holds all the forecasts, say columns={'value': NAME} or --column value=NAME."
    )


def _model_rows(
    table: pd.DataFrame, meanings: Mapping[str, Meaning], spare: list[str], findings: Findings
) -> pd.DataFrame:
    long = _stacked(table, meanings)
    if _has_ids(long):
        return long
    return with_numbered_draws(long, [name for name in spare if name in long], findings)


def _has_ids(table: pd.DataFrame) -> bool:
    return (names.OUTPUT_TYPE in table and len(_level_columns(table.columns)) < 2) or _fills_ids(table)


def _fills_ids(table: pd.DataFrame) -> bool:
    ids = (
        value for name in (names.OUTPUT_ID, *_ID_TYPES) if name in table for value in encode(table[name])[1]
    )
    return any(label(value) not in MISSING for value in ids)


def split_steps_ahead(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Read the US COVID-19 Hub's target "2 wk ahead inc death" as horizon 2 of "wk inc death"."""
    if names.TARGET not in table or names.HORIZON in table:
        return table
    parts = {target: _STEPS_AHEAD.fullmatch(target) for target in table[names.TARGET].dropna().unique()}
    steps = {target: match for target, match in parts.items() if match}
    if not steps:
        return table

    def horizons(targets: pd.Index) -> pd.Index:
        return pd.Index([int(steps[target][1]) if target in steps else None for target in targets])

    def stems(targets: pd.Index) -> pd.Index:
        return text_index(steps[t].expand(r"\2 \3") if t in steps else t for t in targets)

    column = table[names.TARGET]
    table = table.assign(**{names.TARGET: map_distinct(column, stems)})
    table.insert(table.columns.get_loc(names.TARGET) + 1, names.HORIZON, map_distinct(column, horizons))
    return (
        _in_weekly_rounds(table, findings)
        if {names.REFERENCE_DATE, names.TARGET_DATE} <= set(table)
        else table
    )


def _in_weekly_rounds(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Date each forecast by its round's Monday: that hub's teams sent theirs from Tuesday to Monday."""
    made = table[names.REFERENCE_DATE]
    weekly = table[names.TARGET].str.startswith("wk ", na=False).astype(bool)
    if made.dtype.kind != "M" or made.dtype != table[names.TARGET_DATE].dtype:
        return table
    monday = made + pd.to_timedelta((7 - made.dt.day_of_week) % 7, unit="D")
    # Other hubs name their targets alike, and count the horizon from the day of the forecast.
    saturday = monday + pd.to_timedelta(7 * table[names.HORIZON].astype(float) - 2, unit="D")
    moved = weekly & (made != monday) & (saturday == table[names.TARGET_DATE])
    if moved.any():
        findings.note(
            "Forecasts were dated by their round's Monday", int(moved.sum()), label(made[moved].iloc[0])
        )
    return table.assign(**{names.REFERENCE_DATE: made.where(~moved, monday.astype(made.dtype))})


def constant(value: str, length: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(length, np.int8), [value])


def _holds_types(column: pd.Series) -> bool:
    return any(label(value).lower() in (*OUTPUT_TYPES, "point") for value in encode(column)[1])


def _with_output_columns(table: pd.DataFrame) -> pd.DataFrame:
    ids = [name for name in (names.OUTPUT_ID, *_ID_TYPES) if name in table]
    if len(ids) > 1:
        raise InputError(f"The table has both {ids[0]!r} and {ids[1]!r}. Keep one of them.")
    if not ids:
        table = table.assign(**{names.OUTPUT_ID: np.nan})
    elif ids != [names.OUTPUT_ID]:
        table = table.rename(columns={ids[0]: names.OUTPUT_ID})
    if names.OUTPUT_TYPE in table:
        return table
    codes, values = encode(table[names.OUTPUT_ID])
    is_point = np.array([*(label(value) in MISSING for value in values), True])
    if is_point[codes].all():
        return table.assign(**{names.OUTPUT_TYPE: constant("mean", len(table))})
    if (
        is_point[codes].any()
        and (lacking := is_point[codes] & ~np.isnan(parse_column(table[names.VALUE]))).any()
    ):
        raise InputError(
            f"Row {table.index[lacking.argmax()]} has no {ids[0]}, though other rows have. "
            "Fill it in, or if it is a point forecast, add a column output_type that says so."
        )
    return table.assign(**{names.OUTPUT_TYPE: constant(_ID_TYPES.get(ids[0], "quantile"), len(table))})


def _level_columns(header: Sequence[str]) -> dict[str, float]:
    """The level that each name such as q0.025, p10, q975 or 90% stands for."""
    found = {name: match for name in header if (match := _LEVEL_NAME.fullmatch(name))}
    digits = {name: match[2].replace(",", ".") for name, match in found.items()}
    numbers = sorted(map(float, digits.values()))
    largest, is_percent = max(numbers, default=0), any(match[3] for match in found.values())
    if largest <= 1 and not is_percent and any("." in text for text in digits.values()):
        return {name: float(text) for name, text in digits.items()}
    # Forecasters may be numbered too, as 407 and 420 or as p1 to p12.
    is_counted = len(numbers) < 99 and numbers == list(range(1, len(numbers) + 1))
    if not is_percent and (is_counted or not all(match[1] for match in found.values())):
        return {}
    if is_percent or 10 <= largest <= 100:
        return {name: float(text) / 100 for name, text in digits.items()}
    if largest > 100 and all(text.isdigit() and len(text) in (2, 3) for text in digits.values()):
        return {name: float(f"0.{text}") for name, text in digits.items()}
    return {}


def _stacked(table: pd.DataFrame, meanings: Mapping[str, Meaning]) -> pd.DataFrame:
    """A row for each filled cell of these columns. What a meaning leaves empty, the table itself says."""
    check_limit("rows", len(table) * len(meanings))
    cells = np.column_stack([parse_column(table[name]) for name in meanings])
    used = [column for column, own in enumerate(meanings.values()) if own.output_type != IGNORE]
    rows, which = np.nonzero(~np.isnan(cells[:, used]))
    long = {
        name: pd.Categorical.from_codes(*encode(column)).take(rows)
        for name, column in table.drop(columns=list(meanings)).items()
    }
    models, kinds, ids = zip(*(list(meanings.values())[column] for column in used), strict=True)
    long[names.VALUE] = cells[:, used][rows, which]
    if all(models):
        long[names.MODEL] = pd.Categorical(models, list(dict.fromkeys(models))).take(which)
    if all(kinds):
        long |= {names.OUTPUT_TYPE: pd.Categorical(kinds).take(which), names.OUTPUT_ID: np.array(ids)[which]}
    return pd.DataFrame(long, index=table.index[rows])


def _given_models(given: list[str], spare: list[str]) -> dict[str, Meaning]:
    """The columns of the models that the user named, with their intervals if they have any."""
    models = [find_column(name, spare) or name for name in given]
    parts = model_meanings([name for name in spare if has_model_parts([name]) or name in models], Findings())
    if absent := [name for name in models if name not in {own.model for own in parts.values()}]:
        raise InputError(f"There is no column {absent[0]!r} in the table. {suggestion(absent[0], spare)}")
    if not has_model_parts(spare):
        return {name: Meaning(name, "") for name in models}
    others = {own.model for own in parts.values()} - set(models)
    left_out = {name: Meaning(name, IGNORE) for name in spare if name in others}
    return left_out | {
        name: own if own.model in models else Meaning(name, IGNORE) for name, own in parts.items()
    }


def _holds_numbers(column: pd.Series) -> bool:
    values = encode(column)[1]
    if values.dtype.kind not in "OU":
        return values.dtype.kind in "iuf"
    texts = [text for value in values[:1000] if (text := label(value)) not in MISSING]
    # One slip in a model's column should be reported, and not make the column a task.
    return 2 * sum(is_number(text) for text in texts) > len(texts) or not texts
