"""A hub's model metadata."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.errors import InputError
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.teams import ROLE, team_of
from densitystack.hub.r_yaml import read_yaml

DESIGNATED = "designated_model"
DESIGNATION = "team_model_designation"
OF_HUB_MODELS = "ensemble_of_hub_models"

Fields = Mapping[str, Mapping[str, Any]]
"""Each model's metadata."""


def read_fields(file: Path, encoding: str | None = None) -> dict[str, Any]:
    fields = read_yaml(file, encoding, strict=False)
    if not isinstance(fields, dict):
        raise InputError("It holds no fields.")
    return fields


def model_fields(forecasts: Forecasts) -> dict[str, dict[str, Any]]:
    rows = [] if forecasts.metadata is None else forecasts.metadata.to_dict("records")
    return {row[names.MODEL]: {str(k): cell for k, cell in row.items() if not pd.isna(cell)} for row in rows}


def is_true(value: object) -> bool | None:
    return {"true": True, "false": False}.get(str(value).lower())


def designation(fields: Mapping[str, Any]) -> str:
    return str(fields.get(DESIGNATION, "")).strip().lower()


def metadata_table(
    models: Collection[str], fields: Fields, roles: Mapping[str, str], host: str | None
) -> pd.DataFrame | None:
    """A row for each model that has a file or a role or is the host's, with its fields that hold one value.

    `designated_model` and `hub_role` are always columns, and missing where nothing says.
    """
    rows = [
        {names.MODEL: model}
        | {
            name: own
            for name, own in fields.get(model, {}).items()
            if isinstance(own, str | bool | int | float) and name != names.MODEL
        }
        | {ROLE: roles.get(model)}
        for model in models
        if model in fields or model in roles or team_of(model) == host
    ]
    if not rows:
        return None
    table = pd.DataFrame(rows)
    stated = table.get(DESIGNATED, pd.Series(None, table.index)).map(is_true)
    return table.assign(**{DESIGNATED: stated.astype("boolean")})
