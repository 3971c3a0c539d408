"""Comparisons of models on the tasks that they share."""

from itertools import combinations

import numpy as np
import pandas as pd

from densitystack.core.arguments import Names, check_integer
from densitystack.core.arrays import Floats
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, listing, suggestion, warn
from densitystack.core.labels import label
from densitystack.core.tables import as_pandas
from densitystack.forecasts import names
from densitystack.scoring.comparison.caveats import CAVEAT, caveat, warn_if_decided
from densitystack.scoring.comparison.differences import (
    holm,
    mean_difference_test,
    signed_rank_pval,
)
from densitystack.scoring.comparison.panel import Panel, ScoreTable, read_scores
from densitystack.scoring.comparison.skill import (
    LOPSIDED,
    relative_skill,
    score_ratio,
    series_ratios,
    shared_totals,
    skill_score,
)
from densitystack.scoring.comparison.weights import WEIGHTS_ENTRY, weighted
from densitystack.scoring.metrics import split_metric

TESTS = ("hac", "wilcoxon")

_TEST_COLUMNS = ["difference", "std_error", "difference_lower", "difference_upper", "pval"]

_ENTRIES = """
scores : DataFrame
    What `score_forecasts` or `score_paths` returns, or any table with `model_id`, task columns and a loss.
metric : str, optional
    The loss to compare. By default `wis`, or else the main score of the output type.
by : str or list of str, optional
    Compare within each value of these columns.
series : str or list of str, optional
    The columns that tell series apart, each of which counts equally in a skill score. By default the target
    and the forecasts' series.
time : str, optional
    The column that says when a forecast was made. By default `reference_date`, or else another date.
tasks : str or list of str, optional
    The columns that identify a task. By default all that are not scores.
lags : int, optional
    As in `mean_difference_test`. By default at least enough to span the rounds that forecast one date.
"""


@documented(_ENTRIES, WEIGHTS_ENTRY)
def compare_forecasts(
    scores: pd.DataFrame,
    baseline: str | None = None,
    *,
    metric: str | None = None,
    by: Names | None = None,
    series: Names | None = None,
    time: str | None = None,
    tasks: Names | None = None,
    weights: pd.DataFrame | None = None,
    lags: int | None = None,
) -> pd.DataFrame:
    """A leaderboard: a row for each model in each group of `by`, best first.

    With r_ij the ratio of model i's mean score to model j's on the tasks that they share,

        wis_relative_skill of i = the geometric mean of r_ij over j    (Cramer and others, 2022).

    Parameters
    ----------
    {scores}
    baseline : str, optional
        The model to compare the others with.
    {metric}
    {by}
    {series}
    {time}
    {tasks}
    {weights}
    {lags}

    Returns
    -------
    DataFrame
        `n` and `wis` are the number and mean of a model's own scores. What can't be compared is NaN, with a
        warning. A `baseline` adds:

        - `wis_scaled_relative_skill`: the relative skill over the baseline's
        - `n_shared`, `mean_scores_ratio`: the tasks shared with the baseline, and r_ij on them
        - `wis_skill_score`: 100 (1 - the geometric mean over `series` of that ratio), which is the MQSS of
          Yu, Taylor and Meng; higher is better. A series whose ratio is beyond 1,000 either way takes the
          ratio of all series, with a warning
        - `difference`, `std_error`, `difference_lower`, `difference_upper`, `pval`: the mean score less the
          baseline's, with the 95% interval and p-value of `mean_difference_test` over the rounds in `time`
        - `adj_pval`: Holm's adjustment for the number of models in the group

        `caveat` says if one series or a few outcomes decide the comparison with the baseline, or else with
        the best other model, and gives the ratio without them. It also says if tasks are not shared.

    See Also
    --------
    score_forecasts : Makes the scores.
    pairwise_comparisons : For each pair of models.
    backtest : To compare ways of combining the models.

    Notes
    -----
    Use `by="target"` when targets have different units. A model whose mean is infinite or zero ranks last or
    first, and is left out of the others' relative skill. A negative mean, as log scores can have, has a
    difference but no ratio. A weight of 2 counts as that series given twice would.

    A series decides a comparison if its share of either model's loss is over halfway from an even share to
    all. It also does if its own difference is clear, and without it the lead is reversed or falls under a
    quarter, and the ratio moves by 0.05. Up to five outcomes decide if each has ten times the mean loss of
    the rest, and together they have half of either model's loss, move the ratio by a tenth, or overturn the
    lead in that way. What decides also gives a warning. A series is only said to weigh most, with no warning,
    if it has up to 90% of the loss, no outcome decides, and without it the lead is not overturned.

    Examples
    --------
    >>> scores = pd.DataFrame({"model_id": ["a", "a", "base", "base"], "week": [1, 2, 1, 2],
    ...                        "wis": [1, 3, 4, 4]})
    >>> compare_forecasts(scores, "base")[["model_id", "wis_scaled_relative_skill", "wis_skill_score"]]
      model_id  wis_scaled_relative_skill  wis_skill_score
    0        a                        0.5             50.0
    1     base                        1.0              0.0
    """
    table = read_scores(scores, metric=metric, by=by, series=series, time=time, tasks=tasks)
    table = weighted(table, weights)
    lags = None if lags is None else check_integer("lags", lags, at_least=0)
    ranking = ranked_in_pairs(table, baseline, lags)
    warn_if_decided(ranking)
    return ranking


def ranked_in_pairs(table: ScoreTable, baseline: str | None, lags: int | None = None) -> pd.DataFrame:
    reference = None if baseline is None else _find_baseline(baseline, [table], table.metric)
    panels = _checked_panels(table, reference, tested=reference is not None)
    if reference is not None:
        _warn_of_series(panels, reference)
    boards = [_leaderboard(panel, table.metric, reference, lags) for panel in panels]
    return _stacked(panels, boards)


@documented(_ENTRIES, WEIGHTS_ENTRY)
def pairwise_comparisons(
    scores: pd.DataFrame,
    *,
    metric: str | None = None,
    by: Names | None = None,
    time: str | None = None,
    tasks: Names | None = None,
    weights: pd.DataFrame | None = None,
    lags: int | None = None,
    test: str = "hac",
) -> pd.DataFrame:
    """Compare each model with each other model, on the tasks that they share.

    Parameters
    ----------
    {scores}
    {metric}
    {by}
    {time}
    {tasks}
    {weights}
    {lags}
    test : str
        "hac" is `mean_difference_test`. "wilcoxon" gives scoringutils' p-values, which take all tasks to be
        independent.

    Returns
    -------
    DataFrame
        A row for each `model_id` and `compare_against`, with the ratio, test and caveat of
        `compare_forecasts`. `adj_pval` allows for every pair in the group.

    See Also
    --------
    compare_forecasts : For one row a model.

    Examples
    --------
    >>> scores = pd.DataFrame({"model_id": ["a", "a", "b", "b"], "week": [1, 2, 1, 2], "wis": [1, 3, 4, 4]})
    >>> pairwise_comparisons(scores).iloc[:, :5]
      model_id compare_against  n_shared  mean_scores_ratio  difference
    0        a               b         2                0.5        -2.0
    1        b               a         2                2.0         2.0
    """
    if check_choice("test", test, TESTS) == "wilcoxon" and weights is not None:
        raise InputError("Wilcoxon's test takes no weights. Use test='hac'.")
    table = read_scores(scores, metric=metric, by=by, series=[], time=time, tasks=tasks)
    table = weighted(table, weights)
    lags = None if lags is None else check_integer("lags", lags, at_least=0)
    panels = _checked_panels(table, None, tested=test == "hac")
    pairs = _stacked(panels, [_all_pairs(panel, test, lags) for panel in panels])
    warn_if_decided(pairs)
    return pairs


@documented(_ENTRIES, WEIGHTS_ENTRY)
def quantile_skill_scores(
    scores: pd.DataFrame,
    baseline: str,
    *,
    by: Names | None = None,
    series: Names | None = None,
    tasks: Names | None = None,
    weights: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The percentage by which each model's quantile score is below the baseline's, level by level.

    `qss` = 100 (1 - the geometric mean over `series` of the ratio of mean quantile scores on shared tasks),
    after Yu, Taylor and Meng.

    Parameters
    ----------
    scores : DataFrame
        What `score_forecasts(..., metrics="quantile_score")` returns.
    baseline : str
        The model to compare the others with.
    {by}
    {series}
    {tasks}
    {weights}

    Returns
    -------
    DataFrame
        `model_id`, `quantile_level` and `qss`.

    See Also
    --------
    compare_forecasts : For all levels together.
    plot_skill_by_level : Draws this skill.

    Examples
    --------
    >>> scores = pd.DataFrame({"model_id": ["a", "base"], "week": 1, "quantile_score_0.9": [3, 4]})
    >>> quantile_skill_scores(scores, "base")
      model_id  quantile_level   qss
    0        a             0.9  25.0
    1     base             0.9   0.0
    """
    scores = as_pandas(scores)
    labels = list(scores.columns) if isinstance(scores, pd.DataFrame) else []
    levels = {name: split_metric(name)[1] for name in labels if str(name).startswith("quantile_score_")}
    tables = [
        weighted(read_scores(scores, metric=name, by=by, series=series, time=None, tasks=tasks), weights)
        for name, level in levels.items()
        if level is not None and scores[name].notna().to_numpy().any()
    ]
    if not tables:
        raise InputError("There are no quantile scores. Ask score_forecasts for metrics='quantile_score'.")
    reference = _find_baseline(baseline, tables, "quantile scores")
    panels, parts = [], []
    for table in tables:
        for panel in table.panels():
            skill = [
                skill_score(losses, panel.scores_of(reference), panel.series, panel.weights)
                for losses in panel.scores.T
            ]
            level = levels[table.metric]
            panels.append(panel)
            parts.append(pd.DataFrame({names.MODEL: panel.models, "quantile_level": level, "qss": skill}))
    _warn_of_series(panels, reference)
    result = _stacked(panels, parts)
    return result.sort_values([*tables[0].by, names.MODEL, "quantile_level"], ignore_index=True)


def _find_baseline(baseline: object, tables: list[ScoreTable], what: str) -> object:
    """The baseline as the scores spell it, so that forecaster 407 is "407"."""
    models = list(dict.fromkeys(model for table in tables for model in table.frame[table.model].unique()))
    spelled = {label(model): model for model in models}
    if not pd.api.types.is_scalar(baseline) or label(baseline) not in spelled:
        raise InputError(f"The baseline {baseline!r} has no {what}. {suggestion(baseline, models)}")
    return spelled[label(baseline)]


def _checked_panels(table: ScoreTable, baseline: object, *, tested: bool) -> list[Panel]:
    panels = list(table.panels())
    if table.unscored:
        warn(f"Left out, for want of any {table.metric}: {listing(table.unscored)}.")
    lonely = [
        f"{model} ({panel.description})" if table.by else model
        for panel in panels
        for model in panel.lonely_models()
    ]
    if lonely:
        warn(f"Not comparable, for want of a task shared with another model: {listing(lonely)}.")
    lacking = [panel for panel in panels if len(panel.models) > 1 and baseline not in (None, *panel.models)]
    if lacking:
        warn(f"The baseline has no scores for {listing(panel.description for panel in lacking)}.")
    values = table.frame[table.metric]
    if (values == np.inf).any():
        infinite = table.frame[table.model][values == np.inf].unique()
        warn(f"The mean {table.metric} of {listing(infinite)} is infinite, so they rank last, untested.")
    if any((np.nansum(panel.scores, axis=0) < 0).any() for panel in panels):
        warn(f"A mean {table.metric} is negative, so its ratios mean nothing and are left empty.")
    if tested and table.time is None:
        warn("There are no tests, because no column says when the forecasts were made. Name it in time=.")
    return panels


def _warn_of_series(panels: list[Panel], baseline: object) -> None:
    lopsided = {
        model: None
        for panel in panels
        for model, losses in zip(panel.models, panel.scores.T, strict=True)
        if series_ratios(losses, panel.scores_of(baseline), panel.series)[1]
    }
    if lopsided:
        warn(
            f"In some series the loss of {listing(lopsided)} differs from the baseline's over "
            f"{LOPSIDED:,.0f}-fold. In the skill score those series take the ratio of all series together."
        )


def _leaderboard(panel: Panel, metric: str, baseline: object, lags: int | None) -> pd.DataFrame:
    totals, shared = shared_totals(panel.scores)
    skill = relative_skill(totals, shared)
    board = pd.DataFrame({names.MODEL: panel.models, "n": shared.diagonal()})
    counts = shared.diagonal() if panel.weights is None else panel.weights @ ~np.isnan(panel.scores)
    board[metric] = totals.diagonal() / counts
    board[f"{metric}_relative_skill"] = skill
    if baseline is not None:
        reference = panel.scores_of(baseline)
        reference_skill = dict(zip(panel.models, skill, strict=True)).get(baseline, np.nan)
        board[f"{metric}_scaled_relative_skill"] = score_ratio(skill, np.full(len(skill), reference_skill))
        board[f"{metric}_skill_score"] = [
            skill_score(losses, reference, panel.series, panel.weights) for losses in panel.scores.T
        ]
        against = pd.DataFrame(
            [_compare_pair(losses, reference, panel, "hac", lags) for losses in panel.scores.T]
        )
        against.loc[board[names.MODEL] == baseline, _TEST_COLUMNS[1:]] = np.nan
        board = board.join(against.assign(adj_pval=holm(against["pval"].to_numpy())))
    board = board.sort_values([f"{metric}_relative_skill", metric], kind="stable")
    ranked = board[names.MODEL].tolist()
    rivals = ranked if baseline is None else [baseline]
    board[CAVEAT] = [
        caveat(panel, model, next((rival for rival in rivals if rival != model), model)) for model in ranked
    ]
    return board


def _all_pairs(panel: Panel, test: str, lags: int | None) -> pd.DataFrame:
    scores = dict(zip(panel.models, np.ascontiguousarray(panel.scores.T), strict=True))
    rows = [
        {names.MODEL: one, "compare_against": other}
        | _compare_pair(scores[one], scores[other], panel, test, lags)
        for one, other in combinations(panel.models, 2)
    ]
    pairs = pd.DataFrame(
        [row for row in rows if row["n_shared"]],
        columns=[names.MODEL, "compare_against", "n_shared", "mean_scores_ratio", *_TEST_COLUMNS],
    )
    pairs["adj_pval"] = holm(pairs["pval"].to_numpy(float))
    compared = zip(pairs[names.MODEL], pairs["compare_against"], strict=True)
    pairs[CAVEAT] = pd.Series([caveat(panel, one, other) for one, other in compared], dtype=str)
    mirrored = pairs.assign(
        **{names.MODEL: pairs["compare_against"]},
        compare_against=pairs[names.MODEL],
        mean_scores_ratio=1 / pairs["mean_scores_ratio"],
        difference=-pairs["difference"],
        difference_lower=-pairs["difference_upper"],
        difference_upper=-pairs["difference_lower"],
    )
    return pd.concat([pairs, mirrored]).sort_values([names.MODEL, "compare_against"])


@np.errstate(invalid="ignore")
def _compare_pair(
    losses: Floats, rival: Floats, panel: Panel, test: str, lags: int | None
) -> dict[str, object]:
    shared = ~np.isnan(losses) & ~np.isnan(rival)
    row = {"n_shared": int(shared.sum()), "mean_scores_ratio": np.nan} | dict.fromkeys(_TEST_COLUMNS, np.nan)
    if not shared.any():
        return dict(row)
    differences = losses[shared] - rival[shared]
    row["mean_scores_ratio"] = float(score_ratio(losses[shared].sum(), rival[shared].sum()))
    if panel.weights is not None:
        differences = _of_weighted_mean(differences, panel.weights[shared])
    row["difference"] = float(differences.mean())
    if test == "wilcoxon":
        row["pval"] = signed_rank_pval(differences)
    elif panel.period is not None and np.isfinite(differences).all():
        period = panel.period[shared]
        lags = panel.lags(period) if lags is None else lags
        result = mean_difference_test(differences, period, lags=lags)
        found = (result.mean, result.std_error, result.lower, result.upper, result.pval)
        row.update(zip(_TEST_COLUMNS, found, strict=True))
    return dict(row)


def _of_weighted_mean(products: Floats, weights: Floats) -> Floats:
    """Values whose plain mean is the weighted one, and by the delta method errs as that does."""
    mean = products.sum() / weights.sum()
    return np.asarray(mean + (products - mean * weights) / weights.mean()) if np.isfinite(mean) else products


def _stacked(panels: list[Panel], parts: list[pd.DataFrame]) -> pd.DataFrame:
    """One table of the groups' tables, with the columns of `by` first."""
    result = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    groups = pd.DataFrame([panel.group for panel in panels], index=range(len(panels)))
    if clashes := [name for name in groups if name in result]:
        raise InputError(f"The column {listing(clashes)} in by has the name of a result. Rename it.")
    rows = np.repeat(groups.index, [len(part) for part in parts])
    return pd.concat([groups.take(rows).reset_index(drop=True), result], axis=1)
