"""A table of scores, with a row for each forecast."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from densitystack.core.arguments import Columns, Names, as_names, check_flag, check_number
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, listing, warn
from densitystack.core.limits import check_limit
from densitystack.core.parallel import for_each_slice
from densitystack.distributions.from_quantiles import INTERIORS, INTERPOLATION_ENTRIES, TAILS
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import Observations
from densitystack.scoring.metrics import SCALED, choose_metrics
from densitystack.scoring.naive_error import SEASON_ENTRY, naive_errors
from densitystack.scoring.rules.parametric import LEAST_LEVEL
from densitystack.scoring.scales import Scale, Transform, checked_scale
from densitystack.scoring.scorers import SCORERS, ScoreOptions

_VALUES_AT_ONCE = 500_000
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}

SCORING_ENTRIES = """
scale : str or callable
    Score on the scale "natural", "log1p", "log" or "sqrt", or that of any monotone function of an array.
lower : float, optional
    Forecast values below this are raised to it.
"""


@documented(INTERPOLATION_ENTRIES, SCORING_ENTRIES, SEASON_ENTRY)
def score_forecasts(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None = None,
    *,
    metrics: Names = "default",
    scale: str | Transform = "natural",
    interior: str = "linear",
    tails: str = "normal",
    lower: float | None = None,
    counts: bool | None = None,
    season: int | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Score each forecast against its final observation.

    The main score for quantiles is

        wis = the mean over levels p of 2 (1{y < q_p} - p)(q_p - y)    (Bracher and others, 2021).

    The default metrics of each output type are:

    - quantile: wis, overprediction, underprediction, dispersion, bias, interval_coverage_50, _90 and _95,
      and ae_median
    - sample: crps and se_mean, and those for quantiles other than wis
    - parametric: those for samples, and log_score
    - pmf and cdf: rps, log_score and brier_score
    - mean and median: ae_point, se_point and ape; and brier_score and log_score for means of outcomes that
      are all 0 or 1, which are probabilities

    The first three also have crps, log_score, interval_coverage_N and interval_width_N for any percent N,
    and quantile_score_P and quantile_coverage_P for any level P; without the number, all of them. Samples
    have crps_fair, and samples and parametric forecasts dss, the Dawid-Sebastiani score. As in scoringutils,
    a lower `log_score` is better. `log_density` is its negative, which stacking takes.

    `mase` and `scaled_wis` are the absolute error and `wis` over the mean of |y(t) - y(t - season)| in the
    series before the forecast (Hyndman and Koehler, 2006). They must be asked for by name.

    Parameters
    ----------
    {forecasts}
    {observations}
    metrics : str or list of str
        The metrics' names, among which may be "default" and "all".
    {scale}
    {interior}
    {tails}
    {lower}
    counts : bool, optional
        Whether the log score is that of the observed count's probability. By default it is for targets
        whose observations are all whole, except in tasks whose forecasts are all of continuous families.
    {season}
    {columns}
    {series}
    {n_jobs}

    Returns
    -------
    DataFrame
        `model_id`, the task columns, `output_type`, `observation`, and a column for each metric, NaN where
        it does not suit the forecast. Forecasts without an observation are left out, and counted in
        `.attrs["unobserved"]`. That gives a warning, unless they are all for times that are still to come.

    See Also
    --------
    compare_forecasts : Ranks the models from these scores.
    score_paths : For samples of several horizons or series together.
    score_tails : For high outcomes alone.

    Notes
    -----
    `overprediction`, `underprediction` and `dispersion` are the parts of `crps`, or of `wis` where the levels
    are symmetric. `bias` runs from -1 (all too low) to 1 (all too high). An interval's coverage includes its
    ends. `dss` is (mean - y)^2 / variance + log variance. The Brier score of several categories is half the
    sum of their squared errors. A pmf's outcome is its observed category, or the number if its categories are
    numbers or intervals.

    A parametric CRPS is in closed form for the normal, t, logistic, Laplace, lognormal, gamma, exponential,
    beta, uniform, Poisson and negative binomial. For other families, and with `scale` or `lower`, it is
    summed or integrated.

    The scaled scores use the observations up to the reference date and before the time that is forecast. Use
    `season=1` for sparse demand. A series that has never changed, or is no longer than a season, has no
    scaled score, with a warning.

    A count's log score is that of P(y - 1/2 <= X < y + 1/2), with probability below zero moved to zero unless
    a count was negative. The outermost quantiles are then taken to be at least half a count apart, so a
    forecast of all zeros rules out no count. Samples are smoothed by a normal kernel with R's bw.nrd
    bandwidth, which is at least 0.25 for counts.

    Unlike scoringutils 2.2.0, this matches levels within 1e-9, scores the levels 0 and 1 and levels that are
    not symmetric, sorts crossing quantiles on reading, and gives coverage as 0 or 1 so that it can be NaN.

    Examples
    --------
    >>> table = pd.DataFrame({"model_id": "a", "location": "x", "output_type": "quantile",
    ...                       "output_type_id": [0.25, 0.5, 0.75], "value": [4, 6, 7], "observation": 5})
    >>> score_forecasts(table, metrics=["wis", "interval_coverage_50"]).iloc[:, -2:]
            wis  interval_coverage_50
    0  0.833333                   1.0
    """
    check_choice("interior", interior, INTERIORS)
    check_choice("tails", tails, TAILS)
    lower = None if lower is None else check_number("lower", lower, above=-1 if scale == "log1p" else -np.inf)
    counts = None if counts is None else check_flag("counts", counts)
    forecasts, observations = as_pair(forecasts, observations, columns=columns, series=series, final=True)
    outcomes = Outcomes(forecasts.tasks, observations)
    has_events = any(_are_probabilities(block, outcomes) for block in forecasts.blocks)
    chosen = choose_metrics(
        as_names("metrics", metrics), forecasts.output_types, _all_levels(forecasts), has_events
    )
    wanted = [block for block in forecasts.blocks if block.output_type in set().union(*chosen.values())]
    wanted = [_with_all_categories(block, wanted) for block in wanted]
    known = [~np.isnan(outcomes.of(block)) for block in wanted]
    blocks = [block if rows.all() else block.take(rows) for block, rows in zip(wanted, known, strict=True)]
    unobserved = _report_unobserved(forecasts, wanted, blocks, outcomes)
    blocks = [block for block in blocks if len(block)]
    options = ScoreOptions(scale_for(scale, blocks, outcomes.numbers, lower), interior, tails, lower, counts)
    _warn_of_categories(blocks, outcomes, chosen)
    check_limit("cells in one array", sum(map(len, blocks)) * len(chosen), "The table of scores")
    least_count = outcomes.least_count(counts)
    if counts is None:
        # A density does not compare with a probability, so beside one it gives the count's too.
        least_count = np.where(_has_masses(blocks, len(least_count)), least_count, np.nan)
    scores = [_score_block(block, outcomes, least_count, chosen, options, n_jobs) for block in blocks]
    table = _as_table(forecasts, blocks, outcomes, dict(zip(chosen, np.hstack(scores), strict=True)))
    if scaled := [name for name in chosen if name in SCALED]:
        table[scaled] = table[scaled].div(naive_errors(table, observations, season, options.rescaled), axis=0)
    table.attrs.update(unobserved=unobserved, series=list(forecasts.series), roles=forecasts.roles)
    return table


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What happened in each task."""

    tasks: pd.DataFrame
    observations: Observations

    @cached_property
    def numbers(self) -> Floats:
        """An outcome such as "yes" or "false" is 1 or 0."""
        numbers = self.observations.match(self.tasks)
        if names.CATEGORY in self.observations.frame and np.isnan(numbers).any():
            codes, named = pd.factorize(self.categories)
            truths = np.array([*(_TRUTHS.get(name.lower(), np.nan) for name in named), np.nan])[codes]
            numbers = np.where(
                np.isnan(numbers) & ~self._in_target((codes >= 0) & np.isnan(truths)), truths, numbers
            )
        return numbers

    @cached_property
    def is_event(self) -> Booleans:
        """Whether all outcomes of the task's target are 0 or 1."""
        return ~self._in_target(np.abs(np.abs(self.numbers - 0.5) - 0.5) > 0)

    @cached_property
    def categories(self) -> np.ndarray:
        return self.observations.match_category(self.tasks)

    def of(self, block: Block) -> Floats:
        """Each row's outcome. A category that the block does not list is one past its columns."""
        categories = self.categories[block.task] if block.kind.holds_probabilities else None
        return block.kind.locate(block, self.numbers[block.task], categories, unlisted=len(block.ids))

    def least_count(self, counts: bool | None) -> Floats:
        """For each task of a target that is a count: 0, or -inf if it has been negative. Otherwise NaN.

        Unless `counts` says, a target is a count if all its observations are whole numbers.
        """
        fractional, negative = self._in_target(self.numbers % 1 > 0), self._in_target(self.numbers < 0)
        return np.where(~fractional if counts is None else counts, np.where(negative, -np.inf, 0), np.nan)

    def _in_target(self, holds: Booleans) -> Booleans:
        """Whether it holds for any task of each task's target."""
        return np.bincount(self._target, holds)[self._target] > 0

    @cached_property
    def _target(self) -> Integers:
        return pd.factorize(self.tasks.get(names.TARGET, np.zeros(len(self.tasks))), use_na_sentinel=False)[0]


def scale_for(scale: str | Transform, blocks: list[Block], observed: Floats, lower: float | None) -> Scale:
    """The scale, tried on the forecasts' range and their outcomes. `observed` is by task."""
    values = [np.array([] if lower is None else [lower])]
    for block in blocks if scale != "natural" else ():
        if not block.kind.holds_probabilities:
            ends = np.array([LEAST_LEVEL, 0.5, 1 - 1e-9])
            cells = block.values if block.kind.holds_values else block.kind.quantiles(block, ends)
            values += [np.fmin.reduce(cells, axis=1), np.fmax.reduce(cells, axis=1), observed[block.task]]
    return checked_scale(scale, np.unique(np.concatenate(values).clip(lower, np.inf)))


def _all_levels(forecasts: Forecasts) -> Floats:
    return np.unique(np.concatenate([[], *(b.ids for b in forecasts.blocks if b.kind.has_levels)]))


def _are_probabilities(block: Block, outcomes: Outcomes) -> bool:
    """Whether some are means of outcomes that are 0 or 1."""
    if not block.kind.is_mean:
        return False
    means = block.values[(outcomes.is_event & ~np.isnan(outcomes.numbers))[block.task]]
    return len(means) > 0 and bool(((means >= 0) & (means <= 1)).all())


def _with_all_categories(block: Block, others: list[Block]) -> Block:
    """A pmf that leaves out categories which others list for its tasks gives them no probability."""
    fuller = [
        other
        for other in (others if block.kind.sums_to_one else ())
        if other.kind.sums_to_one
        and set(block.ids) < set(other.ids)
        and np.isin(block.tasks, other.tasks).any()
    ]
    if not fuller:
        return block
    fullest = max(fuller, key=lambda other: len(other.ids))
    values = np.zeros((len(block), len(fullest.ids)))
    values[:, pd.Index(fullest.ids).get_indexer(block.ids)] = block.values
    return replace(block, ids=fullest.ids, values=values, ordered=fullest.ordered)


def _report_unobserved(
    forecasts: Forecasts, wanted: list[Block], observed: list[Block], outcomes: Outcomes
) -> int:
    total = sum(map(len, wanted))
    unobserved = total - sum(map(len, observed))
    if unobserved == total:
        raise InputError(
            f"None of the {total:,} forecasts has an observation, so there is nothing to score. They are "
            f"matched on {listing(outcomes.observations.keys)}: check that those agree in both tables, and "
            "that the observations of a pmf target name its categories."
        )
    if not unobserved:
        return 0
    tasks = np.concatenate([block.task[np.isnan(outcomes.of(block))] for block in wanted])
    to_come = _are_to_come(forecasts.tasks, np.concatenate([block.task for block in observed]))[tasks]
    if not to_come.all():
        overdue_first = tasks[np.argsort(to_come, kind="stable")]
        warn(
            f"{unobserved:,} of {total:,} forecasts have no observation and were not scored: "
            f"{_described(forecasts.tasks, overdue_first)}."
        )
    return unobserved


def _are_to_come(tasks: pd.DataFrame, observed: Integers) -> Booleans:
    """Whether each task is for a time after all the `observed` ones, which the last round had not passed.

    Observations that stop before that round's targets begin are out of date.
    """
    if not {names.REFERENCE_DATE, names.TARGET_DATE} <= set(tasks):
        return np.zeros(len(tasks), bool)
    rounds, times = tasks[names.REFERENCE_DATE].rank(), tasks[names.TARGET_DATE].rank()
    first_of_last_round = times[rounds == rounds.max()].min()
    return ((times > times.take(observed).max()) & (times >= first_of_last_round)).to_numpy(bool)


def _described(tasks: pd.DataFrame, chosen: Integers) -> str:
    """How many of the chosen tasks each target has, or with one target, the first of them."""
    if names.TARGET in tasks and tasks[names.TARGET].nunique() > 1:
        numbers = tasks[names.TARGET].take(chosen).value_counts().head(8)
        return ", ".join(f"{number:,} of {target!r}" for target, number in numbers.items() if number)
    first = tasks.take(chosen[:1]).dropna(axis=1).astype(str).iloc[0]
    return "the first is for " + ", ".join(f"{name} {value}" for name, value in first.items())


def _has_masses(blocks: list[Block], n_tasks: int) -> Booleans:
    """The tasks that have a forecast other than a continuous family's."""
    found = np.zeros(n_tasks, bool)
    for block in blocks:
        if block.kind.is_distribution and not (
            block.kind.has_parameters and block.ids[-1].endswith(".scale")
        ):
            found[block.task] = True
    return found


def _warn_of_categories(blocks: list[Block], outcomes: Outcomes, metrics: dict[str, set[str]]) -> None:
    pmfs = [block for block in blocks if block.kind.sums_to_one]
    unordered = [block for block in pmfs if not block.ordered]
    if unordered and "rps" in metrics:
        warn(f"The categories {listing(unordered[0].ids)} have no known order, so their rps is left empty.")
    unlisted = [task for block in pmfs for task in block.task[outcomes.of(block) == len(block.ids)]]
    if unlisted:
        warn(
            f"{len(unlisted):,} pmf forecasts don't list the category that was observed, such as "
            f"{outcomes.categories[unlisted[0]]!r}. They are scored as giving it no probability."
        )


def _score_block(
    block: Block,
    outcomes: Outcomes,
    least_count: Floats,
    metrics: dict[str, set[str]],
    options: ScoreOptions,
    n_jobs: int | None,
) -> Floats:
    scores, outcome = np.full((len(metrics), len(block)), np.nan), outcomes.of(block)
    scorer_type, is_event = SCORERS[block.output_type], outcomes.is_event

    def score_rows(rows: slice) -> None:
        task = block.task[rows]
        scorer = scorer_type(block.take(rows), outcome[rows], least_count[task], is_event[task], options)
        for position, metric in enumerate(metrics):
            if block.output_type in metrics[metric]:
                scores[position, rows] = scorer.score(SCALED.get(metric, {}).get(block.output_type, metric))

    size = max(_VALUES_AT_ONCE // (block.values.shape[1] * scorer_type.work), 1)
    for_each_slice(score_rows, len(block), size=size, n_jobs=n_jobs)
    return scores


def _as_table(
    forecasts: Forecasts, blocks: list[Block], outcomes: Outcomes, scores: dict[str, Floats]
) -> pd.DataFrame:
    task, model = np.concatenate([b.task for b in blocks]), np.concatenate([b.model for b in blocks])
    order = np.lexsort((model, task)) if len(blocks) > 1 else slice(None)
    labels = forecasts.labels(replace(blocks[0], task=task[order], model=model[order]))
    block_of_row = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])[order]
    added = {
        names.OUTPUT_TYPE: pd.Index([block.output_type for block in blocks]).take(block_of_row),
        names.OBSERVATION: outcomes.numbers[task[order]],
    } | {name: values[order] for name, values in scores.items()}
    if clashes := [name for name in added if name in labels]:
        raise InputError(
            f"The forecasts' column {listing(clashes)} has the name of a score. Rename or drop it."
        )
    return pd.concat([labels, pd.DataFrame(added)], axis=1)
