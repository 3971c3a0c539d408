"""Forecasts and outcomes, from tables or from distributions, as the cases that diagnostics read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import Columns, Names, as_names, as_vector, check_flag
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError, check_choice, listing, warn
from densitystack.core.tables import as_pandas
from densitystack.distributions.from_quantiles import QuantileDistribution
from densitystack.distributions.from_scipy import ScipyDistribution
from densitystack.distributions.protocol import Distribution, Rounded
from densitystack.forecasts import names
from densitystack.forecasts.block import Block, align_blocks
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import sorted_group_numbers
from densitystack.forecasts.observations import Observations

OUTPUT_TYPES = ("quantile", "sample", "pmf", "parametric")
PARAMETERS = """
forecasts : Forecasts, DataFrame or distribution
    Quantile, sample, parametric or pmf forecasts. Or a scipy distribution with array parameters, a list with
    one for each outcome, or a dict of either by model.
observations : Observations, DataFrame or array, optional
    What happened; with distributions, a vector. By default, those that came in the forecasts' own table.
threshold : float, list, dict, DataFrame or str, optional
    A number or several; a dict by location; a table of task columns and `threshold`; the name of a task
    column or of a pmf's category; or, with distributions, one number for each outcome.
threshold_quantile : float or list of float, optional
    Instead, each series' threshold is that quantile of its outcomes in the periods that were forecast, so
    it depends on the rounds and horizons given. Without either argument it is 0.75.
by : str or list of str, optional
    Task columns to split by. With distributions, a label for each outcome, or a table of labels.
forecast_bins : int or list of float, optional
    Split further by a feature of the forecast, into this many bins or at these edges. An auto-calibrated
    forecaster passes in every bin.
resamples : int
    Above 0, add consistency bands and p-values; 1000 is plenty.
block_length : int, optional
    The periods in a block of the bootstrap; 0 takes cases as independent. By default it is chosen for tables
    with dates, and distributions are independent. With a length they must be in order of time.
confidence : float
    The probability of the bands.
counts : bool
    Read each forecast as that of a count: X rounded to a whole number, with a randomised PIT.
ranks : bool
    Judge a sample by the outcome's rank among its draws, by which an ideal sample of any size is calibrated.
    Otherwise the draws are taken for the whole distribution.
output_type : str, optional
    Judge only forecasts of this type.
"""


@dataclass(frozen=True, eq=False)
class Cases:
    """Forecasts of one target and output type, which `labels` names where there are several.

    Case i is the forecast of `models[model[i]]` for `tasks.iloc[task[i]]`. `observed` is NaN where the
    outcome is not known, and cases with the same `outcome` number forecast the same thing. `quantiles`
    are those that the distributions were made from, if any, and `interpolation` says how. With `categories`,
    values are positions in it. `roles` is that of the `Forecasts`. `draw_share` is the probability of one
    typical draw of each sample.
    """

    predictive: Distribution
    observed: Floats
    tasks: pd.DataFrame
    task: Integers
    models: tuple[str, ...]
    model: Integers
    outcome: Integers
    by: tuple[str, ...]
    series: tuple[str, ...] = ()
    labels: dict[str, Any] = field(default_factory=dict)
    quantiles: Block | None = None
    categories: tuple[str, ...] = ()
    interpolation: dict[str, Any] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    from_table: bool = True
    draw_share: Floats | None = None

    def __len__(self) -> int:
        return len(self.observed)

    @cached_property
    def seen(self) -> Booleans:
        return ~np.isnan(self.observed)

    @cached_property
    def highest_stated(self) -> Floats | float:
        """Above this, a distribution is extrapolated."""
        return np.inf if self.quantiles is None else np.fmax.reduce(self.quantiles.values, axis=1)

    def to_frame(self) -> pd.DataFrame:
        """The model, task and labels of each case."""
        frame = self.tasks.take(self.task).reset_index(drop=True).assign(**self.labels)
        frame.insert(0, names.MODEL, pd.Index(self.models).take(self.model))
        return frame

    def groups(self, columns: Sequence[str]) -> Integers:
        """Number the cases by the given task columns, in sorted order."""
        return sorted_group_numbers(self.tasks, columns)[self.task]


def as_cases(
    forecasts: Any,
    observations: Any,
    *,
    by: Any,
    counts: bool,
    output_type: str | None,
    columns: Columns | None,
    series: Names | None,
    **interpolation: Any,
) -> list[Cases]:
    """Split the input into sets of like cases, and warn of forecasts that have no outcome."""
    counts = check_flag("counts", counts)
    forecasts, observations, by = as_pandas(forecasts), as_pandas(observations), as_pandas(by)
    if not isinstance(forecasts, Forecasts | pd.DataFrame):
        named = forecasts if isinstance(forecasts, Mapping) else {"forecast": forecasts}
        found = list(_from_distributions({k: _as_source(v) for k, v in named.items()}, observations, by))
    else:
        pair = as_pair(forecasts, observations, columns=columns, series=series, final=True)
        found = list(_from_tables(*pair, _task_columns(by, pair[0]), output_type, interpolation))
    unseen, total = sum(int((~cases.seen).sum()) for cases in found), sum(map(len, found))
    if unseen == total:
        raise InputError("No forecast has an observation. Check that both cover the same tasks.")
    if unseen:
        warn(f"{unseen:,} of {total:,} forecasts have no observation, and are left out.")
    return [_as_counts(cases) if counts else cases for cases in found if cases.seen.any()]


def _as_counts(cases: Cases) -> Cases:
    fractions = cases.observed[cases.observed % 1 > 0]
    if len(fractions):
        raise InputError(f"counts=True needs whole observations, but one is {fractions[0]:g}. Leave it off.")
    return replace(cases, predictive=Rounded(cases.predictive))


def _as_source(given: Any) -> Any:
    if isinstance(given, list | tuple) and given and all(hasattr(each, "cdf") for each in given):
        return given
    if not hasattr(given, "cdf"):
        raise InputError(
            "forecasts must be a DataFrame, what read_forecasts returns, a distribution such as scipy's, "
            f"a list with one for each outcome, or a dict of those by model; got {type(given).__name__}."
        )
    return given


def _from_distributions(distributions: Mapping[Any, Any], observations: Any, by: Any) -> Iterator[Cases]:
    observed = as_outcomes(observations)
    tasks = _as_labels(by, len(observed))
    position = np.arange(len(observed))
    for name, source in distributions.items():
        if isinstance(source, list | tuple) and len(source) != len(observed):
            raise InputError(
                f"There are {len(source):,} distributions. Give one for each of the {len(observed):,} "
                "observations."
            )
        yield Cases(
            ScipyDistribution(source, len(observed)),
            observed,
            tasks,
            task=position,
            models=(str(name),),
            model=np.zeros_like(position),
            outcome=position,
            by=tuple(tasks.columns),
            from_table=False,
            **_quantile_parts(source, len(observed)),
        )


def _quantile_parts(source: Any, length: int) -> dict[str, Any]:
    if not isinstance(source, QuantileDistribution) or len(source) not in (1, length):
        return {}
    values = np.broadcast_to(source.values, (length, len(source.levels)))
    return {
        "quantiles": Block("quantile", source.levels, np.arange(length), np.zeros(length, np.intp), values),
        "interpolation": {"interior": source.interior, "tails": source.tails, "lower": source.lower},
    }


def as_outcomes(observations: Any) -> Floats:
    observed = as_vector("observations", observations)
    if np.isinf(observed).any():
        raise InputError("Here observations must be a vector of finite numbers, NaN where unknown.")
    return observed


def _as_labels(by: Any, length: int) -> pd.DataFrame:
    if by is None:
        return pd.DataFrame(index=range(length))
    if not isinstance(by, Mapping | pd.DataFrame):
        by = {getattr(by, "name", None) or "group": by}
    if any(np.shape(labels) != (length,) for _, labels in by.items()):
        raise InputError(
            f"With distributions, `by` holds a label for each of the {length:,} observations, "
            "or is a table of such columns."
        )
    return pd.DataFrame({str(name): pd.Series(labels).array for name, labels in by.items()})


def _task_columns(by: Any, forecasts: Forecasts) -> tuple[str, ...]:
    given = [] if by is None else as_names("by", by)
    model = (names.MODEL, forecasts.original_names.get(names.MODEL))
    return tuple(forecasts.task_columns(name for name in given if name not in model))


def _from_tables(
    forecasts: Forecasts,
    observations: Observations,
    by: tuple[str, ...],
    output_type: str | None,
    interpolation: dict[str, Any],
) -> Iterator[Cases]:
    tasks, types = forecasts.tasks, _output_types(forecasts, output_type)
    observed, outcome = observations.match(tasks), sorted_group_numbers(tasks, observations.keys)
    target, targets = pd.factorize(tasks.get(names.TARGET, np.zeros(len(tasks))), use_na_sentinel=False)
    for kind in types:
        for number, name in enumerate(targets):
            blocks = [_of_target(b, target == number) for b in forecasts.blocks if b.output_type == kind]
            if not any(blocks):
                continue
            block = align_blocks([each for each in blocks if each])
            labels = {names.TARGET: name} if len(targets) > 1 else {}
            labels |= {names.OUTPUT_TYPE: kind} if len(types) > 1 else {}
            category = (
                observations.match_category(tasks)[block.task] if block.kind.holds_probabilities else None
            )
            parts: dict[str, Any] = {}
            if block.kind.has_levels:
                parts = {"quantiles": block, "interpolation": interpolation}
            elif block.kind.has_draws:
                parts = {"draw_share": (block.kind.masses(block) ** 2).sum(axis=1)}
            yield Cases(
                block.kind.distribution(block, **interpolation),
                block.kind.outcome(block, observed[block.task], category),
                categories=block.kind.categories(block),
                tasks=tasks,
                task=block.task,
                models=forecasts.models,
                model=block.model,
                outcome=outcome[block.task],
                by=tuple(column for column in by if column not in labels),
                series=forecasts.series,
                labels=labels,
                roles=forecasts.roles,
                **parts,
            )


def _of_target(block: Block, wanted_task: Booleans) -> Block:
    return block if wanted_task.all() else block.take(wanted_task[block.task])


def _output_types(forecasts: Forecasts, wanted: str | None) -> list[str]:
    usable = OUTPUT_TYPES if wanted is None else [check_choice("output_type", wanted, OUTPUT_TYPES)]
    types = [kind for kind in usable if kind in forecasts.output_types]
    if not types:
        raise InputError(
            f"Calibration needs forecasts of type {listing(usable)}, and these are only "
            f"{listing(forecasts.output_types)}."
        )
    if wanted is None and (others := [kind for kind in forecasts.output_types if kind not in usable]):
        warn(f"Forecasts of type {listing(others)} are left out: only {listing(usable)} can be judged.")
    return types
