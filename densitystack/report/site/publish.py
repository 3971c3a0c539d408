"""A hub's site, from its folder."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_flag
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, InputWarning
from densitystack.core.files import PathLike, check_outputs
from densitystack.core.parallel import Progress
from densitystack.ensembles.backtest_result import METHOD, backtest_leaderboards
from densitystack.ensembles.engine.method import parse_method
from densitystack.ensembles.importance import model_importance
from densitystack.forecasts import names
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.parsing.columns import Names
from densitystack.hub.job.pools import of_target
from densitystack.hub.layouts import hub_of
from densitystack.hub.notes import noted_warnings
from densitystack.hub.places import place_names
from densitystack.hub.read_forecasts import Paths
from densitystack.hub.reading import labels_of
from densitystack.hub.replay import Replay, replay_hub
from densitystack.hub.settings import as_paths
from densitystack.report.site.build import IN_A_FOLDER, build_site
from densitystack.report.site.files import DATA, INDEX
from densitystack.report.site.material import Material
from densitystack.scoring.comparison.leaderboard import Leaderboard

# A method costs a backtest for each model left out, but for the plain mean and median.
_MOST_MODELS_TO_RERUN = 10


@documented()
def hub_site(
    hub: Paths,
    out: PathLike,
    *,
    methods: Names | None = None,
    title: str | None = None,
    importance: bool | str = True,
    since: Any = None,
    end: Any = None,
    settings: PathLike | None = None,
    target: Names | None = None,
    observed: Paths | pd.DataFrame | Observations | None = None,
    baseline: str | None = None,
    skip_broken: bool | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> str:
    """Write a hub's interactive site, which opens from disk or from any web host.

    It shows every model's forecasts, scores, calibration, weight and importance, beside the ensembles that
    `hub_backtest` replays. The hub's `densitystack.toml` says who is pooled and what the truth is. Nothing
    is written until all is computed, so bad input leaves an earlier site as it was.

    Parameters
    ----------
    hub : path or list of paths
        A hub's folder, or tables of forecasts.
    out : path
        The folder for `index.html` and its folder `data`. Other files in it are left alone.
    methods : str or list of str, optional
        The ensembles to replay, as in `backtest`. The site leads with the first. By default the settings'
        method and "median".
    title : str, optional
        The site's heading. By default the hub's name.
    importance : bool or str
        The method whose `model_importance` is shown, or False for none. True is the leading method, which
        costs a backtest for each model, or in a pool of more than 10 "median".
    since, end : date, optional
        The first and the last round to read.
    settings : path, optional
        A settings file, which overrides the hub's own.
    target : str or list of str, optional
        The targets to show. By default all.
    observed : path, list of paths, DataFrame or Observations, optional
        The truth, in place of the hub's.
    baseline : str, optional
        The method or model that scores are first compared with. By default the hub's own ensemble.
    skip_broken : bool, optional
        Go on without a member's file that can't be read. That model's page says so.
    {n_jobs}
    {progress}

    Returns
    -------
    str
        The path of `index.html`.

    Examples
    --------
    >>> import tempfile
    >>> from densitystack import example_hub
    >>> hub = example_hub(tempfile.mkdtemp(), rounds=4)
    >>> Path(hub_site(hub, tempfile.mkdtemp(), methods="median")).name
    'index.html'
    """
    arguments = dict(locals())
    folder = as_paths(arguments.pop("out"))[0]
    check_folder(folder)
    return str(build_site(hub_material(**arguments), IN_A_FOLDER).write_folder(folder))


def check_folder(folder: Path) -> None:
    """Refuse at once a place that could not be written after minutes of work."""
    check_outputs([folder / INDEX, folder / DATA / INDEX], [])


def hub_material(
    hub: Paths,
    methods: Names | None = None,
    *,
    title: str | None = None,
    importance: bool | str = True,
    settings: PathLike | None = None,
    **replaying: Any,
) -> Material:
    """`replaying` are the other arguments of `replay_hub`."""
    importance = (
        parse_method(importance).text if isinstance(importance, str) else check_flag("importance", importance)
    )
    if not isinstance(title, str | None):
        raise InputError(f"title must be text; got {title!r}.")
    home, is_usual = hub_of(as_paths(hub), settings), methods is None
    if is_usual:
        methods = [*(home.settings.rules(name).method for name in ("", *home.settings.targets)), "median"]
    replay = replay_hub(hub, methods, settings=settings, unobserved=True, **replaying)
    result = replay.result
    leaders = {
        name: parse_method(home.settings.rules(name).method).text if is_usual else result.forecasts.models[0]
        for name in labels_of(result.forecasts)
    }
    with noted_warnings() as notes:
        places = place_names(replay.forecasts)
        ranked = backtest_leaderboards(result) if _has_outcomes(replay) else []
        n_jobs = replaying.get("n_jobs")
        wanted = [] if importance is False else ranked
        tables = [_importance(replay, each, importance, leaders[each.target], n_jobs) for each in wanted]
        measured = [table for table in tables if table is not None]
    return Material(
        title or replay.name or as_paths(hub)[0].resolve().stem,
        result,
        ranked,
        replay.forecasts,
        replay.left_out,
        places,
        leaders,
        pd.concat(measured, ignore_index=True) if measured else None,
        lag=replay.lag,
        briefing=replay.briefing,
        notes=[*replay.notes, *notes],
    )


def _importance(
    replay: Replay, board: Leaderboard, asked: bool | str, leader: str, n_jobs: int | None
) -> pd.DataFrame | None:
    pool = of_target(replay.pool["forecasts"], board.target, [board.output_type])
    if len(pool.models) < 2:
        return None
    method = asked if isinstance(asked, str) else leader
    if asked is True and leader != "mean" and len(pool.models) > _MOST_MODELS_TO_RERUN:
        # Not the mean, in which one absurd file would hide what all the others add.
        method = "median"
    arguments: dict[str, Any] = replay.pool | {"forecasts": pool}
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        table = model_importance(**arguments, method=method, by=names.REFERENCE_DATE, n_jobs=n_jobs)
    return table.assign(**{METHOD: method})


def _has_outcomes(replay: Replay) -> bool:
    final, tasks = replay.observations.final(), replay.result.forecasts.tasks
    return bool((~np.isnan(final.match(tasks)) | pd.notna(final.match_category(tasks))).any())
