"""What a site says of each model: its part in the hub, and why it was left out when it was."""

from collections.abc import Iterable, Mapping
from typing import Any

from densitystack.ensembles.engine.protocol import BUILTIN_PREFIX
from densitystack.forecasts import names
from densitystack.forecasts.teams import BASELINE, ENSEMBLE, model_roles
from densitystack.hub.job.backtest import FILE
from densitystack.hub.job.site import SiteData
from densitystack.hub.metadata import model_fields
from densitystack.hub.pool import REASON, ROUND
from densitystack.report.cells import format_cell

# Only these fields of a model's metadata are published, so that no contact details are.
_FIELDS = {
    "team_name": "Team",
    "model_name": "Model",
    "model_version": "Version",
    "methods": "Method",
    "data_inputs": "Data",
    "designated_model": "Designated",
    "license": "Licence",
}
_ROLES = {ENSEMBLE: "hub's ensemble", BASELINE: "hub's baseline"}
_REPLAYED = "An ensemble made afterwards for each round, from what was known then."
_MADE_HERE = (
    "No team submits this model. densitystack makes it for each round, from the observations known then."
)


def model_entries(
    data: SiteData, weighted: Iterable[str], renamed: Mapping[str, str]
) -> list[dict[str, Any]]:
    """The replayed methods, then every model that was read, given weight or left out."""
    submitted, weighted = data.submitted, set(weighted)
    reasons = dict(list(data.replay.left_out.groupby(names.MODEL)))
    roles, described = model_roles(submitted), model_fields(submitted)
    entries: list[dict[str, Any]] = [
        {"name": method, "role": "replayed", "about": [["Method", _REPLAYED]], "leftOut": []}
        for method in data.replay.result.forecasts.models
    ]
    for model in sorted({*submitted.models, *weighted, *reasons}, key=str.casefold):
        fields = described.get(model, {})
        about = [[title, text] for name, title in _FIELDS.items() if (text := format_cell(fields.get(name)))]
        role = "member" if model in weighted else _ROLES.get(roles.get(model, ""), "not pooled")
        if model in weighted and model.startswith(BUILTIN_PREFIX):
            role, about = "built in", [["Method", _MADE_HERE]]
        left_out = [_reason(row) for row in reasons[model].to_dict("records")] if model in reasons else []
        entries.append({"name": renamed.get(model, model), "role": role, "about": about, "leftOut": left_out})
    return entries


def _reason(row: dict[Any, Any]) -> dict[str, str]:
    keys = {
        REASON: "reason",
        names.TARGET: "target",
        names.OUTPUT_TYPE: "outputType",
        ROUND: "round",
        FILE: "file",
    }
    return {key: row[column] for column, key in keys.items() if row[column]}
