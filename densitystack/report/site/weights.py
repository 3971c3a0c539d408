"""Each model's weight and importance in one target, round by round."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from densitystack.ensembles.backtest_result import METHOD, WEIGHT
from densitystack.ensembles.engine.protocol import BUILTIN_PREFIX
from densitystack.forecasts import names
from densitystack.hub.job.site import SiteData
from densitystack.report.cells import format_cell, plain_numbers
from densitystack.report.site.files import Site, compact
from densitystack.report.site.grid import Grid
from densitystack.report.site.wording import choice_name


def add_weights(
    site: Site, grid: Grid, data: SiteData, first: str | None, renamed: Mapping[str, str]
) -> dict[str, Any]:
    """A chunk for each method, `first` first, and one for the importance."""

    def by_round(table: pd.DataFrame, columns: list[str]) -> str:
        model, models = pd.factorize(table[names.MODEL].astype(str), sort=True)
        matrices = np.full((len(columns), len(models), len(grid.dates)), np.nan)
        matrices[:, model, grid.rounds_at(table[names.REFERENCE_DATE])] = table[columns].to_numpy(float).T
        shown = [renamed.get(name, name) for name in models]
        return site.add(models=shown, **dict(zip(columns, map(compact, matrices), strict=True)))

    keys = [METHOD, names.REFERENCE_DATE, names.MODEL]
    totals = grid.rows_of(data.replay.result.weights).groupby(keys, observed=True)[WEIGHT].sum()
    shares = (totals / totals.groupby(keys[:2], observed=True).transform("sum")).reset_index()
    methods = sorted(shares[METHOD].unique(), key=lambda name: name != first)
    content: dict[str, Any] = {
        "weights": [
            {
                "method": name,
                "file": by_round(shares[shares[METHOD] == name], [WEIGHT]),
                "choices": _choices(grid, data.replay.result.details, name),
            }
            for name in methods
        ],
        "replayed": np.unique(grid.rounds_at(shares[names.REFERENCE_DATE])).tolist(),
    }
    leading = shares[shares[METHOD] == next(iter(methods), None)]
    if (is_built_in := leading[names.MODEL].astype(str).str.startswith(BUILTIN_PREFIX)).any():
        content["builtInShare"] = leading[WEIGHT][is_built_in].sum() / leading[WEIGHT].sum()
    if data.importance is not None and len(own := grid.rows_of(data.importance.dropna(subset="importance"))):
        own = own.assign(gain=own["importance"] * own["n"], loss=own["loss"] * own["n"])
        content["importance"] = {"method": own[METHOD].iloc[0], "file": by_round(own, ["gain", "loss", "n"])}
    return content


def _choices(grid: Grid, details: pd.DataFrame, method: str) -> list[dict[str, Any]]:
    """Each number that the method's steps recorded, such as an angle: its quartiles in each round."""
    if details.empty:
        return []
    own = grid.rows_of(details[details[METHOD] == method])
    numbers = own.drop(columns=list(grid.tasks), errors="ignore").select_dtypes("number").astype(float)
    found = []
    for name, column in numbers.dropna(axis=1, how="all").items():
        if column.nunique(dropna=False) == 1:
            found.append({"name": name, "title": choice_name(str(name)), "always": format_cell(column.max())})
            continue
        rounds, ends = column.groupby(grid.rounds_at(own[names.REFERENCE_DATE])), range(len(grid.dates))
        quartiles = [plain_numbers(rounds.quantile(level).reindex(ends)) for level in (0.25, 0.5, 0.75)]
        found.append({"name": name, "title": choice_name(str(name)), "quartiles": quartiles})
    return found
