"""Observations from a hub, files or a DataFrame."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import Columns, Names, as_list
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, listing, suggestion, warn
from densitystack.core.files import PathLike
from densitystack.core.labels import describe_row
from densitystack.core.located import located
from densitystack.core.tables import as_pandas
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.meaning import check_span, warn_of_scale
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.pairing import check_labels, pair
from densitystack.forecasts.parsing.outcomes import build_observations, split_conflicts
from densitystack.forecasts.vintages import keys_of, outcome_numbers
from densitystack.hub.layouts import hub_of
from densitystack.hub.paths import absolute
from densitystack.hub.read_forecasts import Paths
from densitystack.hub.settings import OpenQuestion, as_paths
from densitystack.hub.truth.truth import Observed, Truth, listed_labels


@documented()
def read_observations(
    source: Paths | pd.DataFrame | Observations,
    *,
    target: Names | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
    vintages: str | None = None,
    sum_over: str | None = None,
    anomalies: PathLike | bool | None = None,
    encoding: str | None = None,
) -> Observations:
    """Read and validate observations from a hub's folder, files or a DataFrame.

    A table may be a hubverse time series, oracle output, a reporting triangle, or any table of keys and
    one outcome. Of a hub's folder, the truth is what its `densitystack.toml` says, or else the one table
    that it can be. If there are several, the error lists them.

    Parameters
    ----------
    source : path, list of paths, DataFrame or Observations
        A hub's folder, a folder of tables, or CSV, Parquet, Arrow or .xlsx files. Among several files, the
        date in a file's name is its `as_of`, and the undated one is final.
    target : str or list of str, optional
        The targets to keep. For a table without that column, the one that it observes.
    {columns}
    {series}
    vintages : {"auto", "snapshots", "git", "increments", "totals", "none"}, optional
        Where earlier figures come from, if there is no column `as_of`. For a hub's folder, "auto" takes
        dated snapshots, a reporting triangle or the git history. "increments" and "totals" say whether a
        triangle holds the counts added at each delay or the totals so far. "none" keeps the final figures.
    sum_over : str, optional
        Sum daily counts over each "week" (to Saturday, unless a hub's forecasts end on another day),
        "week-sunday" and so on, or "month". "none" says that single days are forecast.
    anomalies : path or False, optional
        A table of the outcomes to leave unscored. By default a hub's own, which False turns off.
    {encoding}

    Returns
    -------
    Observations
        `to_frame()` has the keys, `observation`, and `as_of` where there are vintages.

    See Also
    --------
    read_forecasts : The forecasts of the same hub.

    Examples
    --------
    >>> table = pd.DataFrame({"date": ["2025-01-04", "2025-01-11"], "location": "US", "value": [3, 5]})
    >>> read_observations(table, target="wk inc flu hosp").to_frame()
                target target_end_date location  observation
    0  wk inc flu hosp      2025-01-04       US          3.0
    1  wk inc flu hosp      2025-01-11       US          5.0
    """
    source = as_pandas(source)
    paths = [] if isinstance(source, pd.DataFrame | Observations) else as_paths(source)
    if isinstance(source, list | tuple) and not paths:
        raise InputError("The list of files is empty. Give a hub's folder, files or a DataFrame.")
    chosen: dict[str, Any] = {"vintages": vintages, "sum_over": sum_over, "anomalies": anomalies}
    hub = hub_of(paths, columns=columns, series=series, encoding=encoding, **chosen)
    folders = [absolute(hub.root), absolute(hub.truth_folder)]
    is_the_hub = len(paths) == 1 and absolute(paths[0]) in folders
    truth = Truth(hub if is_the_hub else hub.updated(observed=paths or source), as_one=not is_the_hub)
    if not truth.is_kept():
        raise InputError(f"{hub.truth_folder} holds no file of observations. Name one, as --observed does.")
    known = truth.labels()
    wanted = known if target is None else [str(name) for name in as_list(target)]
    if target is None and is_the_hub and set(hub.targets) & set(known):
        wanted = [name for name in known if name in hub.targets or _can_be_read(truth, name)]
    if known == [""] and len(wanted) != 1:
        raise InputError(f"There is no column 'target', so name the one observed target, not {len(wanted)}.")
    observed = truth.table(wanted if target is not None or is_the_hub else [""])
    if observed is None:
        raise InputError(f"No observation has the target {listing(wanted)}. {suggestion(wanted[0], known)}")
    return _validated(observed, truth)


def _can_be_read(truth: Truth, target: str) -> bool:
    try:
        truth.of(target)
    except InputError as error:
        warn(f"{target!r} is left without observations. {error}")
        return False
    return True


def observe(
    truth: Truth, forecasts: Forecasts, targets: list[str] | None = None
) -> tuple[Forecasts, Observations] | None:
    """The forecasts with their observations, keyed alike and checked to mean the same, or None.

    Of several `targets`, by default all, one whose truth can't be read is left out with a warning. One
    whose truth is in doubt stops them all.
    """
    if targets is None:
        targets = list(forecasts.tasks.get(names.TARGET, pd.Series([""])).dropna().unique())
    problems = {}
    for target in targets:
        try:
            truth.of(target)
        except OpenQuestion:
            raise
        except InputError as error:
            problems[target] = error
    observed = truth.table(target for target in targets if target not in problems)
    if problems and (observed is None or truth.hub.settings.get("target")):
        raise next(iter(problems.values()))
    for target, problem in problems.items():
        warn(f"{target!r} is left without observations. {problem}")
    if observed is None:
        return None
    forecasts, observations = pair(forecasts, _validated(observed, truth, forecasts))
    check_labels(forecasts, observations, listed_labels(truth.hub))
    stated = {target for target in targets if truth.hub.settings.rules(target).sum_over}
    check_span(forecasts, observations, stated)
    warn_of_scale(forecasts, observations)
    return forecasts, replace(observations, is_per_day=bool(stated))


def _validated(observed: Observed, truth: Truth, forecasts: Forecasts | None = None) -> Observations:
    """Given `forecasts`, two figures for one outcome are an error only if it is forecast."""
    frame, files = observed.frame, list(map(Path, observed.files))
    with located((str(files[0]) if len(files) == 1 else listing(files, most=3)) or None):
        if forecasts is not None:
            frame, conflicts = split_conflicts(frame)
            if len(conflicts):
                _refuse_if_needed(conflicts, forecasts)
                example = describe_row(conflicts[keys_of(conflicts)], 0)
                warn(f"Outcomes that are given twice, and not forecast, were left out, such as {example}.")
        observations = build_observations(frame)
    sources = (*observed.files, *observed.other_files)
    return replace(observations, sources=sources, is_per_day=truth.is_per_day(), deadlines=truth.deadlines)


def _refuse_if_needed(conflicts: pd.DataFrame, forecasts: Forecasts) -> None:
    (outcome,) = outcome_numbers(conflicts)
    numbered = build_observations(conflicts[keys_of(conflicts)].assign(**{names.OBSERVATION: outcome * 1.0}))
    forecasts, numbered = pair(forecasts, numbered)
    build_observations(conflicts[np.isin(outcome, numbered.match(forecasts.tasks))])
