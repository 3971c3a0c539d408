"""One table of forecasts, validated and packed."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError, check_choice, listing
from densitystack.core.labels import describe_row, label, plain_name
from densitystack.core.limits import check_limit
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import distinct_rows, encode, first_rows, group_numbers, number_rows
from densitystack.forecasts.output_types import OUTPUT_TYPES, OutputType
from densitystack.forecasts.output_types.validation import CROSSING, MISSING_DRAWS, validate
from densitystack.forecasts.parsing.categories import in_natural_order
from densitystack.forecasts.parsing.columns import Naming
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.parsing.labels import restore_zeros, type_columns
from densitystack.forecasts.parsing.layouts import as_long_table, constant, split_steps_ahead
from densitystack.forecasts.parsing.nixtla import has_cutoffs
from densitystack.forecasts.parsing.numbers import MISSING, parse_column
from densitystack.forecasts.parsing.outcomes import embedded_observations
from densitystack.forecasts.parsing.times import has_local_offset
from densitystack.forecasts.selection import Selection

LOCAL_TIME = "local time"
_BINARY = {"0", "1", "true", "false", "na"}
_ABOUT_THE_MODEL = ("team", "team_abbr", "model_abbr", "designated_model")


@dataclass(frozen=True)
class Rules:
    """How to read a table. `orders` lists categories from lowest to highest, and `units` has the unit of
    each target's horizon. `encoding` is that of text files."""

    naming: Naming
    selection: Selection = field(default_factory=Selection)
    crossing: str = "sort"
    orders: tuple[tuple[str, ...], ...] = ()
    units: dict[str, str] = field(default_factory=dict)
    encoding: str | None = None

    def __post_init__(self) -> None:
        check_choice("crossing", self.crossing, CROSSING)


def build_forecasts(
    table: pd.DataFrame,
    rules: Rules,
    findings: Findings,
    *,
    implied: Mapping[str, str | pd.Series] | None = None,
    untyped: bool = False,
) -> Forecasts:
    """Validate a table. `merge_forecasts` puts the result, or several, in order.

    `implied` has columns to use where the table lacks them, such as the model that a file's name gives:
    one label, or a column with the table's index. `untyped` says that the cells are text.
    """
    table, roles = as_long_table(table, rules.naming, findings)
    for name, column in {names.MODEL: "model", **(implied or {})}.items():
        if name not in table:
            own = (
                constant(column, len(table)) if isinstance(column, str) else column.reindex(table.index).array
            )
            table = table.assign(**{name: own})

    # A head is a distinct row but for its id and value: there is about one for each forecast.
    heads, head = distinct_rows(
        table.drop(columns=[names.OUTPUT_ID, names.VALUE, names.WEIGHT], errors="ignore")
    )
    outcomes = heads.pop(names.OBSERVATION) if names.OBSERVATION in heads else None
    for name in set(names.TIMES) & set(heads):
        if local := next(
            (v for v in encode(heads[name])[1] if isinstance(v, str) and has_local_offset(v)), ""
        ):
            findings.seen.setdefault(LOCAL_TIME, {})[local] = None
    bare = np.zeros(len(heads), bool) if outcomes is None else _without_forecast(table, heads, head)
    heads, metadata = _set_metadata_aside(_type_heads(heads, bare, findings, untyped=untyped), rules.naming)
    selected = rules.selection.keeps(heads)
    wanted = selected & ~bare
    _check_types(heads[wanted])

    task_table = heads.drop(columns=[names.MODEL, names.OUTPUT_TYPE])
    if outcomes is not None and _are_own_events(task_table, heads[names.MODEL], outcomes):
        task_table = task_table.assign(event=heads[names.MODEL])
        findings.note("Outcomes of 0 or 1 differ by model, so each model forecasts its own event", 1, "event")
    task = group_numbers(task_table)
    model, models = encode(heads[names.MODEL])
    check_limit("models", len(models))
    tasks = task_table.take(first_rows(task)).reset_index(drop=True)
    blocks = _blocks(table, heads, head, (task, model), wanted, rules, findings)
    forecasts = Forecasts(tasks, tuple(models), (), metadata=metadata, original_names=roles)
    forecasts = replace(forecasts, has_cutoffs=has_cutoffs(tasks, roles, rules.naming))
    if outcomes is not None:
        forecasts = replace(
            forecasts, observations=embedded_observations(task_table[selected], outcomes[selected])
        )
    return forecasts.with_blocks(blocks)


def _are_own_events(tasks: pd.DataFrame, models: pd.Series, outcomes: pd.Series) -> bool:
    """A binary event may be set by the forecast, as "above this model's mean" is."""
    if "event" in tasks or not {label(value).lower() for value in encode(outcomes)[1]} <= _BINARY:
        return False
    known = pd.Series(encode(outcomes)[0]).where(outcomes.notna().to_numpy() & (outcomes != "NA").to_numpy())
    task = group_numbers(tasks)
    return known.groupby(task).nunique().max() > known.groupby([task, encode(models)[0]]).nunique().max()


def _without_forecast(table: pd.DataFrame, heads: pd.DataFrame, head: Integers) -> Booleans:
    """The heads with neither a model nor a value, which are there for their outcome alone."""
    codes, models = encode(heads[names.MODEL])
    bare = np.array([*(label(model) in MISSING for model in models), True])[codes]
    if bare.any():
        bare[head[~np.isnan(parse_column(table[names.VALUE]))]] = False
    return bare


def _type_heads(heads: pd.DataFrame, bare: Booleans, findings: Findings, *, untyped: bool) -> pd.DataFrame:
    heads = split_steps_ahead(type_columns(heads, untyped=untyped), findings)
    for name in (names.MODEL, names.OUTPUT_TYPE):
        heads[name] = heads[name].where(~bare) if bare.any() else heads[name]
        if (blank := heads[name].isna() & ~bare).any():
            raise InputError(
                f"Row {heads.index[blank.argmax()]} has no {name}. Fill it in, or remove the row."
            )
    heads[names.OUTPUT_TYPE] = heads[names.OUTPUT_TYPE].str.lower().replace("point", "mean")
    if names.LOCATION in heads:
        heads[names.LOCATION] = restore_zeros(heads[names.LOCATION], of_a_hub=names.TARGET in heads)
    for name in (names.MODEL, names.TARGET, names.OUTPUT_TYPE):
        if name in heads:
            findings.seen.setdefault(name, {}).update(dict.fromkeys(map(label, encode(heads[name])[1])))
    return heads


def _check_types(heads: pd.DataFrame) -> None:
    if (unknown := ~heads[names.OUTPUT_TYPE].isin(list(OUTPUT_TYPES))).any():
        at = unknown.argmax()
        raise InputError(
            f"Row {heads.index[at]} has output_type {heads[names.OUTPUT_TYPE].iloc[at][:60]!r}. "
            f"Choose from {listing(OUTPUT_TYPES)}."
        )


def _set_metadata_aside(heads: pd.DataFrame, naming: Naming) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A column that describes the model would keep different models' forecasts of one task apart."""
    about = [
        name
        for name, column in heads.items()
        if name not in (naming.series or ())
        and (plain_name(name) in _ABOUT_THE_MODEL or (column.dtype.kind == "b" and name.startswith("is_")))
        and column.groupby(heads[names.MODEL]).nunique(dropna=False).max() == 1
    ]
    if not about:
        return heads, None
    return heads.drop(columns=about), heads[[names.MODEL, *about]].drop_duplicates(ignore_index=True)


def _blocks(
    table: pd.DataFrame,
    heads: pd.DataFrame,
    head: Integers,
    keys: tuple[Integers, Integers],
    wanted: np.ndarray,
    rules: Rules,
    findings: Findings,
) -> list[Block]:
    task, model = keys
    kind, kinds = encode(heads[names.OUTPUT_TYPE])
    forecast = number_rows([task, model, kind], len(heads)).astype(np.int32)
    first = first_rows(forecast)
    code, ids = encode(table[names.OUTPUT_ID])
    value = parse_column(table[names.VALUE])
    weight = parse_column(table[names.WEIGHT]) if names.WEIGHT in table else None
    orders = rules.orders
    if getattr(table[names.OUTPUT_ID].dtype, "ordered", False):
        orders = (tuple(map(label, ids)), *orders)

    def describe(number: int, among: Integers | None = None) -> str:
        at = first[number if among is None else among[number]]
        return describe_row(heads.drop(columns=names.OUTPUT_TYPE), at)

    blocks = []
    for number in np.unique(kind[wanted]):
        chosen = wanted & (kind == number)
        rows = slice(None) if chosen.all() else chosen[head]
        cells = Cells(kinds[number], forecast[head[rows]], code[rows], value[rows], ids, describe)
        if weight is not None and cells.kind.has_draws:
            cells = replace(cells, weight=weight[rows])
        elif weight is not None and not np.isnan(weight[rows]).all():
            findings.note(f"Only draws have a {names.WEIGHT}, so others' were left out", 1, cells.output_type)
        for owners, own_ids, values, weights in pack(cells, findings):
            # Adding zero turns -0 into 0, and copies, so that the caller's table is never changed.
            block = Block(
                cells.output_type,
                own_ids,
                task[first[owners]],
                model[first[owners]],
                values + 0.0,
                weights=weights,
            )
            if own_ids.dtype.kind == "O" and own_ids.ndim == 1:
                block = in_natural_order(block, orders)
            blocks.append(validate(block, partial(describe, among=owners), rules.crossing, findings))
    return blocks


@dataclass(frozen=True)
class Cells:
    """The rows of one output type: each one's forecast, position in `ids` (-1 for none), value and weight."""

    output_type: str
    forecast: Integers
    code: Integers
    value: Floats
    ids: pd.Index
    describe: Callable[[int], str]
    weight: Floats | None = None

    @property
    def kind(self) -> OutputType:
        return OUTPUT_TYPES[self.output_type]


def pack(cells: Cells, findings: Findings) -> Iterator[tuple[Integers, NDArray[Any], Floats, Floats | None]]:
    """Yield the forecasts that share their ids, those ids, and a row of values and of weights for each."""
    if cells.kind.has_draws:
        cells = _without_missing_draws(cells, findings)
    ids, column = _columns(cells)
    forecast = cells.forecast
    value = cells.value[:, None] if cells.weight is None else np.column_stack([cells.value, cells.weight])
    key = forecast.astype(np.int64) * len(ids) + column
    if not (key[1:] > key[:-1]).all():
        order = np.argsort(key, kind="stable")
        key, forecast, column, value = key[order], forecast[order], column[order], value[order]
        del order
        if (repeated := np.append(False, key[1:] == key[:-1])).any():
            _check_repeats(cells, forecast, ids[column[repeated]], value, repeated, findings)
            forecast, column, value = forecast[~repeated], column[~repeated], value[~repeated]
    del key
    starts = np.flatnonzero(np.append(True, forecast[1:] != forecast[:-1]))
    widths = np.diff(starts, append=len(forecast))
    check_limit("values in one forecast", widths.max())
    for width in np.unique(widths):
        chosen = widths == width
        rows = slice(None) if chosen.all() else np.repeat(chosen, widths)
        owners, columns = forecast[starts[chosen]], column[rows].reshape(-1, width)
        values, *weights = value[rows].T.reshape(value.shape[1], -1, width)
        if cells.kind.has_draws:
            yield owners, ids[columns], values, weights[0] if weights else None
            continue
        for same in _equal_rows(columns):
            yield owners[same], ids[columns[same][0]], values[same], None


def _without_missing_draws(cells: Cells, findings: Findings) -> Cells:
    """A forecast with no draw at all stays, to be reported as such."""
    if not (missing := np.isnan(cells.value)).any():
        return cells
    missing &= np.isin(cells.forecast, cells.forecast[~missing])
    if missing.any():
        findings.note(MISSING_DRAWS, int(missing.sum()), cells.describe(cells.forecast[missing.argmax()]))
    kept: dict[str, Any] = {
        name: each[~missing] for name, each in vars(cells).items() if isinstance(each, np.ndarray)
    }
    return replace(cells, **kept)


def _equal_rows(columns: Integers) -> list[Any]:
    if (columns == columns[0]).all():
        return [slice(None)]
    as_bytes = np.ascontiguousarray(columns).view(f"V{columns[0].nbytes}").ravel()
    pattern = np.unique(as_bytes, return_inverse=True)[1]
    check_limit("distinct sets of output_type_id", pattern.max() + 1)
    return np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern))[:-1])


def _check_repeats(
    cells: Cells, forecast: Integers, ids: NDArray[Any], value: Floats, repeated: Booleans, findings: Findings
) -> None:
    rows = np.flatnonzero(repeated)
    one, other = value[rows - 1], value[rows]
    differ = (one != other) & ~(np.isnan(one) & np.isnan(other))
    if differ.any():
        at, part = np.argwhere(differ)[0]
        what = "weight of the " * part + cells.output_type + ("" if cells.kind.is_point else f" {ids[at]}")
        raise InputError(
            f"The {what} of {cells.describe(forecast[rows[at]])} is given twice, as {one[at, part]:.15g} and "
            f"{other[at, part]:.15g}. Remove the duplicate, or add the column that tells the two apart."
        )
    findings.note("Rows that repeat another were read once", len(rows), cells.describe(forecast[rows[0]]))


def _columns(cells: Cells) -> tuple[NDArray[Any], Integers]:
    """The distinct ids in order, and each row's position among them."""
    if cells.kind.is_point:
        return np.array([np.nan]), np.zeros(len(cells.code), np.int8)
    used = np.zeros(len(cells.ids) + 1, bool)
    used[cells.code] = True
    parsed = cells.kind.parse_ids(cells.ids[used[:-1]])
    position, ids = pd.factorize(parsed, sort=parsed.dtype.kind == "f")
    if parsed.dtype.kind == "O":
        order = sorted(range(len(ids)), key=lambda at: _counting_order(ids[at]))
        position, ids = np.append(np.argsort(order), -1)[position], ids[order]
    lookup = np.full(len(used), -1, np.min_scalar_type(-len(ids) - 1))
    lookup[:-1][used[:-1]] = position
    column = lookup[cells.code]
    if column.min() < 0:
        raise InputError(
            f"A {cells.output_type} row of {cells.describe(cells.forecast[column.argmin()])} has no "
            "output_type_id. Fill it in, or name its column with columns={'output_type_id': NAME}."
        )
    if cells.kind.has_levels:
        check_limit("quantile levels", len(ids))
        if ids[0] < 0 or ids[-1] > 1:
            at = column.argmin() if ids[0] < 0 else column.argmax()
            raise InputError(
                f"The quantile level {ids[column[at]]:g} of {cells.describe(cells.forecast[at])} "
                "is not between 0 and 1. Write 2.5% as 0.025."
            )
    return ids, column


def _counting_order(text: str) -> tuple[str, str]:
    """Puts s2 before s10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text), text
