"""A hub's model metadata."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.errors import InputError
from densitystack.forecasts import names
from densitystack.forecasts.teams import DESIGNATED, ROLE, Fields, is_true
from densitystack.io.raw import as_utf8, read_bytes

_LARGEST_FILE = 2**20


def read_fields(file: Path) -> dict[str, Any]:
    import yaml

    data = as_utf8(read_bytes(file))
    if len(data) > _LARGEST_FILE:
        raise InputError("it is larger than 1 MB")
    try:
        fields = yaml.safe_load(data)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(" ".join(str(error).split())[:200]) from error
    if not isinstance(fields, dict):
        raise InputError("it holds no fields")
    return {str(name): own for name, own in fields.items()}


def metadata_table(models: Collection[str], fields: Fields, roles: Mapping[str, str]) -> pd.DataFrame | None:
    """A row for each of the models that has a file or a role, with its fields that hold one value.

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
        if model in fields or model in roles
    ]
    if not rows:
        return None
    table = pd.DataFrame(rows)
    stated = table.get(DESIGNATED, pd.Series(None, table.index)).map(is_true)
    return table.assign(**{DESIGNATED: stated.astype("boolean")})
