"""Who belongs in a hub's ensemble, and which of its own models to measure it against."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.ensembles.membership import Membership, choose_members
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.findings import located
from densitystack.forecasts.labels import label
from densitystack.forecasts.roles import FORECAST_ALIASES, Naming, rename_roles
from densitystack.hub.settings import Rules
from densitystack.io.metadata import DESIGNATED
from densitystack.io.tables import read_table

_ALIASES = {role: FORECAST_ALIASES[role] for role in (names.MODEL, names.REFERENCE_DATE)} | {
    "start": ("start_date",),
    "end": ("end_date",),
}


def read_members(source: Path | pd.DataFrame) -> pd.DataFrame:
    """The table of members that `backtest` takes, from a table whose columns may have other usual names."""
    table = source if isinstance(source, pd.DataFrame) else read_table(source)
    with located("The table of members" if table is source else str(source)):
        roles = Naming.of(None, None).assign(list(map(str, table.columns)), _ALIASES)
        if names.MODEL not in roles:
            raise InputError(f"There is no column 'model_id', only {listing(table.columns)}. Add a header.")
    table = rename_roles(table, roles).dropna(subset=names.MODEL)
    return table.assign(**{names.MODEL: table[names.MODEL].map(label)})


def undesignated_models(forecasts: Forecasts) -> list[str]:
    """The teams' models that the metadata does not designate. None, in a hub that has no such field."""
    metadata = forecasts.metadata
    if metadata is None or DESIGNATED not in metadata or metadata[DESIGNATED].isna().all():
        return []
    designated = set(metadata[names.MODEL][metadata[DESIGNATED].fillna(False)])
    return [model for model in forecasts.models if model not in {*designated, *own_models(forecasts)}]


def own_models(forecasts: Forecasts) -> list[str]:
    return [model for model in forecasts.models if model.partition("-")[0] == forecasts.hub_team]


def own_benchmarks(forecasts: Forecasts) -> list[str]:
    """The hub's official ensemble and its baseline. Of several, each is the one with the plainest name."""
    kinds = [
        [model for model in own_models(forecasts) if word in model.partition("-")[2].lower()]
        for word in ("ensemble", "baseline")
    ]
    return list(dict.fromkeys(min(models, key=len) for models in kinds if models))


def hub_membership(forecasts: Forecasts, rules: Rules) -> Membership:
    """A table of members takes the place of the hub's designations."""
    members = None if rules.members is None else read_members(rules.members)
    undesignated = undesignated_models(forecasts) if rules.designated and members is None else []
    if undesignated and len(undesignated) + len(own_models(forecasts)) == len(forecasts.models):
        raise InputError("The hub's metadata designates no model. Give --members, or use --all-models.")
    exclude: Sequence[str] = [*(rules.exclude or ()), *undesignated]
    membership = choose_members(forecasts, include=rules.include, exclude=exclude, members=members)
    return replace(membership, left_out=membership.left_out | dict.fromkeys(undesignated, "not designated"))
