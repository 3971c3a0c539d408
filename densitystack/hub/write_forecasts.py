"""Forecasts as a hubverse file."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from densitystack.core.arguments import Columns, Names, check_flag
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, listing
from densitystack.core.files import PathLike, check_outputs, is_in_a_job, writing_as
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.coerce import as_forecasts
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import encode
from densitystack.forecasts.parsing.labels import text_index
from densitystack.forecasts.parsing.times import time_kind
from densitystack.hub.config import HubConfig
from densitystack.hub.layouts import find_hub, open_hub
from densitystack.hub.settings import as_paths
from densitystack.hub.validation.conformance import as_submission, hub_tasks
from densitystack.hub.validation.optional import OptionalChecks
from densitystack.hub.validation.placement import FORMATS, parse_name
from densitystack.hub.validation.submission import ARROW_TYPES, spell_cell
from densitystack.io.writing import is_typed_name, write_tables

_ROWS_AT_ONCE = 1_000_000


@documented()
def write_forecasts(
    forecasts: Forecasts | pd.DataFrame,
    path: PathLike,
    *,
    model_id: bool = True,
    original_names: bool = False,
    hub: PathLike | None = None,
    force: bool = False,
    columns: Columns | None = None,
    series: Names | None = None,
) -> None:
    """Write a hubverse table as CSV, gzipped CSV, Parquet or Arrow, by the suffix.

    The same forecasts give the same bytes. A Parquet or Arrow file in a hub's folder of forecasts gets that
    hub's column types. Draws with weights add the column `sample_weight`.

    Parameters
    ----------
    {forecasts}
    path : path
        The file to write.
    model_id : bool
        Whether to write that column. A submission to a hub has one model and no column for it.
    original_names : bool
        Whether task columns get back the names that they were read under, such as `origin_date`.
    hub : path, optional
        A hub's folder. One model's forecasts of one round are then written as a submission to it: with its
        columns, spellings and types, within its bounds, and without `model_id`. Nothing is written if the
        hub would refuse them.
    force : bool
        In a hub, whether to replace its own ensemble or baseline, or a submission that this function wrote.
        Its truth, the teams' files and the files that the forecasts were read from are never replaced.
    {columns}
    {series}

    See Also
    --------
    hub_ensemble : Makes a hub's ensemble, which writes itself with its account.

    Notes
    -----
    In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe, which reading removes.
    Labels that the hub lists, such as "-5 or less", go without it. In a hub's Parquet and Arrow files, each
    column has the simplest type that holds its values in all rounds, unless `output_type_id_datatype` states
    one.

    Examples
    --------
    >>> import tempfile, pathlib
    >>> file = pathlib.Path(tempfile.mkdtemp()) / "2025-01-11-team-model.csv"
    >>> write_forecasts(pd.DataFrame({"location": ["01"], "value": [2.5]}), file, model_id=False)
    >>> print(file.read_text())
    location,output_type,output_type_id,value
    01,mean,NA,2.5
    """
    model_id, original_names = check_flag("model_id", model_id), check_flag("original_names", original_names)
    forecasts, path = as_forecasts(forecasts, columns=columns, series=series), as_paths(path)[0]
    model_id, read = model_id and hub is None, forecasts.sources
    if not len(forecasts):
        raise InputError("There are no forecasts to write.")
    if not model_id and len(forecasts.models) > 1:
        raise InputError(
            f"A file without model_id holds one model, not {listing(forecasts.models)}. Select one."
        )
    if hub is not None:
        forecasts = _for_hub(forecasts, path, hub)
    tasks = forecasts.tasks.rename(columns=forecasts.original_names) if original_names else forecasts.tasks
    types = _stored_types(forecasts, path)
    if is_typed_name(path):
        tasks = pd.DataFrame(
            {name: _as_stored(own, types.get(name)) for name, own in tasks.items()}, tasks.index
        )
    elif forecasts.id_type:
        flags = tasks.select_dtypes(["bool", "boolean"])
        tasks = tasks.assign(**{str(name): _texts(own) for name, own in flags.items()})
    is_weighted = any(block.weights is not None for block in forecasts.blocks)
    parts = (
        _rows(part, tasks, forecasts.models if model_id else None, types, is_weighted=is_weighted)
        for block in forecasts.blocks
        for part in _in_parts(block)
    )
    with writing_as(None if is_in_a_job() else "write_forecasts", force=force):
        check_outputs([path], read)
        write_tables(parts, path, missing="NA", verbatim=_listed_texts(forecasts))


def _for_hub(forecasts: Forecasts, path: Path, folder: PathLike) -> Forecasts:
    hub = open_hub(folder)
    if hub.config is None:
        raise InputError(f"{folder} has no hub-config/tasks.json, so it has no rules. Leave out `hub`.")
    round_id = named[0] if (named := parse_name(path.name)) else _round_of(forecasts, hub.config)
    hub_round = hub.config.round(round_id)
    if path.suffix[1:] not in (formats := hub_round.file_formats or FORMATS):
        raise InputError(
            f"The hub takes only {listing(formats)} files. Choose another name than {path.name}."
        )
    if hub_round.id_column and (held := _round_of(forecasts, hub.config)) != round_id:
        raise InputError(f"{path.name} is named for the round {round_id}, and would hold {held}.")
    if any(block.weights is not None for block in forecasts.blocks):
        raise InputError("A hub takes no weights of draws. Resample them, with convert_forecasts.")
    return as_submission(forecasts, hub_round, OptionalChecks(hub), warns=True)


def _round_of(forecasts: Forecasts, config: HubConfig) -> str:
    dated = next((own for own in config.rounds if own.id_column), None)
    stated = encode(hub_tasks(forecasts, dated)[dated.id_column])[1] if dated else ()
    ids = list(map(label, stated)) if dated else [name for own in config.rounds for name in own.ids]
    if len(ids) != 1:
        raise InputError(
            f"A submission holds one round, not {listing(ids) or 'none'}. Select one, and name the file "
            "ROUND-TEAM-MODEL."
        )
    return ids[0]


def _stored_types(forecasts: Forecasts, path: Path) -> dict[str, str]:
    has_labels = any(block.ids.dtype.kind == "O" for block in forecasts.blocks)
    types = {names.OUTPUT_ID: "character" if has_labels or forecasts.id_type else "double"}
    if not is_typed_name(path):
        return types
    if forecasts.id_type:
        return {names.OUTPUT_ID: forecasts.id_type, names.VALUE: forecasts.value_type or "double"}
    with suppress(InputError):
        if (hub := find_hub(path.parent)) and hub.config and hub.config.rounds:
            stated = dict(hub.config.rounds[0].types)
            values = np.concatenate([block.values[~np.isnan(block.values)] for block in forecasts.blocks])
            if (values != np.round(values)).any() or np.abs(values).max() >= 2**31:
                stated[names.VALUE] = "double"
            for block in forecasts.blocks:
                _typed_ids(pd.Series(pd.unique(block.ids.ravel())), stated[names.OUTPUT_ID])
            return stated
    return types


def _listed_texts(forecasts: Forecasts) -> set[str]:
    """A submission's labels are the hub's own, which it wants without the apostrophe for spreadsheets."""
    if not forecasts.id_type:
        return set()
    ids = [own for block in forecasts.blocks if block.ids.ndim == 1 for own in block.ids]
    cells = [own for _, column in forecasts.tasks.items() for own in encode(column)[1]]
    return {own for own in (*ids, *cells) if isinstance(own, str)}


def _as_stored(column: pd.Series, stated: str | None) -> pd.Series:
    """The hubverse's types: dates without a time of day, and integers of 32 bits."""
    if stated in ARROW_TYPES:
        with suppress(pa.ArrowInvalid):
            return _cast(_texts(column), stated).set_axis(column.index)
    if time_kind(column) == "dates" and (column.dropna() == column.dropna().dt.normalize()).all():
        return column.astype(pd.ArrowDtype(pa.date32()))
    if column.dtype.kind in "iu" and (column.dropna().abs() < 2**31).all():
        return column.astype("Int32")
    return column


def _in_parts(block: Block) -> Iterator[Block]:
    step = max(1, _ROWS_AT_ONCE // block.values.shape[1])
    return (block.take(slice(start, start + step)) for start in range(0, len(block), step))


def _rows(
    block: Block,
    tasks: pd.DataFrame,
    models: tuple[str, ...] | None,
    types: dict[str, str],
    *,
    is_weighted: bool,
) -> pd.DataFrame:
    present = ~np.isnan(block.values)
    row, column = np.nonzero(present)
    frame = tasks.take(block.task[row]).reset_index(drop=True)
    if models:
        frame.insert(0, names.MODEL, pd.Categorical.from_codes(block.model[row], models))
    frame[names.OUTPUT_TYPE] = block.output_type
    ids = pd.Series(block.ids[present] if block.ids.ndim == 2 else block.ids[column])
    frame[names.OUTPUT_ID] = _typed_ids(ids, types[names.OUTPUT_ID])
    frame[names.VALUE] = block.values[present].astype(
        np.int32 if types.get(names.VALUE) == "integer" else float
    )
    if is_weighted:
        frame[names.WEIGHT] = np.nan if block.weights is None else block.weights[present]
    return frame


def _typed_ids(ids: pd.Series, id_type: str) -> pd.Series:
    if id_type == "double" and ids.dtype.kind == "f":
        return ids
    texts = _texts(ids)
    try:
        return texts if id_type == "character" or id_type not in ARROW_TYPES else _cast(texts, id_type)
    except pa.ArrowInvalid as error:
        raise InputError(
            f"The hub's output_type_id_datatype is {id_type!r}, which can't hold {listing(texts.unique())}. "
            "Correct hub-config/tasks.json."
        ) from error


def _texts(column: pd.Series) -> pd.Series:
    codes, values = encode(column)
    number, texts = pd.factorize(text_index(map(spell_cell, values)).astype("string"))
    return pd.Series(pd.Categorical.from_codes(np.append(number, -1)[codes], texts), column.index)


def _cast(texts: pd.Series, kind: str) -> pd.Series:
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(texts.astype("string")).cast(ARROW_TYPES[kind])))
