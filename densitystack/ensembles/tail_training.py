"""What training for the tail gains and costs, over a range of gamma."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from densitystack.calibration.penalised_pool import Pool, fit_logits
from densitystack.core.arrays import Floats
from densitystack.core.docstrings import documented
from densitystack.core.errors import ConvergenceWarning, InputError, listing, warn
from densitystack.core.limits import check_limit
from densitystack.core.parallel import Progress, parallel_map
from densitystack.ensembles.engine.membership import Patterns, choose_members
from densitystack.ensembles.engine.stream import Stream, split_into_streams
from densitystack.ensembles.steps.tail import DEFAULT_RIDGE, TailWeights, as_pool
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag, parse_instant
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import Observations

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class TailTraining:
    """What `train_for_tails` found.

    `tradeoff` has a row for each `gamma` and `sample`, "training" or "test", with the linear pool's `crps`,
    that relative to equal weights, and its tail diagnostics. `equal` has the same for equal weights.
    `weights` has each model's `weight` at each `gamma`, and `start` is the first round of the test.
    """

    tradeoff: pd.DataFrame
    equal: pd.DataFrame
    weights: pd.DataFrame
    start: Any

    def __repr__(self) -> str:
        table = self.tradeoff.to_string(index=False, max_rows=20, float_format="{:.4g}".format)
        return f"<TailTraining: tested from {self.start}>\n{table}"

    def plot(self) -> Figure:
        """The score, the distance of the combined ratio and the occurrence ratio, against gamma."""
        from densitystack.report.plots.calibration import plot_tradeoff

        return plot_tradeoff(self)


@documented()
def train_for_tails(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None = None,
    *,
    gamma: float | Sequence[float] = (0, 0.1, 0.3, 1, 3, 10),
    threshold: float | None = None,
    threshold_quantile: float | None = None,
    start: Any = None,
    ridge: float = DEFAULT_RIDGE,
    lag: Lag = None,
    include: Patterns = None,
    exclude: Patterns = None,
    columns: Mapping[str, str] | None = None,
    series: Sequence[str] | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> TailTraining:
    """Train a linear pool's weights for each gamma, and test them on later rounds.

    The weights minimise CRPS / (CRPS of equal weights) + gamma W1 + ridge |log weights|^2, where W1 is the
    integral of |R(u) - u| for the combined ratio R. They are trained once, on what was known at `start`, and
    tested on the final observations from then on. In `backtest`, the method "tail(gamma=1)+vertical" trains
    again at every round.

    Parameters
    ----------
    forecasts : Forecasts or DataFrame
        Quantile, sample or parametric forecasts of one target.
    {observations}
    gamma : float or list of float
        The prices of miscalibration to try.
    threshold : float, optional
        What counts as extreme.
    threshold_quantile : float, optional
        Instead, that quantile of each series' outcomes: those known at `start` in training, and the test's
        own in the test. By default 0.75.
    start : date, optional
        The first round of the test. By default the middle one.
    ridge : float
        The pull towards equal weights.
    lag : str or number, optional
        How long after its date an outcome is known, as in `backtest`.
    {include}
    {exclude}
    {columns}
    {series}
    {n_jobs}
    {progress}

    Returns
    -------
    TailTraining

    See Also
    --------
    tail_calibration : Shows whether the tails need it.

    Notes
    -----
    The CRPS is taken on 32 cells a task, and a model with no history gets the geometric mean of the weights.
    The objective is not convex, so the fit is the local minimum that is reached from equal weights. The step
    "tail" trains on the last `window=12` rounds that have outcomes. The relative score and the ridge are this
    package's additions to the source.

    References
    ----------
    Wessel, Schillinger, Kwasniok and Allen (2025), as presented by Hannaoui (2026).

    Examples
    --------
    >>> from scipy.stats import norm
    >>> levels, outcomes = np.arange(1, 20) / 20, np.random.default_rng(0).normal(size=400)
    >>> table = pd.DataFrame(
    ...     [(model, week, week, "quantile", level, scale * z, y) for week, y in enumerate(outcomes)
    ...      for model, scale in [("narrow", 0.3), ("right", 1)]
    ...      for level, z in zip(levels, norm.ppf(levels))],
    ...     columns=["model_id", "reference_date", "target_end_date", "output_type", "output_type_id",
    ...              "value", "observation"])
    >>> weights = train_for_tails(table, gamma=1, threshold=1).weights
    >>> weights.loc[weights["weight"].idxmax(), "model_id"]
    'right'
    """
    given = np.asarray(gamma, object).ravel()
    if not len(given):
        raise InputError("Give at least one gamma.")
    check_limit("grid points", len(given), "gamma")
    steps = [TailWeights(each, threshold_quantile, threshold, ridge=ridge) for each in given]
    gammas = sorted({step.gamma for step in steps})
    forecasts, observations = as_pair(forecasts, observations, columns=columns, series=series)
    stream = _one_stream(choose_members(forecasts, include=include, exclude=exclude).pool, observations, lag)
    first = _first_test_round(stream, start)
    pools = _pools(stream, first, observations, steps[0])
    work = [(pools["training"], each, steps[0].ridge) for each in gammas]
    fits = dict(zip(gammas, parallel_map(fit_logits, work, n_jobs=n_jobs, progress=progress), strict=True))
    if unfinished := [f"{each:g}" for each, (_, converged) in fits.items() if not converged]:
        warn(
            f"Training stopped early at gamma {', '.join(unfinished)}. Try a larger ridge.",
            ConvergenceWarning,
        )
    tradeoff = [
        {"gamma": each, "sample": sample, **_judge(pool, logits)}
        for sample, pool in pools.items()
        for each, (logits, _) in fits.items()
    ]
    equal = [{"sample": sample, **_judge(pool, np.zeros(pool.n_models))} for sample, pool in pools.items()]
    weights = [
        pd.DataFrame(
            {"gamma": each, names.MODEL: stream.models, "weight": np.exp(logits) / np.exp(logits).sum()}
        )
        for each, (logits, _) in fits.items()
    ]
    return TailTraining(
        pd.DataFrame(tradeoff),
        pd.DataFrame(equal),
        pd.concat(weights, ignore_index=True),
        stream.timeline.dates[first],
    )


def _one_stream(pool: Forecasts, observations: Observations, lag: Lag) -> Stream:
    usable = [kind for kind in TailWeights.acts_on if kind in pool.output_types]
    if not usable:
        raise InputError(
            f"Training needs {listing(TailWeights.acts_on)} forecasts, and these are "
            f"{listing(pool.output_types)}."
        )
    if unused := [kind for kind in pool.output_types if kind != usable[0]]:
        warn(f"Training is on the {usable[0]} forecasts, and those of type {listing(unused)} are left out.")
    stream, *others = split_into_streams(pool.with_blocks([pool.aligned(usable[0])]), observations, lag)
    if others:
        raise InputError("There are several targets. Train for one, with forecasts.select(target=...).")
    return stream


def _first_test_round(stream: Stream, start: Any) -> int:
    dates = stream.timeline.dates
    first = len(stream) // 2
    if start is not None:
        first = int(np.searchsorted(stream.timeline.instants, parse_instant("start", start, dates)))
    if not 0 < first < len(stream):
        raise InputError(
            f"start must leave rounds to train on and to test; they run from {dates.min()} to {dates.max()}."
        )
    return first


def _pools(stream: Stream, first: int, observations: Observations, step: TailWeights) -> dict[str, Pool]:
    then, last = stream.at(first), stream.at(len(stream) - 1)
    samples = {
        "training": (then, np.where(then.task_round < first, then.observed, np.nan)),
        "test": (last, np.where(last.task_round >= first, observations.match(last.tasks), np.nan)),
    }
    pools = {}
    for sample, (now, observed) in samples.items():
        members = now.forecasts.take(~np.isnan(observed)[now.forecasts.task])
        if not len(members):
            raise InputError(
                f"The {sample} sample has no forecast with a known outcome. Move start, or check lag."
            )
        pools[sample] = as_pool(members, observed, step.thresholds(now, observed), len(stream.models))
        if not pools[sample].exceeds.any():
            warn(f"The {sample} sample has no exceedances, so its severity is NaN. Lower the threshold.")
    return pools


def _judge(pool: Pool, logits: Floats) -> dict[str, float]:
    shares = pool.shares(logits)
    crps, equal_crps = pool.crps(shares)[0], pool.crps(pool.shares(np.zeros_like(logits)))[0]
    ratios = pool.ratios(shares)
    return {
        "n": len(pool.observed),
        "n_exceed": ratios.n_exceed[0],
        "crps": crps,
        "relative_crps": crps / equal_crps if equal_crps else 1.0,
        "occurrence_ratio": ratios.occurrence[0],
        "severity_l1": ratios.severity_l1[0],
        "combined_l1": ratios.combined_l1[0],
    }
