"""Weights as users give them (by model, in a table, or as a stacking fit), matched to forecasts."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_number
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, check_columns, listing, suggestion
from densitystack.core.labels import describe_row
from densitystack.core.tables import as_pandas
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.parsing.columns import find_column
from densitystack.forecasts.parsing.labels import convert_like, label
from densitystack.forecasts.parsing.numbers import is_number, parse_numbers, snap_levels

WEIGHT = "weight"


@runtime_checkable
class Fit(Protocol):
    """What `fit_stack` and `load_fit` return."""

    @property
    def models(self) -> Sequence[str]: ...

    def weights(self, data: pd.DataFrame, /) -> pd.DataFrame: ...


Weights: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame | Fit | None


def weight_table(
    forecasts: Forecasts,
    weights: Weights,
    covariates: pd.DataFrame | None = None,
    model_map: Mapping[str, str] | None = None,
) -> pd.DataFrame | None:
    """`model_id`, the columns by which the weights vary, and `weight`. None stands for equal weights."""
    weights, covariates = as_pandas(weights), as_pandas(covariates)
    if not isinstance(weights, pd.DataFrame | pd.Series) and isinstance(weights, Fit):
        return _fitted_weights(forecasts, weights, covariates, model_map)
    if covariates is not None or model_map is not None:
        raise InputError("covariates and model_map go with a stacking fit, which must be given as weights.")
    if weights is None:
        return None
    if isinstance(weights, Mapping | pd.Series):
        pairs = [(label(m), check_number(f"The weight of {m!r}", w, at_least=0)) for m, w in weights.items()]
        weights = pd.DataFrame(pairs, columns=[names.MODEL, WEIGHT])
    if not isinstance(weights, pd.DataFrame):
        raise InputError(
            "weights must name the models, as in {'a': 2, 'b': 1}, or be a table with model_id and weight, "
            f"or a stacking fit; got {type(weights).__name__}."
        )
    return _checked_table(forecasts, weights)


def row_weights(forecasts: Forecasts, block: Block, table: pd.DataFrame | None) -> Floats | None:
    """The weight of each row of a block, or of each of its values if weights differ by output_type_id."""
    if table is None:
        return None
    labels = forecasts.labels(block).assign(**{names.OUTPUT_TYPE: block.output_type})
    keys = [column for column in table if column not in (WEIGHT, names.OUTPUT_ID)]
    wanted, given = _shared_numbers(labels[keys], table[keys])
    ids = table.get(names.OUTPUT_ID, pd.Series(None, table.index, object))
    is_general = ids.isna().to_numpy()
    known = np.full(max(wanted.max(), given.max(initial=0)) + 1, np.nan)
    known[given[is_general]] = table[WEIGHT][is_general]
    weights = known[wanted]
    if not is_general.all():
        weights = _by_id(block, weights, wanted, given[~is_general], table[~is_general])
    if len(unmatched := np.argwhere(np.isnan(weights))):
        row, *column = unmatched[0]
        where = f", as in {describe_row(labels[keys], row)}" if len(keys) > 1 or column else ""
        where += f", {names.OUTPUT_ID}={_id_at(block, row, column[0])}" if column else ""
        raise InputError(
            f"There is no weight for {listing(labels[names.MODEL].iloc[unmatched[:, 0]].unique())}{where}. "
            "Give each model a weight, 0 to leave it out."
        )
    unweighted = block.by_task.max(weights) == 0
    if weights.ndim == 2:
        unweighted &= block.by_task.max(~np.isnan(block.values))
    if unweighted.any():
        position, *column = np.argwhere(unweighted)[0]
        where = f" at {_id_at(block, block.starts[position], column[0])}" if column else ""
        task = describe_row(forecasts.tasks, block.tasks[position])
        raise InputError(
            f"All the models of the task {task} have weight 0{where}. Give one of them a weight."
        )
    return weights


def _by_id(block: Block, general: Floats, wanted: Integers, given: Integers, table: pd.DataFrame) -> Floats:
    """A weight for each value of the block, or for each row where they don't differ within any."""
    codes, spelled = pd.factorize(block.ids.ravel())
    column = pd.Index(_id_labels(pd.Series(spelled))).get_indexer(table[names.OUTPUT_ID])
    used = (column >= 0) & np.isin(given, wanted)
    if not used.any():
        return general
    width = len(spelled) + 1
    cells = (wanted[:, None] * width + codes.reshape(block.ids.shape) + 1).ravel()
    rows = pd.Index(given[used] * width + column[used] + 1).get_indexer(cells).reshape(block.values.shape)
    weights = np.where(rows >= 0, table[WEIGHT].to_numpy()[used][rows], general[:, None])
    absent = np.isnan(block.values)
    least, most = (np.where(absent, far, weights) for far in (np.inf, -np.inf))
    if (least.min(axis=1) == most.max(axis=1)).all():
        return most.max(axis=1)
    return np.where(absent & np.isnan(weights), 0, weights)


def _id_at(block: Block, row: int, column: int) -> str:
    return label(np.broadcast_to(block.ids, block.values.shape)[row, column])


def _id_labels(ids: pd.Series) -> pd.Series:
    """One spelling for 0.5, 0.50 and "0,5", and None for a blank."""

    def spell(value: object) -> str | None:
        if pd.isna(value) or (text := label(value)) in ("", "NA"):
            return None
        return (
            label(snap_levels(parse_numbers(pd.Index([text]), names.OUTPUT_ID))[0])
            if is_number(text)
            else text
        )

    spellings = {value: spell(value) for value in ids.dropna().unique()}
    return ids.astype(object).map(spellings).astype(object)


def _checked_table(forecasts: Forecasts, given: pd.DataFrame) -> pd.DataFrame:
    varying = (*forecasts.tasks, names.OUTPUT_TYPE, names.OUTPUT_ID)
    roles = (names.MODEL, names.OUTPUT_TYPE, names.OUTPUT_ID, WEIGHT)
    given = _in_task_terms(forecasts, given, "the weights", *roles)
    check_columns([names.MODEL, WEIGHT], given.columns, "the weights")
    if given[names.MODEL].isna().any():
        raise InputError("A row of the weights has no model_id. Fill it in, or remove the row.")
    keys = [column for column in given if column in varying and column != WEIGHT]
    table = given[keys].assign(**{names.MODEL: given[names.MODEL].map(label).astype(object)})
    if names.OUTPUT_ID in table:
        table[names.OUTPUT_ID] = _id_labels(table[names.OUTPUT_ID])
    weights = np.asarray(parse_numbers(pd.Index(given[WEIGHT]), WEIGHT), dtype=float)
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        row = int(bad.argmax())
        raise InputError(
            f"Weights must be finite and not negative; got {weights[row]:g} for {describe_row(table, row)}."
        )
    if (repeated := table.duplicated()).any():
        raise InputError(
            f"There are several weights for {describe_row(table, int(repeated.argmax()))}. Weights may "
            f"vary by {listing([names.MODEL, *varying])}, and by nothing else."
        )
    return table.assign(**{WEIGHT: weights})


def _fitted_weights(
    forecasts: Forecasts, fit: Fit, covariates: pd.DataFrame | None, model_map: Mapping[str, str] | None
) -> pd.DataFrame:
    models = _mapped_models(list(fit.models), model_map)
    if unknown := [model for model in forecasts.models if model not in models]:
        raise InputError(
            f"The fit has no weight for {listing(unknown)}; its models are {listing(models)}. Say which "
            "score column is which model with model_map={COLUMN: MODEL}, or leave the other models out."
        )
    tasks = forecasts.tasks
    data = tasks if covariates is None else _with_covariates(forecasts, covariates)
    # The fit may have been trained on the columns' first names.
    first_names = {name: data[role] for role, name in forecasts.original_names.items() if role in tasks}
    shares = fit.weights(
        data.assign(**{name: column for name, column in first_names.items() if name not in data})
    )
    if (unweighted := shares.isna().any(axis=1).to_numpy()).any():
        task = describe_row(tasks, int(unweighted.argmax()))
        raise InputError(f"A covariate of the fit is missing for the task {task}. Fill it in.")
    table = tasks.take(np.repeat(np.arange(len(tasks)), len(models))).reset_index(drop=True)
    table[names.MODEL] = np.tile(np.array(models, dtype=object), len(tasks))
    return table.assign(**{WEIGHT: shares[list(fit.models)].to_numpy(float).ravel()})


def _mapped_models(columns: list[str], model_map: Any) -> list[str]:
    if model_map is None:
        return columns
    if not isinstance(model_map, Mapping | pd.Series):
        raise InputError(f"model_map must map the fit's score columns to model names; got {model_map!r}.")
    for column in dict(model_map):
        if column not in columns:
            raise InputError(f"The fit has no score column {column!r}. {suggestion(column, columns)}")
    models = [label(model_map.get(column, column)) for column in columns]
    if len(set(models)) < len(models):
        raise InputError("model_map gives two of the fit's score columns the same model.")
    return models


def _with_covariates(forecasts: Forecasts, covariates: pd.DataFrame) -> pd.DataFrame:
    """The tasks, joined to their covariates by the columns that both have."""
    if not isinstance(covariates, pd.DataFrame):
        raise InputError(f"covariates must be a table; got {type(covariates).__name__}.")
    tasks = forecasts.tasks
    covariates = _in_task_terms(forecasts, covariates, "the covariates").drop_duplicates()
    keys = [column for column in covariates if column in tasks]
    if len(covariates) > 1 and (not keys or covariates.duplicated(keys).any()):
        raise InputError(
            f"The covariates have several rows for one task. Add the task columns that tell them apart, "
            f"from {listing(tasks.columns)}."
        )
    wanted, given = _shared_numbers(tasks[keys], covariates[keys])
    rows = pd.Index(given).get_indexer(wanted)
    if (rows < 0).any():
        raise InputError(
            f"The covariates have no row for the task {describe_row(tasks, int(rows.argmin()))}."
        )
    return tasks.join(covariates.drop(columns=keys).take(rows).set_axis(tasks.index))


def _in_task_terms(forecasts: Forecasts, table: pd.DataFrame, what: str, *roles: str) -> pd.DataFrame:
    """Find the `roles` columns, and name, type and spell the task columns as the forecasts do."""
    if table.columns.has_duplicates:
        raise InputError(f"The column {table.columns[table.columns.duplicated()][0]!r} is in {what} twice.")
    keys = [*roles, *forecasts.tasks]
    header, spelled = [column for column in table if isinstance(column, str)], {}
    for key in keys:
        found = find_column(key, header) or find_column(forecasts.original_names.get(key, key), header)
        if found and key not in table and found not in keys:
            spelled[found] = key
    table = table.rename(columns=spelled).reset_index(drop=True)
    for column in table.columns.intersection(forecasts.tasks.columns):
        table[column] = convert_like(table[column], forecasts.tasks[column])
    return table


def _shared_numbers(wanted: pd.DataFrame, table: pd.DataFrame) -> tuple[Integers, Integers]:
    """A number for each row of the two tables, the same for equal rows."""
    groups = group_numbers(pd.concat([table, wanted], ignore_index=True))
    return groups[len(table) :], groups[: len(table)]
