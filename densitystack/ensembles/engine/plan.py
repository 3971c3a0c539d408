"""From a user's arguments to the runs that a backtest consists of."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, listing, warn
from densitystack.ensembles.engine.membership import Membership
from densitystack.ensembles.engine.method import Method, parse_method, split_methods
from densitystack.ensembles.engine.run import Run
from densitystack.ensembles.engine.stream import Stream, join_parametric, split_into_streams
from densitystack.forecasts.block import Block
from densitystack.forecasts.clock import Lag, instants, parse_instant
from densitystack.forecasts.coerce import as_forecasts, as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import reference_dates
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.output_types import OUTPUT_TYPES

PARAMETERS = """
methods : str or list of str
    Each is written like "auto", "median" or "depth(trim=0.3)+radial+conformal".
method : str
    Written like "auto", "median" or "depth(trim=0.3)+radial+conformal".
start : date, optional
    The first reference date to forecast at. Earlier rounds only train the methods.
end : date, optional
    The last.
lag : str or int, optional
    Without vintages, how long after its date an outcome is known: a duration such as "6h", or a number of
    periods. By default it is a day, or one period, and an outcome that a round still forecasts is unknown.
    For the cutoffs of statsforecast's tables it is 0.
members : DataFrame, optional
    Who is in the pool when: `model_id`, with either `reference_date` or `start` and `end`.
benchmarks : str or list of str, optional
    Patterns of the models that are scored but never pooled.
"""


def plan_runs(
    membership: Membership,
    observations: Observations | None,
    methods: Sequence[str],
    lag: Lag,
    start: Any,
    end: Any,
    make_method: Callable[[str], Method] = parse_method,
) -> list[Run]:
    """A run for each target, output type and method. `finish_runs` does them."""
    if clashes := set(methods) & set(membership.benchmarks.models):
        raise InputError(f"{listing(clashes)} names both a method and a benchmark. Rename the model.")
    runs = []
    for stream, first_round in plan_streams(membership, observations, lag, start, end):
        fresh = [make_method(text) for text in methods]
        if not all(method.learns for method in fresh):
            membership.refuse_two_scales(*stream.timeline.instants[[first_round, -1]])
        warn_of_idle_steps(stream, fresh)
        runs += [Run(method, stream_for(method, stream), first_round) for method in fresh]
    return runs


def plan_streams(
    membership: Membership, observations: Observations | None, lag: Lag, start: Any, end: Any
) -> Iterator[tuple[Stream, int]]:
    """Each target and output type, with the first round that is asked for."""
    dates = reference_dates(membership.pool.tasks)
    first, last = span(dates, membership.since, start, end)
    streams = list(split_into_streams(join_parametric(membership.pool), observations, lag, until=last))
    _warn_of_split_pools(streams)
    for stream in streams:
        if (first_round := int(np.searchsorted(stream.timeline.instants, first))) < len(stream):
            yield stream, first_round


def stream_for(method: Method, stream: Stream) -> Stream:
    block = block_for(method, stream.block)
    return stream if block is stream.block else stream.with_block(block)


def block_for(method: Method, block: Block) -> Block:
    """Parametric forecasts reach a weighter or combiner that needs quantiles as such."""
    takes = [getattr(step, "acts_on", OUTPUT_TYPES) for step in (method.weighter, method.combiner)]
    if block.kind.has_parameters and any("parametric" not in each for each in takes):
        return block.kind.as_quantiles(block)
    return block


def _warn_of_split_pools(streams: list[Stream]) -> None:
    """A hub may ask for samples beside quantiles, but a team that gives only one of them misses the other."""
    whole = [stream for stream in streams if stream.block.kind.is_distribution]
    for one, other in combinations(whole, 2):
        apart = set(one.models) - set(other.models), set(other.models) - set(one.models)
        if one.target == other.target and all(apart):
            warn(
                f"The {one.label} ({listing(sorted(apart[0]))}) and the {other.block.output_type} forecasts "
                f"({listing(sorted(apart[1]))}) are pooled apart. For one pool, first give them one output "
                "type with convert_forecasts."
            )


def as_inputs(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None,
    columns: dict[str, str] | None,
    series: Sequence[str] | None,
) -> tuple[Forecasts, Observations | None]:
    forecasts = as_forecasts(forecasts, columns=columns, series=series)
    if observations is None and forecasts.observations is None:
        return forecasts, None
    return as_pair(forecasts, observations, columns=columns, series=series)


def as_methods(methods: str | Sequence[str]) -> list[str]:
    if not isinstance(methods, Iterable):
        raise InputError(f'methods must be text, such as ["auto", "median"]; got {methods!r}.')
    texts = split_methods(methods) if isinstance(methods, str) else list(methods)
    for text in texts:
        parse_method(text)
    if not texts or len(set(texts)) < len(texts):
        raise InputError(f"Give at least one method, and each only once; got {texts!r}.")
    return texts


def rounds_between(dates: pd.Series, since: float, start: Any, end: Any) -> Floats:
    """The instants to forecast at, one for each of the dates that is such."""
    first = -np.inf if start is None else parse_instant("start", start, dates)
    last = np.inf if end is None else parse_instant("end", end, dates)
    rounds = instants(dates, dates)
    if start is not None and ((first <= rounds) & (rounds < since)).any():
        warn("The table of members begins after start, so the rounds before it are used for training only.")
    first = max(first, since)
    return rounds[(first <= rounds) & (rounds <= last)]


def span(dates: pd.Series, since: float, start: Any, end: Any) -> tuple[float, float]:
    """The first and last instants to forecast at."""
    chosen = rounds_between(dates, since, start, end)
    if not len(chosen):
        when = (
            f"at {start}"
            if start == end and start is not None
            else f"from {start or 'the first round'} to {end or 'the last'}"
        )
        raise InputError(
            f"No member of the pool has a forecast {when}. "
            f"Their reference dates run from {dates.min()} to {dates.max()}."
        )
    return float(chosen[0]), float(chosen[-1])


def warn_of_idle_steps(stream: Stream, methods: list[Method], *, knows_outcomes: bool = False) -> None:
    """With `knows_outcomes`, some are at hand for later rounds."""
    learners = [method.text for method in methods if method.learns]
    if learners and not knows_outcomes and np.isnan(stream.at(len(stream) - 1).observed).all():
        warn(
            f"No outcome of the {stream.label} is known by the last round, so {listing(learners)} can't "
            "learn, and falls back to what it does with no history: equal weights and no recalibration."
        )
    # An average of parametric forecasts is quantiles, and `stream_for` sees to the steps before it.
    output_type = "quantile" if stream.block.kind.has_parameters else stream.block.output_type
    for method in methods:
        for name, step in method.named_steps:
            if output_type not in getattr(step, "acts_on", OUTPUT_TYPES):
                warn(
                    f"In {method.text!r}, {name} does nothing to the {stream.label}. It acts on "
                    f"{listing(step.acts_on)} forecasts, which convert_forecasts may make."
                )
