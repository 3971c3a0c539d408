"""Without a hub's rules, what the other teams and the truth say of a submission's labels and signs."""

from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.hub.layouts import Hub
from densitystack.hub.truth.sources import of_targets
from densitystack.hub.truth.truth import Truth
from densitystack.hub.validation.submission import WARNING, Problem

NOT_CHECKED = (
    "There is no hub-config/tasks.json, so required tasks and levels, allowed labels, bounds and deadlines "
    "were not checked. Labels and signs were compared with the other teams' and the truth's."
)
_LOWEST = "lowest"


def series_table(part: Forecasts) -> pd.DataFrame:
    """A row for each model, round and series, with its `lowest` value, if that is below 0."""
    blocks = [block.columns(slice(0)) if block.kind.has_parameters else block for block in part.blocks]
    rows = pd.concat(
        part.labels(block).assign(**{_LOWEST: block.values.min(axis=1, initial=0)}) for block in blocks
    )
    rows = rows.drop(columns=[names.HORIZON, names.TARGET_DATE], errors="ignore")
    keys = [name for name in rows if name != _LOWEST]
    table = rows.groupby(keys, as_index=False, dropna=False, observed=True).min()
    labels = {name: table[name].astype(object).map(label, na_action="ignore") for name in keys}
    return table.assign(**{names.TARGET: "", names.REFERENCE_DATE: ""} | labels)


def peer_problems(hub: Hub, table: pd.DataFrame) -> Iterator[tuple[str, str, Problem]]:
    """The model, the round and the problem. `table` joins the `series_table` of all that was read."""
    truth, submission = Truth(hub, final=True), [names.MODEL, names.REFERENCE_DATE]
    for target, rows in table.groupby(names.TARGET):
        observed = _observed(truth, str(target))
        of_target = f" of {target!r}" * bool(target)
        if rows[names.MODEL].nunique() < 2 and observed.empty:
            if table[names.MODEL].nunique() > 1:
                text = f"No other model, and no observation, has the target {target!r}."
                for key, _ in rows.groupby(submission):
                    yield str(key[0]), str(key[1]), Problem("", text, WARNING)
            continue
        for column in rows.columns.difference([*submission, names.TARGET, _LOWEST]):
            is_alone = rows.groupby(column)[names.MODEL].transform("nunique") == 1
            known = set(map(label, observed[column].unique())) if column in observed else set()
            if known or not is_alone.all():
                for key, stray in rows[is_alone & ~rows[column].isin(known)].groupby(submission):
                    labels = listing(stray[column].unique(), most=5)
                    text = f"No other model, and no observation{of_target}, has the {column} {labels}."
                    yield str(key[0]), str(key[1]), Problem("", text, WARNING)
        negative = rows[rows[_LOWEST] < 0]
        outcomes = observed.get(names.OBSERVATION, pd.Series()).dropna()
        if (outcomes >= 0).all() if len(outcomes) else negative[names.MODEL].nunique() == 1:
            witness = "observation" if len(outcomes) else "other model's value"
            for key, lowest in negative.groupby(submission)[_LOWEST]:
                text = f"It has negative values, down to {lowest.min():g}, and no {witness}{of_target} is."
                yield str(key[0]), str(key[1]), Problem("", text, WARNING)


def _observed(truth: Truth, target: str) -> pd.DataFrame:
    with suppress(InputError):
        if truth.is_kept() and (observed := truth.of(target)) is not None:
            return of_targets(observed.frame, [target])
    return pd.DataFrame()
