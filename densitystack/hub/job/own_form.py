"""A hub without tasks.json: its rules and its files' form are taken from what the members sent."""

import math
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.core.labels import find_column, label
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import encode
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.forecasts.parsing.columns import FORECAST_ALIASES, LEVEL, SAMPLE
from densitystack.hub.config import Allowed, HubRound, ModelTask, OutputRule, SampleRule
from densitystack.hub.layouts import Hub
from densitystack.io.files import parse_table
from densitystack.io.raw import read_bytes
from densitystack.io.writing import write_tables

Form = dict[str, str]
"""For each column of a file, the column of `Forecasts.to_frame` that fills it, or one of the marks below."""
_STEPS_AHEAD, _POINT_TYPES, _CONSTANT = "{horizon} ahead {target}", "{output_type} or point", "="
_OUTPUTS = (names.MODEL, names.OUTPUT_TYPE, names.OUTPUT_ID, names.VALUE)
_MOST_FILES = 15


def members_round(current: Forecasts) -> HubRound:
    """Each target takes the output types that it was sent, and the levels that half of its models give."""
    targets = current.tasks.get(names.TARGET, pd.Series("", current.tasks.index))
    tasks = []
    for target in targets.dropna().unique():
        rows = [(block, (targets == target).to_numpy()[block.task]) for block in current.blocks]
        blocks = [block.take(own) for block, own in rows if own.any()]
        given = {(m, level) for b in blocks if b.kind.has_levels for m in set(b.model) for level in b.ids}
        models, votes = len({model for model, _ in given}), Counter(level for _, level in given)
        levels = Allowed(tuple(sorted(float(level) for level, n in votes.items() if 2 * n >= models)))
        kinds = {block.output_type for block in blocks}
        outputs = {
            kind: OutputRule(
                kind,
                is_required=False,
                ids=levels if kind == "quantile" else Allowed(),
                value_type="double",
                minimum=-math.inf,
                maximum=math.inf,
                samples=SampleRule(1, math.inf, "character", math.inf, None) if kind == "sample" else None,
            )
            for kind in OUTPUT_TYPES
            if kind in kinds or (kind == "quantile" and "parametric" in kinds)
        }
        tasks.append(ModelTask({names.TARGET: Allowed((target,))} if target else {}, outputs, ()))
    return HubRound((), None, tuple(tasks), (), ())


def members_form(files: list[Path], forecasts: Forecasts, hub: Hub) -> Form:
    """The commonest header of the files, if it can hold the forecasts. Otherwise it is empty."""
    tables = [parse_table(read_bytes(file), hub.settings.get("encoding"))[0] for file in files[-_MOST_FILES:]]
    if not tables:
        return {}
    usual = Counter(frozenset(own.columns) for own in tables).most_common(1)[0][0]
    alike = [own for own in tables if frozenset(own.columns) == usual]
    header = Counter(tuple(own.columns) for own in alike).most_common(1)[0][0]
    texts = {name: {label(cell) for own in alike for cell in encode(own[name])[1]} for name in header}
    role_of = {name: role for role, name in hub.naming().assign(header, FORECAST_ALIASES).items()}
    form = {}
    for name in header:
        role = role_of.get(name, name)
        role = names.OUTPUT_ID if role in (LEVEL, SAMPLE) else role
        if (
            role == names.TARGET
            and names.HORIZON not in role_of.values()
            and names.HORIZON in forecasts.tasks
        ):
            form[name] = _STEPS_AHEAD if any(" ahead " in text for text in texts[name]) else role
        elif role == names.OUTPUT_TYPE and "point" in texts[name]:
            form[name] = _POINT_TYPES
        elif column := find_column(role, [*forecasts.tasks, *_OUTPUTS]):
            form[name] = column
        elif len(texts[name]) == 1:
            form[name] = _CONSTANT + texts[name].pop()
    filled = set(form.values())
    has_type = filled & {names.OUTPUT_TYPE, _POINT_TYPES} or len(forecasts.output_types) == 1
    has_id = names.OUTPUT_ID in filled or set(forecasts.output_types) <= set(names.POINT_TYPES)
    if not (names.VALUE in filled and has_type and has_id):
        return {}
    # Where folders name the target, the files do not. One file of several targets must.
    if names.TARGET in forecasts.tasks and not filled & {names.TARGET, _STEPS_AHEAD}:
        return ({names.TARGET: names.TARGET} if forecasts.tasks[names.TARGET].nunique() > 1 else {}) | form
    return form


def write_in_form(forecasts: Forecasts, form: Form, path: Path) -> None:
    rows = forecasts.to_frame()
    table = pd.DataFrame({name: _filled(rows, source) for name, source in form.items()}, rows.index)
    write_tables(iter([table]), path, missing="NA")


def _filled(rows: pd.DataFrame, source: str) -> pd.Series | str:
    if source == _POINT_TYPES:
        return rows[names.OUTPUT_TYPE].replace("mean", "point")
    if source == _STEPS_AHEAD:
        target, horizon = rows[names.TARGET], rows[names.HORIZON]
        ahead = horizon.map(label) + " " + target.str.replace(" ", " ahead ", n=1)
        return pd.Series(np.where(horizon.notna(), ahead, target), rows.index)
    return rows[source] if source in rows else source.removeprefix(_CONSTANT)
