"""What a hub's site shows, and the function that writes it."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from densitystack.core.arguments import Names, check_flag
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, InputWarning
from densitystack.core.files import PathLike, writing_as
from densitystack.core.parallel import Progress
from densitystack.ensembles.backtest_result import METHOD, backtest_leaderboards
from densitystack.ensembles.engine.membership import choose_members
from densitystack.ensembles.engine.method import parse_method
from densitystack.ensembles.importance import importance_table
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.teams import ENSEMBLE, model_roles
from densitystack.hub.config import Target
from densitystack.hub.job.backtest import REPLAY_SETTINGS, Replay, method_texts, replay_hub
from densitystack.hub.job.explain import Explanation, explain
from densitystack.hub.job.shadow import shadow_record
from densitystack.hub.load import LoadedHub, load_history
from densitystack.hub.places import place_names
from densitystack.hub.read_forecasts import Paths
from densitystack.hub.settings import as_paths, takes_settings
from densitystack.hub.subsets import keep_tasks, labels_of, of_models, of_target
from densitystack.scoring.comparison.leaderboard import Leaderboard

# A method costs a backtest for each model left out, but for the plain mean and median.
_MOST_MODELS_TO_RERUN = 10


@dataclass(frozen=True, eq=False)
class SiteData:
    """A `replay` and its `leaderboards`, and the `submitted` forecasts that are shown beside them.

    `leaders` has the method that each target leads with, where that is not simply the best. `importance` is
    `model_importance` by round, with its `method`. `submission` is a round's ensemble that is published with
    the site, and that the hub may not hold yet. Shadows are sought in the hub and in `shadow_roots`.
    """

    title: str
    replay: Replay
    leaderboards: Sequence[Leaderboard]
    submitted: Forecasts
    place_names: Mapping[str, str]
    leaders: Mapping[str, str] = field(default_factory=dict)
    importance: pd.DataFrame | None = None
    submission: Forecasts | None = None
    shadow_roots: Sequence[Path] = ()
    has_outlook: bool = True

    @cached_property
    def shadow_record(self) -> pd.DataFrame:
        return shadow_record(self.replay.loaded, self.shadow_roots)

    @cached_property
    def explanation(self) -> Explanation:
        return explain(self.replay, self.leaderboards)

    @property
    def observations(self) -> Observations:
        """They may be empty."""
        return cast(Observations, self.replay.result.observations)

    @cached_property
    def targets(self) -> dict[str, Target]:
        """What the hub's configuration says of each target."""
        config = self.replay.loaded.hub.config
        tasks = config.model_tasks() if config else ()
        return {target.label if target.keys else "": target for task in tasks for target in task.targets}

    def published(self, target: str, output_type: str) -> Forecasts | None:
        """The hub's own ensemble of a target, up to the `submission` if that is its next round."""
        forecasts = of_target(self.submitted, target, [output_type])
        roles = model_roles(self.submitted)
        ordered = [*self.replay.loaded.hub_benchmarks(self.submitted), *roles]
        ensembles = [model for model in ordered if roles.get(model) == ENSEMBLE and model in forecasts.models]
        latest = None if self.submission is None else of_target(self.submission, target, [output_type])
        if latest is None or not len(latest) or (ensembles and latest.models[0] != ensembles[0]):
            return of_models(forecasts, ensembles[:1]) if ensembles else None
        dates = forecasts.tasks[names.REFERENCE_DATE]
        is_earlier = instants(dates, dates) < instants(latest.tasks[names.REFERENCE_DATE], dates).min()
        parts = [of_models(keep_tasks(forecasts, is_earlier), latest.models), latest]
        return merge_forecasts(
            [replace(part, observations=None, metadata=None) for part in parts if len(part)]
        )

    def public(self, text: str) -> str:
        """The text without the folders of the files that were read, which are the operator's own business."""
        return self._folders.sub("", text)

    @cached_property
    def _folders(self) -> re.Pattern[str]:
        loaded = self.replay.loaded
        files = (*loaded.submitted.sources, *self.observations.sources)
        folders = {
            loaded.hub.root,
            *(path.parent for path in files if not path.is_relative_to(loaded.hub.root)),
        }
        spelled = {f"{form}{os.sep}" for each in folders for form in (each, each.absolute(), each.resolve())}
        choices = "|".join(map(re.escape, sorted(spelled, key=len, reverse=True)))
        return re.compile(rf"(?<![\w.\\/-])(?:{choices})")


@documented()
@takes_settings(*REPLAY_SETTINGS)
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
    baseline: str | None = None,
    force: bool = False,
    n_jobs: int | None = None,
    progress: Progress | None = None,
    **overrides: Any,
) -> str:
    """Write a hub's interactive site, which opens from disk or from any web host.

    It opens on the outlook of the hub's ensemble. It also shows every model's forecasts, scores, calibration,
    weight and importance, beside the ensembles that `hub_backtest` replays. The hub's `densitystack.toml`
    says who is pooled and what the truth is. Nothing is written until all is computed, so bad input leaves an
    earlier site as it was.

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
    baseline : str, optional
        The method or model that scores are first compared with. By default the hub's own ensemble.
    force : bool
        Whether to replace an `index.html` that is not an earlier site's, or that has been edited.
    {n_jobs}
    {progress}
    {overrides}

    Returns
    -------
    str
        The path of `index.html`.

    See Also
    --------
    hub_backtest : The replay's tables, without the pages.

    Notes
    -----
    A place is one value of each task column that is not the target or a time, such as a location and an age
    group. The chance of a rise is that of the furthest horizon exceeding the latest figure, linear between
    the quantiles. A hub that publishes no ensemble gets the outlook of the replayed one, marked as that.

    Charts hold the median and the two central intervals nearest to 50% and 95%, while scores use every level.
    Samples are shown only for a target without quantiles. A target's forecasts are kept for at most 4,000
    places and 50 million values, evenly from the largest place to the smallest, and scores count them all.

    Of a model's metadata, only its team, name, version, method, data, designation and licence are published.
    Names stay text, and in a download one that a spreadsheet would take for a formula gains an apostrophe.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> from densitystack import example_hub
    >>> hub = example_hub(tempfile.mkdtemp(), rounds=4)
    >>> Path(hub_site(hub, tempfile.mkdtemp(), methods="median")).name
    'index.html'
    """
    from densitystack.report.site.build import IN_A_FOLDER, build_site, check_folder

    folder = as_paths(out)[0]
    with writing_as(force=force):
        check_folder(folder)
    methods, importance = method_texts(methods), checked_importance(importance)
    if not isinstance(title, str | None):
        raise InputError(f"title must be text; got {title!r}.")
    loaded = load_history(hub, settings, overrides, since=since, until=end, n_jobs=n_jobs)
    replay = replay_for_site(loaded, methods, baseline=baseline, n_jobs=n_jobs, progress=progress)
    data = site_data(replay, title or usual_title(loaded, hub), methods, importance, n_jobs)
    with writing_as(force=force, inputs=[*as_paths(hub), *data.observations.sources]):
        return str(build_site(data, IN_A_FOLDER).write_folder(folder))


def checked_importance(importance: bool | str) -> bool | str:
    return (
        parse_method(importance).text if isinstance(importance, str) else check_flag("importance", importance)
    )


def usual_title(loaded: LoadedHub, source: Paths) -> str:
    return next(iter(loaded.hub.names), "") or as_paths(source)[0].resolve().stem


def replay_for_site(
    loaded: LoadedHub,
    methods: list[str] | None,
    *,
    baseline: str | None = None,
    checkpoint: PathLike | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> Replay:
    """By default, of each target's own method and the median."""
    settings = loaded.hub.settings
    usual = [*(settings.rules(target).method for target in ("", *settings.targets)), "median"]
    texts = methods or method_texts(usual)
    return replay_hub(
        loaded,
        texts,
        baseline=baseline,
        unobserved=True,
        checkpoint=checkpoint,
        n_jobs=n_jobs,
        progress=progress,
    )


def site_data(
    replay: Replay, title: str, methods: list[str] | None, importance: bool | str, n_jobs: int | None
) -> SiteData:
    """Each target leads with the first of the `methods` that were asked for, or else with its own."""
    result, settings = replay.result, replay.loaded.hub.settings
    leaders = {
        name: methods[0] if methods else settings.rules(name).method for name in labels_of(result.forecasts)
    }
    with replay.loaded.noting():
        places = place_names(replay.forecasts)
        boards = backtest_leaderboards(result) if _has_outcomes(replay) else []
        tables = [
            _importance(replay, board, importance, leaders[board.target], n_jobs)
            for board in boards
            if importance
        ]
    measured = [table for table in tables if table is not None]
    stacked = pd.concat(measured, ignore_index=True) if measured else None
    return SiteData(title, replay, boards, replay.forecasts, places, leaders, stacked)


def report_data(replay: Replay) -> SiteData:
    """A backtest's report is the site's views of the methods and benchmarks alone, led by the best."""
    with replay.loaded.noting():
        boards = backtest_leaderboards(replay.result)
        places = place_names(replay.forecasts)
    title = "Which ensemble would have done best?"
    return SiteData(title, replay, boards, replay.result.benchmarks, places, has_outlook=False)


def _importance(
    replay: Replay, board: Leaderboard, asked: bool | str, leader: str, n_jobs: int | None
) -> pd.DataFrame | None:
    pool = of_target(replay.pool, board.target, [board.output_type])
    if len(pool.models) < 2:
        return None
    method = asked if isinstance(asked, str) else leader
    if asked is True and leader != "mean" and len(pool.models) > _MOST_MODELS_TO_RERUN:
        # Not the mean, in which one absurd file would hide what all the others add.
        method = "median"
    observations, lag = replay.observations[board.target], replay.loaded.hub.settings.rules(board.target).lag
    made = of_target(replay.ungated.forecasts, board.target, [board.output_type])
    # Parametric members join the replay of quantiles, but not this pool.
    is_replayed = (np.array(made.models) == method) & ("parametric" not in replay.pool.output_types)
    made = made.with_blocks(block.take(is_replayed[block.model]) for block in made.blocks)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        table = importance_table(
            choose_members(pool),
            cast(Observations, observations),
            method,
            by=names.REFERENCE_DATE,
            start=replay.start,
            lag=lag,
            n_jobs=n_jobs,
            replayed=made if len(made) else None,
        )
    return table.assign(**{METHOD: method})


def _has_outcomes(replay: Replay) -> bool:
    final = cast(Observations, replay.result.observations).final()
    tasks = replay.result.forecasts.tasks
    return bool((~np.isnan(final.match(tasks)) | pd.notna(final.match_category(tasks))).any())
