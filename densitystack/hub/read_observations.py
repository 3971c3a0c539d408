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

    Notes
    -----
    The column of outcomes may be called observation, value, observed, true_value, truth, actual, realised or
    outcome, or be the only spare column of numbers. `as_of` may be called vintage, issue_date or
    release_date. Observations are matched on the columns that they share with the forecasts, and one
    observation never serves several targets or locations. Labels match whatever their case, accents, spaces
    and underscores. In oracle output, the category marked 1 is a pmf's outcome, and rows for a cdf are not
    used.

    **Which table of a hub.** The setting `observed` takes a file, a folder or a list, from which each outcome
    comes from the first entry that has it. Without it, the first of these that fits applies. No other file
    name means anything.

    - The hubverse's time-series gives the vintages and its oracle-output the final figures, as
      target-data.json says. A warning counts where the two differ.
    - The older COVID-19 hubs' names say the target, so "truth-Incident Deaths.csv" is "wk inc death". A file
      with a source in its name is used if the hub has no plain one.
    - A table has a column `target`, or a column with the very name of each target, or is FluSight's
      target-hospital-admissions.csv or target-ed-visits-prop.csv.
    - There is one table, and the hub has one target.

    Tables without dates are left out with a warning. So are tables that name no target where others do,
    unless a target still lacks its truth. Several tables are joined if they share no outcome, and either say
    their target or have one name. A table that only repeats figures of another, beside it or in a folder
    above, is passed over. Any other overlap is an error, and so is a cell that can't be read. In
    anomalies.csv, a blank cell stands for all values of its column.

    **Vintages.** A figure is known from its `as_of`, from the date in its snapshot's name, from the day after
    its period plus its delay in a triangle, or from the day of the commit that brought it to the main branch.
    Commits are dated in the `timezone` of admin.json, or else in UTC. No round knows a period that had not
    ended. One that ends on the round's own day is known only if the round does not forecast it and is not due
    earlier. A figure that came out before its period ended counts once a later vintage has let it stand, or
    at once if the target dates have times of day, as day-ahead prices do. The result carries the hub's
    deadlines, which a DataFrame does not.

    A snapshot or commit that lacks an outcome withdraws it, unless it begins after that outcome. In a column
    `as_of`, an empty figure does. The undated file has the final figures, so an outcome that it lacks is not
    scored. If one file has a history and another has none, the second is taken to appear as promptly as the
    first. Of more than 150 editions, only the last by each deadline is read. An edition that can't be read is
    left out with a warning.

    Dated files are a table's snapshots if they have its name, apart from the date and "latest". Name any
    others in the setting `snapshots`. A snapshot that is named for its last week counts from the day on which
    git first had it, if that is within 28 days and before the next snapshot. Otherwise it is taken to have
    come out on the day in its name, so a round that is due before its true release would see it early.

    A triangle's row of 10, 14, 15 could be the counts added each week, or the totals so far. A negative count
    shows which, and so does a final file that exactly one reading reproduces. Otherwise set `vintages`. Set
    `max_delay` if no delay reproduces all the final figures.

    **Checks against the forecasts.** A hub's command stops if over a fifth of the non-zero outcomes lie
    outside the bounds in tasks.json, if no series matches, or if the observations are daily and half of the
    models forecast the size of a week's or month's total. It warns if four in five of a model's forecasts are
    over five times too large or too small. With `sum_over`, a week that lacks a day has no total. The older
    COVID-19 hubs' "wk inc" targets are summed without being asked. Shares are not worked out from counts, so
    forecasts of shares need observed shares.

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
