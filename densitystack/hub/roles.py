"""Which team hosts a hub, the role of each model, and which are the hub's ensemble and its baseline."""

import re
from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.teams import (
    BASELINE,
    ENSEMBLE,
    OTHER,
    UNDECIDED,
    model_roles,
    short_name,
    team_of,
    teams_called_hub,
    teams_with_both,
    teams_with_either,
)
from densitystack.hub.metadata import DESIGNATED, OF_HUB_MODELS, Fields, designation, is_true
from densitystack.hub.settings import OpenQuestion

NO_HOST = "none"

_ENSEMBLE_NAME = re.compile(r"ensemble|(^|[_-])(ens|lop|trained|linear_?pool)([_-]|$)|^(mean|median)$")
_BASELINE_NAME = re.compile(r"baseline|^base_")
_TEAMLESS = re.compile(r"(hub_?)?(ensemble|baseline)(_?hub)?")


def find_host(
    models: Collection[str], hub_names: Iterable[str] = (), fields: Fields | None = None
) -> tuple[str | None, list[str]]:
    """The host's team if that is settled, and otherwise the teams that it could be.

    >>> find_host(["UMass-ensemble", "CovidHub-baseline"]), find_host(["UMass-ensemble", "b-c"])
    (('CovidHub', []), (None, []))
    >>> find_host(["AHub-ensemble", "BHub-baseline"])
    (None, ['AHub', 'BHub'])
    """
    designations = {model: designation((fields or {}).get(model, {})) for model in models}
    words = {word for name in hub_names for word in re.findall(r"[a-z0-9]+", name.lower())}
    teams = _narrowed(
        {team_of(model) for model in models if designations[model].startswith("hub_")},
        {team for team in teams_with_either(models) if team.lower() in words},
        teams_called_hub(models),
        teams_with_both(models),
        {team_of(model) for model in models if designations[model] == ENSEMBLE},
    )
    if len(teams) == 1:
        return teams[0], []
    # A name such as TEAM-hubEnsemble settles nothing, but it is no team's ordinary model either.
    return None, teams or sorted(teams_with_either(model for model in models if "hub" in short_name(model)))


def infer_roles(
    models: Iterable[str],
    host: str | None,
    fields: Fields,
    stated: Mapping[str, str],
    possible_hosts: Collection[str] = (),
) -> dict[str, str]:
    """The role of each model that is the hub's own, or whose role is `stated` by its name or a pattern.

    >>> infer_roles(["Hub-ensemble", "Hub-arima", "b-ensemble", "c-flat"], "Hub", {}, {"c-*": "baseline"})
    {'Hub-ensemble': 'ensemble', 'c-flat': 'baseline'}
    """
    roles = {}
    for model in models:
        described = fields.get(model, {})
        matches = [role for pattern, role in stated.items() if fnmatchcase(model, pattern)]
        if model in stated or matches:
            roles[model] = stated.get(model) or matches[-1]
        elif role := _hosts_role(model, host, described):
            roles[model] = role
        elif any(_hosts_role(model, team, described) in (ENSEMBLE, BASELINE) for team in possible_hosts):
            roles[model] = UNDECIDED
    return roles


def official_model(roles: Mapping[str, str], role: str, host: str | None = None) -> str | None:
    """The hub's one ensemble or its one baseline, or None if no model has that role.

    Of several, it is the only one with that word in its name, or the one that is called HOST-ensemble or
    HOST-baseline.

    >>> official_model(dict.fromkeys(["Hub-lop", "Hub-ensemble_4", "Hub-ensemble"], "ensemble"), "ensemble")
    'Hub-ensemble'
    """
    models = {model for model in roles if roles[model] == role}
    chosen = _narrowed(
        models,
        {model for model in models if role in model.lower()},
        {model for model in models if role in (short_name(model), model.lower())},
        {model for model in models if team_of(model) == host},
    )
    if len(chosen) > 1:
        question = f'Several models could be the hub\'s {role}. All but one need the role "other".'
        raise OpenQuestion(question, "roles", chosen)
    return next(iter(chosen), None)


def hub_model(forecasts: Forecasts, role: str, stated: Mapping[str, str] | None = None) -> str | None:
    """The `official_model` among these forecasts. `stated` roles, such as a roster's, override theirs.

    A plain table has no roles, so its models' names alone say who the host is.
    """
    host = forecasts.hub_team or find_host(forecasts.models)[0]
    roles = (model_roles(forecasts) or infer_roles(forecasts.models, host, {}, {})) | dict(stated or {})
    return official_model({model: roles[model] for model in forecasts.models if model in roles}, role, host)


def baseline_of(forecasts: Forecasts) -> str | None:
    """The hub's baseline, or else the only model that is called baseline or TEAM-baseline."""
    named = [model for model in forecasts.models if model.lower().rpartition("-")[2] == BASELINE]
    return hub_model(forecasts, BASELINE) or (named[0] if len(named) == 1 else None)


def _narrowed(*signs: set[str]) -> list[str]:
    """Those with the first sign that any has. Each later sign narrows them, if some of them have it."""
    left: set[str] = set()
    for showing in signs:
        left = (left & showing or left) if left else showing
    return sorted(left)


def _hosts_role(model: str, host: str | None, fields: Mapping[str, Any]) -> str | None:
    """The model's role if it is one of the hub's own, given the host."""
    if teamless := _TEAMLESS.fullmatch(model.lower()):
        return teamless[2]
    team, name, stated = team_of(model), short_name(model), designation(fields)
    is_the_hosts = host is not None and (team == host or team.startswith(f"{host}_"))
    if not (is_the_hosts or stated.startswith("hub_")):
        return None
    designated, of_hub_models = is_true(fields.get(DESIGNATED)), is_true(fields.get(OF_HUB_MODELS))
    if stated == "hub_baseline" or _BASELINE_NAME.search(name):
        return BASELINE
    if stated in (ENSEMBLE, "hub_ensemble") or of_hub_models:
        return ENSEMBLE
    if _ENSEMBLE_NAME.search(name) and not (designated and of_hub_models is False):
        return ENSEMBLE
    # FluSight's own models of categories, such as equal_cat, are baselines by another name.
    is_held_back = designated is False or stated.endswith(OTHER) or name.endswith("_cat")
    return OTHER if is_held_back else None
