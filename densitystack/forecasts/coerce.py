"""The gate through which every public function takes forecasts and observations."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from densitystack.core.arguments import Columns, Names
from densitystack.core.errors import InputError
from densitystack.core.labels import find_column
from densitystack.core.located import located
from densitystack.core.tables import as_pandas
from densitystack.forecasts import labelled_arrays, names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.meaning import check_span
from densitystack.forecasts.merging import merge_forecasts, with_series
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.pairing import pair
from densitystack.forecasts.parsing.building import LOCAL_TIME, Rules, build_forecasts
from densitystack.forecasts.parsing.columns import Naming
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.parsing.horizons import complete_times
from densitystack.forecasts.parsing.outcomes import build_observations, observation_table
from densitystack.forecasts.parsing.plausibility import in_one_case, refuse_stray_columns


def as_forecasts(
    source: Forecasts | pd.DataFrame, *, columns: Columns | None = None, series: Names | None = None
) -> Forecasts:
    """Validate a table of forecasts. `Forecasts` are valid already, and pass through."""
    naming = Naming.of(columns, series)
    if isinstance(source, Forecasts):
        return source if series is None else with_series(source, naming.series)
    if labelled_arrays.is_labelled(source):
        # That module reads its tasks through this one.
        from densitystack.forecasts.from_arrays import forecasts_from_draws

        return forecasts_from_draws(source, columns=columns, series=series)
    return table_forecasts(_as_table(source, "forecasts"), Rules(naming))


def as_observations(
    source: Observations | pd.DataFrame, *, columns: Columns | None = None, series: Names | None = None
) -> Observations:
    """Validate a table of observations. `Observations` pass through."""
    if isinstance(source, Observations):
        return source
    if labelled_arrays.is_labelled(source):
        given = Naming.of(columns, None).given
        source, series = labelled_arrays.observation_table(source, given)
        columns = labelled_arrays.without_times(given)
    source = _as_table(source, "observations")
    with located("The observations", source):
        return build_observations(observation_table(source, Naming.of(columns, series)))


def as_pair(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None,
    *,
    columns: Columns | None = None,
    series: Names | None = None,
    final: bool = False,
) -> tuple[Forecasts, Observations]:
    """Validate both, and key the observations as the forecasts' tasks are keyed.

    `observations` may be None if the outcomes stand in the forecasts' table. `final` keeps only the last
    vintage, which saves keying the others.
    """
    forecasts, observations = as_pandas(forecasts), as_pandas(observations)
    forecasts = as_forecasts(
        forecasts, columns=_of_forecasts(columns, forecasts, observations), series=series
    )
    if observations is None:
        if forecasts.observations is None:
            raise InputError(
                "There are no observations. Give a table of them, or name the forecasts' column of outcomes "
                "with columns={'observation': NAME} or --column observation=NAME."
            )
        observations = forecasts.observations
    elif isinstance(observations, pd.DataFrame):
        shared = {role: name for role, name in forecasts.original_names.items() if role in forecasts.tasks}
        given = {**shared, **Naming.of(columns, None).given}
        if (outcome := forecasts.original_names.get(names.OBSERVATION)) and outcome not in observations:
            given.pop(names.OBSERVATION, None)
        observations = as_observations(observations, columns=given, series=series)
    observations = as_observations(observations, columns=columns)
    forecasts, paired = pair(forecasts, observations.final() if final else observations)
    check_span(forecasts, paired)
    return forecasts, paired


def table_forecasts(table: pd.DataFrame, rules: Rules) -> Forecasts:
    findings = Findings()
    with located(None, table):
        part = build_forecasts(table, rules, findings)
    return finish_forecasts([part], rules, findings)


def finish_forecasts(parts: Sequence[Forecasts], rules: Rules, findings: Findings) -> Forecasts:
    """Join what `build_forecasts` made, complete its times, filter it and give the warnings."""
    parts = [part for part in parts if len(part)]
    if not parts:
        rules.selection.explain(findings.seen, is_empty=True)
    forecasts = in_one_case(merge_forecasts(parts, findings), findings)
    horizon_name = forecasts.original_names.get(names.HORIZON, "")
    local_time = next(iter(findings.seen.get(LOCAL_TIME, ())), "")
    tasks = complete_times(
        forecasts.tasks, units=rules.units, horizon_name=horizon_name, local_time=local_time
    )
    if tasks is not forecasts.tasks:
        forecasts = merge_forecasts([replace(forecasts, tasks=tasks)])
    forecasts = with_series(forecasts.filtered(rules.selection, findings.seen), rules.naming.series)
    refuse_stray_columns(forecasts, forecasts.series if rules.naming.series else ())
    findings.warn()
    return forecasts


def _of_forecasts(columns: Columns | None, forecasts: object, observations: object) -> Columns:
    """One mapping serves both tables, and forecasts with a horizon need no target date of their own."""
    given = Naming.of(columns, None).given
    if (
        len(given.get(names.TARGET_DATE, ())) == 1
        and isinstance(forecasts, pd.DataFrame)
        and isinstance(observations, pd.DataFrame)
    ):
        (name,) = given[names.TARGET_DATE]
        headers = [map(str, [*table.columns, *table.index.names]) for table in (forecasts, observations)]
        if not find_column(name, headers[0]) and find_column(name, headers[1]):
            del given[names.TARGET_DATE]
    return given


def _as_table(source: object, what: str) -> pd.DataFrame:
    if not isinstance(table := as_pandas(source), pd.DataFrame):
        raise InputError(
            f"{what} must be a DataFrame or what read_{what} returns; got {type(source).__name__}. "
            f"Read a file or folder with read_{what} first."
        )
    return table
