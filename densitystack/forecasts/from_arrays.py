"""Forecasts from scipy's distributions, matrices of draws and xarray's arrays."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import Columns, Names, as_floats, as_names, as_vector
from densitystack.core.arrays import Floats, Integers
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_columns, listing
from densitystack.core.labels import describe_row, find_column, label
from densitystack.core.limits import check_limit
from densitystack.core.tables import as_pandas
from densitystack.distributions.families import family_of
from densitystack.forecasts import labelled_arrays, names
from densitystack.forecasts.block import Block
from densitystack.forecasts.coerce import as_forecasts, as_observations, as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.output_types.validation import MISSING_DRAWS, validate
from densitystack.forecasts.parsing.columns import Naming, tidy_table
from densitystack.forecasts.parsing.findings import Findings

_ENTRIES = """
tasks : DataFrame, optional
    A row for each case, with the columns that tell the cases apart, such as `location`, `reference_date` and
    `horizon`. It may hold their outcomes, as `observation`. By default a column `case` counts from 1.
observations : array or DataFrame, optional
    What happened: a value for each row of `tasks`, a table of observations, or an xarray array.
"""

_Describe = Callable[[int], str]
_Packer = Callable[[int, _Describe], Iterator[Block]]
"""Takes the number of tasks and a way to name one, and gives blocks whose `task` is a row of the tasks."""


@documented(_ENTRIES)
def forecasts_from_distributions(
    distributions: Mapping[str, Any],
    tasks: pd.DataFrame | None = None,
    *,
    observations: Any = None,
    columns: Columns | None = None,
    series: Names | None = None,
) -> Forecasts:
    """Forecasts of the output type "parametric", which are scored and combined without approximation.

    Parameters
    ----------
    distributions : dict
        For each model's name, a scipy distribution whose parameters are numbers or have an element for each
        task. Or a family's name with its parameters, as `{"family": "gamma", "shape": a, "rate": b}`. Or a
        list of either, one for each task.
    {tasks}
    {observations}
    {columns}
    {series}

    Returns
    -------
    Forecasts
        As a table, each parameter is a row whose `output_type_id` is like "norm.scale".

    See Also
    --------
    forecasts_from_draws : For samples.
    read_forecasts : For a table.

    Notes
    -----
    Values go to `tasks` by position, so a Series whose labels are a task column's in another order is
    refused. The result's tasks are sorted.

    Any of scipy's named families will do, except vonmises and poisson_binom. A table has a column `family`
    and a column for each parameter, and columns mean and sd alone are read as normal, with a warning. A scale
    is required, except for beta, chi-squared and F, and so is a location if the family is unbounded below.
    scipy's names for parameters always work, and so do these:

    - normal: mean or mu, and sd, sigma or variance.
    - lognormal: meanlog or mu, and sdlog or sigma.
    - student_t: nu, mu, and sigma, which is the scale.
    - gamma: shape with rate or mean, or else mean and sd.
    - exponential: rate. weibull: shape. beta: shape1 and shape2. uniform: min and max.
    - poisson: lambda or mean. binomial: size and prob.
    - negative_binomial: size, with prob or mean. A size so large that it is a Poisson is stored as ten
      million times the mean.

    Examples
    --------
    >>> from scipy.stats import norm, poisson
    >>> tasks = pd.DataFrame({"location": ["north", "south"], "observation": [3, 8]})
    >>> forecasts_from_distributions({"a": norm([4, 7], 2), "b": poisson([3, 9])}, tasks)
    <Forecasts: 4 forecasts of 2 models for 2 tasks (parametric)>
    """
    families, tasks = {}, None if tasks is None else _as_table(tasks)
    for model, source in _by_model("distributions", distributions).items():
        one_each = isinstance(source, list | tuple | np.ndarray | pd.Series)
        families[model] = _list_of_families(model, source) if one_each else [_family(model, source)]
        for own in () if tasks is None else [source] if one_each else family_of(source)[1].values():
            labelled_arrays.check_order(tasks, own, f"The parameters of {model!r}")
    if tasks is None:
        sizes = [len(values) for own in families.values() for _, given in own for values in given.values()]
        tasks = _counted(max([*sizes, *map(len, families.values())]))
    packers = {model: partial(_parameter_blocks, model, own) for model, own in families.items()}
    findings = Findings()
    return _finished([_on_tasks(packers, tasks, observations, columns, series, findings)], findings)


@documented(_ENTRIES)
def forecasts_from_draws(
    draws: Mapping[str, Any],
    tasks: pd.DataFrame | None = None,
    *,
    weights: Mapping[str, Any] | None = None,
    observations: Any = None,
    member: Names | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
) -> Forecasts:
    """Forecasts of the output type "sample", from posterior draws or an ensemble's members.

    Parameters
    ----------
    draws : dict
        For each model's name, a matrix with a row for each task and a column for each draw. A column is one
        path. Or an xarray array with a dimension of members, whose other dimensions give the tasks. A draw
        that is NaN is left out, with a warning.
    {tasks}
    weights : dict, optional
        For the models whose draws do not count equally, a weight for each column or for each cell.
    {observations}
    member : str or list of str, optional
        An xarray array's dimensions of draws. Names such as member, number, realization, draw and chain are
        recognised.
    {columns}
    {series}

    Returns
    -------
    Forecasts

    See Also
    --------
    forecasts_from_distributions : For a family and its parameters.
    read_forecasts : For a table.

    Notes
    -----
    An xarray array needs no `tasks`, and any function takes one as its forecasts. Its dimension step or
    lead_time is the horizon, in its attribute `units`. Its time is the reference date beside a horizon or
    valid_time, and otherwise the target date. Other dimensions tell series apart. The observations may be an
    array too.

    In a table, draws are weighted by sample_weight, or by a weight or log_weight that differs within a
    forecast. Their quantiles are those of the weighted distribution, interpolated less as the weights grow
    more unequal.

    Examples
    --------
    >>> tasks = pd.DataFrame({"reference_date": "2025-01-04", "horizon": [1, 2]})
    >>> forecasts_from_draws({"a": [[3, 5, 4], [4, 7, 4]]}, tasks)
    <Forecasts: 2 forecasts of 1 models for 2 tasks (sample)>
    """
    if labelled_arrays.is_labelled(draws):
        draws = labelled_arrays.by_model(draws)
    draws = _by_model("draws", draws)
    if weights is not None and not isinstance(weights, Mapping) and len(draws) == 1:
        weights = dict.fromkeys(draws, weights)
    weights = {} if weights is None else _by_model("weights", weights)
    if unknown := set(weights) - set(draws):
        raise InputError(f"weights names {listing(sorted(unknown))}, but the models are {listing(draws)}.")
    members = None if member is None else as_names("member", member)
    findings, parts = Findings(), []
    packers: dict[str, _Packer] = {}
    for model, source in draws.items():
        if tasks is not None:
            labelled_arrays.check_order(_as_table(tasks), source, f"The draws of {model!r}")
        if not labelled_arrays.is_labelled(source):
            packers[model] = partial(_draw_blocks, model, source, None, weights.get(model), findings)
            continue
        grid = labelled_arrays.LabelledArray.of(model, source, members)
        weight = grid.matrix(weights[model]) if model in weights else None
        packer = partial(_draw_blocks, model, grid.matrix(source), grid.ids, weight, findings)
        if tasks is not None:
            packers[model] = packer
            continue
        given = Naming.of(columns, None).given
        check_columns(
            chain(*given.values()), [*grid.array.dims, *grid.array.coords], f"the array of {model!r}"
        )
        own_tasks, own_series = grid.tasks(given)
        own_series = own_series if series is None else as_names("series", series)
        roles, observed = labelled_arrays.without_times(given), observations
        if labelled_arrays.is_labelled(observed):
            observed = as_observations(observed, columns=columns)
        parts.append(_on_tasks({model: packer}, own_tasks, observed, roles, own_series, findings))
    if packers and parts:
        raise InputError(
            f"The draws of {listing(packers)} have no labels. Give tasks, or xarray arrays alone."
        )
    if packers:
        first = draws[next(iter(packers))]
        tasks = _counted(len(first) if hasattr(first, "__len__") else 1) if tasks is None else tasks
        parts.append(_on_tasks(packers, tasks, observations, columns, series, findings))
    return _finished(parts, findings)


def _by_model(argument: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{argument} must map each model's name to its {argument}, as in {{'a': ...}}.")
    named = {label(model): source for model, source in given.items()}
    if len(named) < len(given) or "" in named:
        raise InputError(f"The models need distinct names; got {listing(given)}.")
    return named


def _counted(count: int) -> pd.DataFrame:
    return pd.DataFrame({"case": np.arange(1, count + 1)})


def _finished(parts: list[Forecasts], findings: Findings) -> Forecasts:
    parts = [part for part in parts if len(part)]
    if not parts:
        raise InputError("There are no forecasts: every value is missing.")
    shared = parts[0].observations
    if all(shared and part.observations and part.observations.frame.equals(shared.frame) for part in parts):
        # Merging would drop their vintages.
        bare = [replace(part, observations=None) for part in parts]
        merged = replace(merge_forecasts(bare, findings), observations=shared)
    else:
        merged = merge_forecasts(parts, findings)
    findings.warn()
    return merged


def _on_tasks(
    packers: Mapping[str, _Packer],
    tasks: Any,
    observations: Any,
    columns: Columns | None,
    series: Names | None,
    findings: Findings,
) -> Forecasts:
    frame = _read_tasks(tasks, observations, columns, series)
    (numbered,) = frame.blocks
    task = np.empty(len(numbered), np.intp)
    task[numbered.values[:, 0].astype(int)] = numbered.task
    blocks = []
    for position, (model, packer) in enumerate(packers.items()):

        def describe(row: int, rows: Integers | None = None, model: str = model) -> str:
            own = task[row if rows is None else rows[row]]
            return f"{names.MODEL}={model}, {describe_row(frame.tasks, own)}"

        for block in packer(len(task), describe):
            block = validate(block, partial(describe, rows=block.task), "sort", findings)
            blocks.append(replace(block, task=task[block.task], model=np.full(len(block), position)))
    return frame.with_blocks(blocks, packers)


def _read_tasks(tasks: Any, observations: Any, columns: Columns | None, series: Names | None) -> Forecasts:
    """The tasks, read as those of any table are, with a forecast of each whose value is its row."""
    tasks, observations = _as_table(tasks), as_pandas(observations)
    naming = Naming.of(columns, series)
    given = dict(naming.given)
    if given.get(names.OBSERVATION) == [names.VALUE] and names.VALUE in tasks:
        tasks = tasks.rename(columns={given.pop(names.OBSERVATION)[0]: names.OBSERVATION})
    own = tidy_table(tasks, naming)
    parts = {names.MODEL: "model", names.OUTPUT_TYPE: "quantile", names.OUTPUT_ID: 0.5}
    if clashes := [name for name in (*parts, names.VALUE, names.WEIGHT) if find_column(name, own.columns)]:
        raise InputError(f"tasks has a column {listing(clashes)}, which a task can't. Rename or remove it.")
    counters = [name for name in tasks if str(name).lower() in ("x", "index") and name not in own]
    again = pd.Index(group_numbers(own)).duplicated()
    if again.any() and not counters:
        raise InputError(
            f"tasks has the row ({describe_row(own, int(again.argmax()))}) twice. Add a column that tells "
            "them apart, such as 'case'."
        )
    table = tasks.assign(**parts, **{names.VALUE: np.arange(len(tasks), dtype=float)})
    if not isinstance(observations, pd.DataFrame | Observations | None):
        labelled_arrays.check_order(tasks, observations, "The observations")
        outcomes = np.ravel(observations)
        if len(outcomes) != len(table) or names.OBSERVATION in table:
            raise InputError(
                f"observations must have a value for each of the {len(table):,} tasks, which must have no "
                f"column of that name; got the shape {np.shape(observations)}."
            )
        table[names.OBSERVATION] = outcomes
    if again.any():
        # A column x that counts is taken for a file's row numbers, unless its values repeat.
        table = pd.concat([table, table.assign(**{names.OUTPUT_ID: 0.75})])
    if isinstance(observations, pd.DataFrame | Observations):
        forecasts, observed = as_pair(table, observations, columns=given, series=series)
        return replace(forecasts, observations=observed)
    return as_forecasts(table, columns=given, series=series)


def _as_table(tasks: Any) -> pd.DataFrame:
    tasks = as_pandas(tasks)
    if isinstance(tasks, pd.MultiIndex):
        tasks = tasks.to_frame(index=False)
    elif isinstance(tasks, pd.Index | pd.Series):
        is_dated = tasks.dtype.kind == "M" or isinstance(tasks.dtype, pd.PeriodDtype)
        tasks = pd.DataFrame({tasks.name or ("date" if is_dated else "case"): tasks})
    elif isinstance(tasks, Mapping):
        try:
            tasks = pd.DataFrame(tasks)
        except ValueError as error:
            raise InputError(f"tasks must have columns of one length ({error}).") from None
    if not isinstance(tasks, pd.DataFrame) or not len(tasks):
        raise InputError(f"tasks must be a table with a row for each case; got {type(tasks).__name__}.")
    return tasks


_Family = tuple[str, dict[str, Floats]]


def _family(model: str, source: Any, where: str = "") -> _Family:
    try:
        family, parameters = family_of(source)
        return family, {name: as_vector(name, values) for name, values in parameters.items()}
    except InputError as error:
        raise InputError(f"The distribution of {model!r}{where} can't be read: {error}") from None


def _list_of_families(model: str, sources: Any) -> list[_Family]:
    families = [_family(model, source, f" at position {at}") for at, source in enumerate(sources)]
    if not families or any(len(values) != 1 for _, given in families for values in given.values()):
        raise InputError(f"{model!r} has a list of distributions, so each must be that of one task.")
    return families


def _parameter_blocks(
    model: str, families: list[_Family], count: int, describe: _Describe
) -> Iterator[Block]:
    sizes = {"distributions": len(families)} | {f"values of {k}": len(v) for k, v in families[0][1].items()}
    for what, size in sizes.items():
        if size not in (1, count):
            raise InputError(f"{model!r} has {size:,} {what}, but {_beside(size, count, describe)}.")
    rows_of: dict[tuple[str, ...], list[int]] = {}
    for row, (family, given) in enumerate(families):
        rows_of.setdefault(tuple(f"{family}.{name}" for name in given), []).append(row)
    for ids, own in rows_of.items():
        rows = np.array(own) if len(families) > 1 else np.arange(count)
        values = np.vstack([np.column_stack(np.broadcast_arrays(*families[row][1].values())) for row in own])
        values = np.broadcast_to(values, (len(rows), len(ids))) + 0.0
        yield Block("parametric", np.array(ids, object), rows, rows, values)


def _beside(size: int, count: int, describe: _Describe) -> str:
    """Where an array of `size` and the tasks part ways."""
    end = f"there is none for {describe(size)}" if size < count else f"the last is {describe(count - 1)}"
    return f"there are {count:,} tasks: {end}"


def _draw_blocks(
    model: str, source: Any, ids: Any, weights: Any, findings: Findings, count: int, describe: _Describe
) -> Iterator[Block]:
    values = _matrix(model, source, count, describe)
    check_limit("values in one forecast", values.shape[1])
    ids = np.arange(1, values.shape[1] + 1).astype(str).astype(object) if ids is None else ids
    cells = [np.broadcast_to(ids, values.shape), values + 0.0]
    if weights is not None:
        weights = as_floats(f"The weights of {model!r}", as_pandas(weights))
        if weights.shape not in (values.shape, values.shape[1:]):
            raise InputError(
                f"The weights of {model!r} have the shape {weights.shape}. Give one for each of its "
                f"{values.shape[1]:,} draws, or a matrix like theirs."
            )
        # In a table, a forecast with no weights at all has equal ones. Here that is a mistake.
        cells.append(np.broadcast_to(np.where(np.isnan(weights), -1, weights), values.shape) + 0.0)
    missing = np.isnan(values)
    missing[missing.all(axis=1)] = False
    if missing.any():
        findings.note(MISSING_DRAWS, int(missing.sum()), describe(int(missing.any(axis=1).argmax())))
    lacking = missing.sum(axis=1)
    for number in np.unique(lacking):
        rows = np.flatnonzero(lacking == number)
        kept = ~missing & (lacking == number)[:, None]
        own = [each[kept].reshape(len(rows), -1) for each in cells] if missing.any() else cells
        yield Block("sample", own[0], rows, rows, own[1], weights=own[2] if weights is not None else None)


def _matrix(model: str, source: Any, count: int, describe: _Describe) -> Floats:
    if isinstance(source, list | tuple) and len(source) == count:
        lengths = np.array([np.size(row) for row in source])
        if (other := lengths != lengths[0]).any():
            raise InputError(
                f"The paths are ragged: {describe(int(other.argmax()))} has {lengths[other][0]:,} draws, and "
                f"the first task {lengths[0]:,}. Give each as many, with NaN for a missing draw."
            )
    values = as_floats(f"The draws of {model!r}", as_pandas(source))
    values = values[None] if values.ndim == 1 and count == 1 else values
    if values.ndim != 2 or not values.shape[1]:
        raise InputError(
            f"The draws of {model!r} have the shape {values.shape}. Give a row for each of the {count:,} "
            "tasks and a column for each draw."
        )
    if len(values) != count:
        raise InputError(
            f"The draws of {model!r} have {len(values):,} rows, but {_beside(len(values), count, describe)}."
            + " Transpose them, so that a column is a draw." * (values.shape[1] == count)
        )
    return values
