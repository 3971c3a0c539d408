"""The roles that come with forecasts: each model is a member of the pool, or one of a hub's own.

A hub's reader settles them, in `hub/roles.py`, and puts them in the metadata's column `hub_role`.
"""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts

MEMBER, ENSEMBLE, BASELINE, OTHER = ROLES = ("member", "ensemble", "baseline", "other")
UNDECIDED = "undecided"
"""The role of an ensemble or a baseline whose team may or may not be the host. Pooling it is an error."""
ROLE = "hub_role"


def model_roles(forecasts: Forecasts) -> dict[str, str]:
    """The role of each model that has one. The others are members unless a rule of the pool says not."""
    metadata = forecasts.metadata
    if metadata is None or ROLE not in metadata:
        return {model: OTHER for model in forecasts.models if team_of(model) == forecasts.hub_team}
    roles = metadata.set_index(names.MODEL)[ROLE].dropna()
    return {model: roles[model] for model in forecasts.models if model in roles}


def is_of_a_hub(forecasts: Forecasts) -> bool:
    return forecasts.metadata is not None and ROLE in forecasts.metadata


def as_members(pool: Forecasts) -> Forecasts:
    """A pool that is settled: each of its models has the role of a member, whatever its name."""
    known = pool.metadata if pool.metadata is not None else pd.DataFrame({names.MODEL: []}, dtype=str)
    metadata = pd.DataFrame({names.MODEL: list(pool.models)}, dtype=str).merge(
        known, how="left", on=names.MODEL
    )
    return replace(pool, metadata=metadata.assign(**{ROLE: MEMBER}))


def team_of(model: str) -> str:
    return model.partition("-")[0]


def short_name(model: str) -> str:
    """The model's name without its team, in lower case."""
    return model.partition("-")[2].lower()


def is_called_ensemble(model: str) -> bool:
    return "ensemble" in model.lower()


def teams_with_either(models: Iterable[str]) -> set[str]:
    """The teams that have a model with "ensemble" or "baseline" in its name."""
    return {
        team_of(model) for model in models if ENSEMBLE in short_name(model) or BASELINE in short_name(model)
    }


def teams_called_hub(models: Iterable[str]) -> set[str]:
    """
    >>> teams_called_hub(["CovidHub-baseline", "DataHub-arima", "UMass-ensemble"])
    {'CovidHub'}
    """
    return {team for team in teams_with_either(models) if team.lower().endswith("hub")}


def teams_with_both(models: Iterable[str]) -> set[str]:
    """The teams with a TEAM-baseline and a TEAM-ensemble. A team that has no rival hosts nobody."""
    models = list(models)
    if len(set(map(team_of, models))) < 2:
        return set()
    baselines = {team_of(model) for model in models if short_name(model) == BASELINE}
    return baselines & {team_of(model) for model in models if short_name(model).startswith(ENSEMBLE)}
