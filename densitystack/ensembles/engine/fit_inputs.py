"""Reading a saved ensemble's first tables, and later ones in the same way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from densitystack.core.arguments import as_list
from densitystack.core.errors import InputError, listing
from densitystack.core.labels import find_column, label
from densitystack.core.tables import as_pandas
from densitystack.ensembles.engine.fit_observations import merged
from densitystack.ensembles.engine.membership import Membership, Patterns, choose_members
from densitystack.ensembles.engine.plan import as_inputs
from densitystack.ensembles.engine.saved_run import Plain, load_block
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag, instants
from densitystack.forecasts.coerce import as_forecasts, as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import reference_dates
from densitystack.forecasts.merging import merge_forecasts, stack_tables
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.pairing import pair
from densitystack.forecasts.parsing.columns import WEEKS, Naming


@dataclass(frozen=True)
class FitSettings:
    """The arguments of `fit_ensemble`, and what its forecasts settled."""

    lag: Lag
    include: list[str] | None
    exclude: list[str] | None
    columns: dict[str, Any]
    series: tuple[str, ...]
    given_series: list[str] | None
    original_names: dict[str, str]
    has_cutoffs: bool


def first_inputs(
    table: Any,
    observed: Any,
    lag: Lag,
    include: Patterns,
    exclude: Patterns,
    columns: dict[str, str] | None,
    series: Sequence[str] | None,
) -> tuple[FitSettings, Membership, Observations | None]:
    forecasts, observations = as_inputs(table, observed, columns, series)
    reference_dates(forecasts.tasks)
    settings = FitSettings(
        0 if lag is None and forecasts.has_cutoffs else lag,
        None if include is None else [label(each) for each in as_list(include)],
        None if exclude is None else [label(each) for each in as_list(exclude)],
        dict(Naming.of(columns, None).given),
        tuple(forecasts.series),
        None if series is None else [str(name) for name in as_list(series)],
        dict(forecasts.original_names),
        forecasts.has_cutoffs,
    )
    return settings, choose_members(forecasts, include=include, exclude=exclude), observations


def later_inputs(
    table: Any, observed: Any, settings: FitSettings, kept: Forecasts, held: Observations | None
) -> tuple[Membership | None, Observations | None]:
    """The pool, if there are forecasts, and all the observations. `kept` and `held` are the fit's own."""
    table, observed, series = as_pandas(table), as_pandas(observed), settings.given_series
    if isinstance(observed, pd.DataFrame) and observed.empty:
        observed = None
    forecasts = None
    if table is not None:
        forecasts = as_forecasts(table, columns=found_columns(settings.columns, table), series=series)
        observed = forecasts.observations if observed is None else observed
    if observed is not None:
        _, new = as_pair(kept, observed, columns=found_columns(settings.columns, observed), series=series)
        held = merged(held, new)
    if forecasts is None:
        return None, held
    if held is not None and names.TARGET_DATE not in forecasts.tasks:
        forecasts, held = as_pair(forecasts, held)
    if held is not None and settings.has_cutoffs and names.REFERENCE_DATE not in forecasts.tasks:
        forecasts = _with_cutoffs(forecasts, kept, held)
    if set(forecasts.tasks) != set(kept.tasks):
        raise InputError(
            f"The fit's tasks have the columns {listing(kept.tasks, most=12)}, and these forecasts' have "
            f"{listing(forecasts.tasks, most=12)}. Give them the same columns as before."
        )
    if held is not None:
        # Observations that named no series, since there was one, must not pass for a new one's.
        everything = replace(kept, tasks=stack_tables([kept.tasks, forecasts.tasks]), blocks=())
        pair(everything, replace(held, frame=held.frame[:0]))
        held = replace(held, deadlines=held.deadlines | forecasts.deadlines)
    include, exclude = (_in_use(each, forecasts.models) for each in (settings.include, settings.exclude))
    forecasts = replace(forecasts, series=settings.series)
    return choose_members(forecasts, include=include, exclude=exclude), held


def kept_forecasts(streams: list[Plain], settings: FitSettings) -> Forecasts:
    parts = [
        Forecasts(each["tasks"], each["state"]["models"], (load_block(each["forecasts"]),))
        for each in streams
    ]
    kept = parts[0] if len(parts) == 1 else merge_forecasts(parts)
    return replace(kept, series=settings.series, original_names=settings.original_names)


def found_columns(columns: dict[str, Any], table: Any) -> dict[str, Any]:
    """One mapping serves all tables, and a table of the future has no outcomes."""
    if not isinstance(table, pd.DataFrame):
        return {}
    header = [str(name) for name in (*table.columns, *table.index.names)]
    found = {role: [name for name in given if find_column(name, header)] for role, given in columns.items()}
    # The calendar of weeks is given beside the columns, and is none of them.
    return {
        role: columns[role] if role == WEEKS else given
        for role, given in found.items()
        if given or role == WEEKS
    }


def _in_use(patterns: list[str] | None, models: tuple[str, ...]) -> list[str] | None:
    """A model may be absent from any round, so a pattern that matches none is no mistake."""
    if patterns is None:
        return None
    return [each for each in patterns if any(model == each or fnmatchcase(model, each) for model in models)]


def _with_cutoffs(forecasts: Forecasts, kept: Forecasts, observations: Observations) -> Forecasts:
    """statsforecast's forecasts of a step or two don't show their cutoff. It is the last date observed."""
    tasks, keys = forecasts.tasks, list(kept.series)
    if not {*keys, names.TARGET_DATE} <= set(tasks) & set(observations.keys):
        return forecasts
    columns = [*keys, names.TARGET_DATE]
    observed = observations.frame.dropna(subset=names.OBSERVATION)[columns]
    both = stack_tables([tasks[columns], observed]).assign(all=0)
    both["time"] = instants(both[names.TARGET_DATE], kept.tasks[names.REFERENCE_DATE])
    by_series = [both[name] for name in ("all", *keys)]
    is_task = both.index < len(tasks)
    is_before = ~is_task & (both["time"] < both["time"].where(is_task).groupby(by_series).transform("min"))
    cutoff = both[names.TARGET_DATE].where(is_before).groupby(by_series).transform("max")[is_task]
    if cutoff.isna().any():
        raise InputError(
            "These forecasts have no cutoff, and a series has no earlier observation to show it."
        )
    horizon = both["time"].where(is_task).groupby(by_series).rank(method="dense")[is_task].astype(int)
    dated = tasks.assign(
        **{names.REFERENCE_DATE: cutoff.astype(tasks[names.TARGET_DATE].dtype), names.HORIZON: horizon}
    )
    return merge_forecasts([replace(forecasts, tasks=dated)])
