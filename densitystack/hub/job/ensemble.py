"""A hub's round in one call."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from densitystack.core.arguments import check_flag
from densitystack.core.docstrings import documented
from densitystack.core.files import PathLike
from densitystack.core.parallel import Progress
from densitystack.core.tables import as_pandas
from densitystack.ensembles.engine.method import parse_method
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.parsing.columns import Columns, Names
from densitystack.hub.job.assembly import Assembly
from densitystack.hub.job.inputs import Inputs
from densitystack.hub.job.result import HubEnsemble
from densitystack.hub.layouts import open_hub
from densitystack.hub.notes import noted_warnings


@documented()
def hub_ensemble(
    hub: PathLike,
    *,
    date: Any = None,
    settings: PathLike | None = None,
    target: Names | None = None,
    method: str | None = None,
    observed: PathLike | pd.DataFrame | Observations | None = None,
    members: PathLike | pd.DataFrame | None = None,
    designated: bool | None = None,
    include: Names | None = None,
    exclude: Names | None = None,
    where: Mapping[str, Any] | None = None,
    output_type: Names | None = None,
    rounding: str | None = None,
    min_models: int | None = None,
    max_age: float | None = None,
    lag: Lag = None,
    model_id: str | None = None,
    skip_broken: bool | None = None,
    complete: bool | None = None,
    vintages: str | None = None,
    sum_over: str | None = None,
    importance: bool = True,
    columns: Columns | None = None,
    series: Names | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> HubEnsemble:
    """Make one round's ensemble of a hub, as a submission that the hub accepts, with its account.

    Without `hub-config/tasks.json`, the submission takes the form of the members' own files. An argument
    that is None comes from the settings, and failing that has the default given here.

    Parameters
    ----------
    hub : path
        The hub's folder.
    date : date or "today", optional
        The round: by default the latest with a forecast. "today" is the hub's round nearest today. Where
        forecasts have no dates, it is the round's name.
    settings : path, optional
        A TOML file, read over the hub's own `densitystack.toml`.
    target : str or list of str, optional
        The targets to make: by default all that the members forecast, and those derived from them.
    method : str, optional
        Any method of `backtest`; "auto" by default.
    observed : path, DataFrame or Observations, optional
        What the method learns from, as it was known at the round; by default the hub's target data.
    members : path or DataFrame, optional
        A roster, which replaces the hub's designations.
    designated : bool, optional
        Whether to pool only the designated models (the default), or all but the hub's own.
    {include}
    {exclude}
    complete : bool, optional
        Whether a member must give all the horizons and levels that most do.
    where : dict, optional
        The tasks to keep, as in `{"horizon": [0, 1]}`.
    output_type : str or list of str, optional
        By default all that the hub takes, but for optional samples.
    rounding : {"auto", "none", "nearest", "outward"}, optional
        "auto" rounds counts alone.
    min_models : int, optional
        The fewest models for a target; 2 by default. If given, it holds for each task too.
    max_age : float, optional
        How many days before the round the observations may end; by default 21, or three of their steps.
    lag : duration or int, optional
        Without vintages, how long after its time an observation is known.
    vintages : {"auto", "snapshots", "git", "none"}, optional
        Where the figures as first reported are found.
    sum_over : str, optional
        The span over which daily observations are summed, such as "week".
    model_id : str, optional
        The ensemble's own name. Its earlier files are not read.
    skip_broken : bool, optional
        Whether to go on without a member's file that can't be read.
    importance : bool
        Whether the account measures what each member added lately, which costs a short backtest for each.
    {columns}
    {series}
    {n_jobs}
    {progress}

    Returns
    -------
    HubEnsemble
        Its `write` saves the submission and the account.

    Raises
    ------
    InputError
        If a target that is named or required has too few models, the observations are stale, a member's
        file is broken, or the hub would refuse the result.

    Examples
    --------
    >>> import tempfile
    >>> from densitystack import example_hub
    >>> week = hub_ensemble(example_hub(tempfile.mkdtemp(), rounds=2), method="median")
    >>> week.targets[["output_type", "method", "models"]]
      output_type  method  models
    0    quantile  median       4
    """
    opened = open_hub(
        hub,
        settings,
        target=target,
        method=method,
        observed=as_pandas(observed),
        members=as_pandas(members),
        designated=designated,
        include=include,
        exclude=exclude,
        where=where,
        output_type=output_type,
        rounding=rounding,
        min_models=min_models,
        max_age=max_age,
        lag=lag,
        model_id=model_id,
        skip_broken=skip_broken,
        complete=complete,
        vintages=vintages,
        sum_over=sum_over,
        columns=columns,
        series=series,
    )
    chosen, importance = opened.settings, check_flag("importance", importance)
    for name in ("", *chosen.targets):
        parse_method(chosen.rules(name).method)
    inputs = Inputs.of(opened)
    with noted_warnings() as notes:
        result = Assembly.of(inputs, date, n_jobs, progress).run(importance=importance, n_jobs=n_jobs)
    return replace(result, notes=tuple(map(inputs.without_root, notes)))
