"""Every model's score on every task, which the browser sums for any choice of them, and the tails."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputWarning
from densitystack.forecasts import names
from densitystack.forecasts.distinct import first_rows, sorted_group_numbers
from densitystack.report.site.files import Site, compact
from densitystack.report.site.grid import Grid
from densitystack.report.verdicts import SCORE_NAMES
from densitystack.scoring.comparison.panel import main_score
from densitystack.scoring.comparison.skill import score_ratio
from densitystack.scoring.metrics import DEFAULTS, MAIN_SCORES, split_metric
from densitystack.scoring.score import score_forecasts

_TASK = "task number"
_COVERAGE = "interval_coverage"
# Below this, log(1 + x) is too near x to be another view.
_LEAST_PEAK_FOR_LOGARITHMS = 50


class Scores:
    """`values` has each metric for each scored forecast, and `main` names the one that ranks."""

    def __init__(self, grid: Grid, has_intervals: bool) -> None:
        self.grid, kind = grid, grid.block.kind
        losses = [name for name in MAIN_SCORES if name in DEFAULTS[grid.block.output_type]]
        table = self._score(losses + [_COVERAGE] * has_intervals)
        self.task = table[_TASK].to_numpy(int)
        self.model = pd.Index(grid.forecasts.models).get_indexer(table[names.MODEL])
        self.main = main_score(table) or losses[0]
        others = [name for name in table if name in losses or split_metric(name)[0] == _COVERAGE]
        self.values = {name: table[name].to_numpy(float) for name in (self.main, *others)}
        outcomes = table[names.OBSERVATION]
        if kind.holds_values and outcomes.min() >= 0 and outcomes.max() >= _LEAST_PEAK_FOR_LOGARITHMS:
            logged = self._score([self.main], scale="log1p", lower=0)
            self.values[f"{self.main}_log1p"] = logged[self.main].to_numpy(float)

    def _score(self, metrics: list[str], **settings: Any) -> pd.DataFrame:
        grid = self.grid
        numbered = replace(grid.forecasts, tasks=grid.tasks.assign(**{_TASK: np.arange(len(grid.tasks))}))
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return score_forecasts(numbered, grid.observations, metrics=metrics, **settings)

    def ranking(self, baseline: str | None, compared: list[str]) -> list[dict[str, Any]]:
        """Scores over the baseline's, on the tasks that the `compared` share, of models with half of them."""
        models, losses = self.grid.forecasts.models, self.values[self.main]
        reference, is_baseline = np.full(len(self.grid.tasks), np.nan), self.model == models.index(baseline)
        reference[self.task[is_baseline]] = losses[is_baseline]
        is_compared = np.isin(models, compared)[self.model] & ~np.isnan(losses)
        is_common = np.bincount(self.task[is_compared], minlength=len(reference)) == len(compared)
        shared = ~np.isnan(losses) & is_common[self.task]
        n, total, base = (
            np.bincount(self.model[shared], each, len(models))
            for each in (None, losses[shared], reference[self.task[shared]])
        )
        ratio = score_ratio(total.astype(float), base.astype(float))
        is_ranked = (2 * n >= is_common.sum()) & (n > 0) & np.isfinite(ratio)
        order = [model for model in np.argsort(ratio, kind="stable") if is_ranked[model]]
        return [{"name": models[model], "n": n[model], "ratio": ratio[model]} for model in order]

    def add_to(self, site: Site, kept: Booleans, place_number: Integers) -> dict[str, Any]:
        """Tasks of places that are not `kept` are summed wherever the same models scored them."""
        grid, tasks = self.grid, np.unique(self.task)
        place = np.where(kept, place_number, -1)[grid.place[tasks]]
        keys = pd.DataFrame({"round": grid.round[tasks], "horizon": grid.horizon[tasks], "place": place})
        keys["models"] = 0 if kept.all() and not keys.duplicated().any() else self._patterns()[tasks]
        cell = sorted_group_numbers(keys, list(keys))
        cells = {name: keys[name].to_numpy()[first_rows(cell)] for name in ("round", "horizon", "place")}
        count = cell.max() + 1
        position = self.model * count + cell[np.searchsorted(tasks, self.task)]
        scores: list[dict[str, Any]] = []
        for key, values in self.values.items():
            if not np.isnan(values).all():
                totals = _totals(position, values, len(grid.forecasts.models) * count)
                scores.append({"key": key, "name": _name_of(key), "file": site.add(totals=compact(totals))})
        levels = [split_metric(each["key"]) for each in scores]
        return {
            "cells": site.add(n=np.bincount(cell), **cells),
            "scores": scores,
            "coverage": sorted(level for name, level in levels if name == _COVERAGE and level),
            "overlap": self._overlap(tasks),
        }

    def _patterns(self) -> Integers:
        """A number for each task, which two share if they have the same metrics of the same models."""
        present = np.zeros(
            (len(self.grid.tasks), len(self.grid.forecasts.models), -(-len(self.values) // 8)), np.uint8
        )
        present[self.task, self.model] = np.packbits(
            [~np.isnan(each) for each in self.values.values()], axis=0
        ).T
        rows = present.reshape(len(present), -1)
        return np.unique(rows.view(f"V{rows.shape[1]}").ravel(), return_inverse=True)[1]

    def _overlap(self, tasks: Integers) -> int:
        """The most rounds, less one, that forecast the same date."""
        if names.TARGET_DATE not in self.grid.tasks:
            return 0
        dates = self.grid.tasks[names.TARGET_DATE].take(tasks).to_numpy()
        return int(pd.Series(self.grid.round[tasks]).groupby(dates).nunique().to_numpy().max(initial=1)) - 1


def _totals(position: Integers, values: Floats, size: int) -> Floats:
    known = ~np.isnan(values)
    totals = np.full(size, np.nan)
    totals[position[known]] = np.bincount(position[known], values[known], size)[position[known]]
    return totals


def _name_of(key: str) -> str | None:
    name = SCORE_NAMES.get(key.removesuffix("_log1p"))
    return f"{name} on the log scale" if key.endswith("_log1p") else name
