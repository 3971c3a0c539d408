"""What `depth_combine_panel` returns: its tables, and the comparisons that can be made from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import Names, as_list, as_names
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, check_choice, listing
from densitystack.core.limits import check_limit
from densitystack.depth.intervals import normal_multiplier
from densitystack.depth.rule import SETTINGS_OF_METHOD, Rule
from densitystack.ensembles.depth_panel.rolling import RollingPanel
from densitystack.ensembles.steps.depth_windows import Windows, track_columns
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import Observations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Where = Mapping[str, Any] | None

PAPER_GRID = {
    "window": [1, 2, 3, 4, 5],
    "trim": [0.1, 0.2, 0.3, 0.4, 0.5],
    "discount": ["geometric", "polynomial"],
    "scale": ["rmse", "mad"],
}


@dataclass(frozen=True, eq=False, repr=False)
class DepthPanel:
    """Rolling combinations.

    `combined` has a row for each task: `forecast`; `confidence_lower` and `confidence_upper`, equation
    20's interval for the combination; `prediction_lower` and `prediction_upper`, the conformal interval
    for the outcome; the final `observation`; `plain_mean`, of all forecasts; and the numbers of
    forecasters (`n_forecasters`), of those with a depth (`n_judged`), of those with weight (`n_weighted`)
    and of the earlier errors known (`n_errors`). `weights` has a row for each forecast, with its point
    `value`, `depth` and `weight`. Both intervals have the probability `level`. `left_out` gives the reason
    for each model that was not pooled.
    """

    combined: pd.DataFrame
    weights: pd.DataFrame
    level: float
    window: int
    left_out: dict[str, str]
    _settings: dict[str, Any]
    _points: Forecasts
    _observations: Observations
    _lag: Lag

    def __repr__(self) -> str:
        left_out = f", without {listing(self.left_out, most=3)}" if self.left_out else ""
        return (
            f"<DepthPanel: {len(self.combined):,} combinations of {len(self._points.models):,} "
            f"forecasters in {self.combined[names.REFERENCE_DATE].nunique():,} rounds{left_out}>"
        )

    def summary(self, by: Names | None = None) -> pd.DataFrame:
        """Accuracy and both intervals' real coverage, by target and horizon unless `by` says otherwise.

        `mse_ratio` is to the plain mean. Only tasks with an outcome and an earlier known error count.
        """
        table = self.combined
        observed = table[names.OBSERVATION]
        scores = {
            "mse": (table["forecast"] - observed) ** 2,
            "mse_ratio": (table["plain_mean"] - observed) ** 2,
        }
        for kind in ("confidence", "prediction"):
            lower, upper = table[f"{kind}_lower"], table[f"{kind}_upper"]
            scores |= {f"{kind}_coverage": observed.between(lower, upper), f"{kind}_width": upper - lower}
        means = self._means(scores, by)
        return means.assign(mse_ratio=_ratio(means["mse"], means["mse_ratio"]))

    def compare(self, by: Names | None = None) -> pd.DataFrame:
        """Each method's mean squared error as a ratio to that of equal weights, on the tasks of `summary`.

        Each method takes those of this result's settings that apply to it.
        """
        observed = self.combined[names.OBSERVATION]
        squares = {method: (forecast - observed) ** 2 for method, forecast in self._each_method().items()}
        means = self._means(squares, by)
        return means.assign(**{method: _ratio(means[method], means["equal"]) for method in squares})

    def envelope(self, grid: Mapping[str, Any] | None = None, *, where: Where = None) -> pd.DataFrame:
        """The mean forecast over a grid of settings, and the hull of their intervals from equation 20.

        `grid` lists values for `window` and for `depth_combine`'s settings; the rest take their defaults.
        The default is the 100 settings of the paper's Figure 4. `where`, such as {"location": "06"},
        chooses tasks. The hull shows how much the settings matter. It is not an interval for the outcome.
        """
        return self._envelope(_expand(PAPER_GRID if grid is None else grid), self._choose(where))

    def plot(self, kind: str = "forecasts", *, where: Where = None) -> "Figure":
        """Draw the "forecasts" with their intervals and envelope, the "weights", or the error "ratios".

        "methods" draws the error ratios of every method, as in the paper's Figure 2.
        A plot shows one series at one horizon: the largest at the nearest, among those that fit `where`.
        """
        from densitystack.report.plots import depth as depth_plots

        check_choice("kind", kind, ("forecasts", "weights", "ratios", "methods"))
        tasks = self._one_track(self._choose(where))
        table, points = self.combined.iloc[tasks], self._points
        title = ", ".join(f"{name} {table[name].iloc[0]}" for name in track_columns(table, points.series))
        if kind == "weights":
            return depth_plots.plot_weights(self.weights[np.isin(points.blocks[0].task, tasks)], title)
        if kind == "methods":
            forecasts = {method: forecast[tasks] for method, forecast in self._each_method().items()}
            return depth_plots.plot_methods(table, forecasts, title)
        if kind == "ratios":
            return depth_plots.plot_error_ratios(table, title)
        return depth_plots.plot_forecasts(
            table, self._envelope(_expand(PAPER_GRID), tasks), self.level, title
        )

    @cached_property
    def _panel(self) -> RollingPanel:
        return RollingPanel(self._points, self._observations, self._lag)

    @cached_property
    def _windows(self) -> Windows:
        return self._panel.windows(self.window)

    def _each_method(self) -> dict[str, Floats]:
        settings = self._settings
        rules = (
            Rule(method=method, **{name: settings[name] for name in applicable if name in settings})
            for method, applicable in SETTINGS_OF_METHOD.items()
        )
        return {rule.method: self._panel.combine(self._windows, rule).forecast for rule in rules}

    def _envelope(self, rules: list[tuple[Rule, int]], tasks: Integers) -> pd.DataFrame:
        windows = self._panel.windows(max(periods for _, periods in rules)).take(tasks)
        mean, lower, upper = (np.full(len(tasks), start) for start in (0.0, np.inf, -np.inf))
        for rule, periods in rules:
            each = self._panel.combine(windows.latest(periods), rule)
            radius = normal_multiplier(self.level) * each.standard_error
            mean += each.forecast / len(rules)
            lower, upper = (
                np.minimum(lower, each.forecast - radius),
                np.maximum(upper, each.forecast + radius),
            )
        labels = self._points.tasks.iloc[tasks].reset_index(drop=True)
        return labels.assign(forecast=mean, envelope_lower=lower, envelope_upper=upper)

    def _means(self, scores: dict[str, Any], by: Names | None) -> pd.DataFrame:
        tasks = self._points.tasks
        if by is None:
            by = [name for name in (names.TARGET, names.HORIZON) if name in tasks]
        columns = self._points.task_columns(as_names("by", by))
        counted = self.combined[names.OBSERVATION].notna() & (self.combined["n_errors"] > 0)
        keys = [tasks[name][counted] for name in columns] or np.zeros(counted.sum())
        groups = pd.DataFrame(scores)[counted].groupby(keys, dropna=False, observed=True)
        return pd.concat([groups.size().rename("n"), groups.mean()], axis=1).reset_index(drop=not columns)

    def _choose(self, where: Where) -> Integers:
        tasks = self._points.tasks
        if where is not None and not isinstance(where, Mapping):
            raise InputError(f"where must map columns to values, such as {{'horizon': 1}}; got {where!r}.")
        chosen = np.ones(len(tasks), bool)
        for given, value in (where or {}).items():
            (name,) = self._points.task_columns([given])
            present = tasks[name][chosen].unique()
            chosen &= (tasks[name].isin([value]) | (tasks[name].astype(str) == str(value))).to_numpy(bool)
            if not chosen.any():
                raise InputError(f"where: no task has {name} {value!r}. Choose from {listing(present)}.")
        return np.flatnonzero(chosen)

    def _one_track(self, tasks: Integers) -> Integers:
        table, track = self.combined.iloc[tasks], self._windows.track[tasks]
        size = table["plain_mean"].abs().groupby(track).transform("sum").to_numpy()
        horizon = pd.to_numeric(table.reindex(columns=[names.HORIZON])[names.HORIZON], errors="coerce")
        # A horizon that is negative or missing is shown last.
        nearness = horizon.astype(float).where(lambda steps: steps >= 0, np.inf)
        return tasks[track == track[np.lexsort((-size, nearness))[0]]]


def _ratio(error: pd.Series, baseline: pd.Series) -> Floats:
    """Equal errors have the ratio 1, even if both are zero."""
    return np.where(error == baseline, 1.0, error / baseline)


def _expand(grid: Mapping[str, Any]) -> list[tuple[Rule, int]]:
    """Every combination of the grid's values, as a rule and the length of its window."""
    if not isinstance(grid, Mapping):
        raise InputError("grid must map settings to lists of values, such as {'trim': [0, 0.3]}.")
    choices = {}
    univariate = [name for name in SETTINGS_OF_METHOD["depth"] if name not in ("joint", "projection")]
    for name, values in grid.items():
        check_choice("a setting in grid", name, ("window", "method", *univariate))
        choices[name] = as_list(values)
        if not choices[name]:
            raise InputError(f"grid has no values for {name}. Give at least one.")
    check_limit("grid points", prod(map(len, choices.values())), "The grid")
    rules = []
    for values in product(*choices.values()):
        settings = dict(zip(choices, values, strict=True))
        window = settings.pop("window", None)
        rule = Rule(**settings)
        rules.append((rule, rule.check_window(window)))
    return rules
