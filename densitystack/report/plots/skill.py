"""Where one forecast beats another: by quantile level, by location, and in calibration."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_columns, suggestion, warn
from densitystack.core.labels import label
from densitystack.core.tables import as_pandas
from densitystack.forecasts import names
from densitystack.report.plots.figures import GREY, colours_for, panels, styled, wrapped_panels
from densitystack.scoring.comparison.compare import quantile_skill_scores
from densitystack.scoring.comparison.panel import read_scores
from densitystack.scoring.comparison.skill import skill_score

_MOST_MODELS = 12
_MOST_BARS = 60
# A few codes such as "01" and "02" may be anything, and would leave a map empty.
_FEWEST_TILES = 10
_COVERAGE = "quantile_coverage_"
# The states of the US as equal tiles, by postal abbreviation or FIPS code.
_MAP = """
.    .    .    .    .    .    .    .    .    .    ME23
.    .    .    .    .    WI55 .    .    .    VT50 NH33
WA53 ID16 MT30 ND38 MN27 IL17 MI26 .    NY36 MA25 .
OR41 NV32 WY56 SD46 IA19 IN18 OH39 PA42 NJ34 CT09 RI44
CA06 UT49 CO08 NE31 MO29 KY21 WV54 VA51 MD24 DE10 .
.    AZ04 NM35 KS20 AR05 TN47 NC37 SC45 DC11 .    .
.    .    .    OK40 LA22 MS28 AL01 GA13 .    .    .
AK02 HI15 .    TX48 .    .    .    .    FL12 .    PR72
GU66 MP69 AS60 .    .    US   .    .    .    .    VI78
"""

TILES = {
    code: (cell[:2], column, row)
    for row, line in enumerate(_MAP.strip().splitlines())
    for column, cell in enumerate(line.split())
    for code in (cell[:2], cell[2:])
    if len(code) == 2
}
"""A location's abbreviation, column and row."""
_BASELINE = """
baseline : str
    The `model_id` of the model that the others are compared with.
"""


@styled
@documented(_BASELINE)
def plot_skill_by_level(
    scores: pd.DataFrame, baseline: str, *, series: Sequence[str] | None = None
) -> Figure:
    """Plot each model's quantile skill score against the level (Yu, Taylor and Meng, Figure 13).

    The skill is that of `quantile_skill_scores`: 100 (1 - the geometric mean over series of the model's
    quantile score / the baseline's), on the tasks that they share. Above 0 is better than the baseline.

    Parameters
    ----------
    scores : DataFrame
        What `score_forecasts(..., metrics="quantile_score")` returns.
    {baseline}
    {series}

    Returns
    -------
    Figure
        A matplotlib figure, with a line for each of the first 12 models.

    See Also
    --------
    quantile_skill_scores : For the numbers.
    plot_skill_by_location : By place instead.

    Examples
    --------
    >>> scores = pd.DataFrame({"model_id": ["a", "base"], "week": 1, "quantile_score_0.9": [3, 4]})
    >>> plot_skill_by_level(scores, "base").axes[0].get_ylabel()
    'skill over base, %'
    """
    skill = quantile_skill_scores(scores, baseline, series=series)
    figure, [[axes]] = panels(width=6.5, height=3.8)
    axes.axhline(0, color=GREY, lw=1)
    others = skill[skill[names.MODEL] != baseline]
    _draw_lines(axes, others.pivot_table("qss", "quantile_level", names.MODEL, observed=True))
    axes.set(xlabel="quantile level", ylabel=f"skill over {baseline}, %")
    return figure


@styled
def plot_reliability(scores: pd.DataFrame) -> Figure:
    """Plot the share of outcomes at or below each quantile, against its level.

    A calibrated model follows the diagonal. One above it forecasts too high, and a flatter one is too narrow.

    Parameters
    ----------
    scores : DataFrame
        What `score_forecasts(..., metrics="quantile_coverage")` returns.

    Returns
    -------
    Figure
        A matplotlib figure, with a line for each of the first 12 models.

    See Also
    --------
    pit_calibration : To test calibration.
    reliability_diagram : For the probabilities of events.

    Examples
    --------
    >>> scores = pd.DataFrame({"model_id": "a", "week": [1, 2], "quantile_coverage_0.5": [0, 1]})
    >>> plot_reliability(scores).axes[0].lines[-1].get_xydata()
    array([[0.5, 0.5]])
    """
    scores = as_pandas(scores)
    covered = [name for name in getattr(scores, "columns", ()) if str(name).startswith(_COVERAGE)]
    if not covered:
        raise InputError("There are no coverages. Ask score_forecasts for metrics='quantile_coverage'.")
    check_columns([names.MODEL], scores.columns, "the scores")
    shares = scores.groupby(names.MODEL, observed=True)[covered].mean().T
    figure, [[axes]] = panels(width=6, height=4.4)
    axes.plot([0, 1], [0, 1], color=GREY, lw=1)
    _draw_lines(axes, shares.set_axis([float(name.removeprefix(_COVERAGE)) for name in covered]).sort_index())
    axes.set(xlabel="quantile level", ylabel="share of outcomes at or below the quantile")
    return figure


@styled
@documented(_BASELINE)
def plot_skill_by_location(
    scores: pd.DataFrame, baseline: str, *, metric: str = "wis", location: str = names.LOCATION
) -> Figure:
    """Plot each model's skill in each location.

    The skill is 100 (1 - the model's mean score / the baseline's), on the tasks that they share. US states,
    by abbreviation or FIPS code, are drawn as a map of tiles, and other places as bars.

    Parameters
    ----------
    scores : DataFrame
        What `score_forecasts` returns.
    {baseline}
    metric : str
        The column of scores to compare.
    location : str
        The column of places.

    Returns
    -------
    Figure
        A matplotlib figure, with a panel for each of the first 12 models.

    See Also
    --------
    plot_skill_by_level : By quantile level instead.

    Examples
    --------
    >>> scores = pd.DataFrame({"model_id": ["a", "base"], "location": "Oslo", "wis": [3, 4]})
    >>> float(plot_skill_by_location(scores, "base").axes[0].patches[0].get_width())
    25.0
    """
    scores = as_pandas(scores)
    table = read_scores(scores, metric=metric, by=[location], series=None, time=None, tasks=None)
    if baseline not in (models := scores[names.MODEL].unique().tolist()):
        raise InputError(f"The baseline {baseline!r} has no scores. {suggestion(baseline, models)}")
    skills = {
        label(panel.group[location]): {
            model: skill_score(panel.scores_of(model), panel.scores_of(baseline), panel.series)
            for model in panel.models
            if model != baseline
        }
        for panel in table.panels()
    }
    skill = _first_models(pd.DataFrame.from_dict(skills, orient="index"))
    skill = skill.where(np.isfinite(skill))
    is_map = len(skill) >= _FEWEST_TILES and all(place in TILES for place in skill.index)
    return (_maps if is_map else _bars)(skill, f"skill over {baseline}, %")


def _first_models(by_model: pd.DataFrame) -> pd.DataFrame:
    if by_model.empty:
        raise InputError("There is no model to draw, other than the baseline.")
    if by_model.shape[1] > _MOST_MODELS:
        warn(f"Only the first {_MOST_MODELS} of {by_model.shape[1]} models are drawn.")
    return by_model.iloc[:, :_MOST_MODELS]


def _draw_lines(axes: Axes, by_model: pd.DataFrame) -> None:
    colours = colours_for(_first_models(by_model).columns)
    lines = [axes.plot(by_model[model].dropna(), ".-", color=colour)[0] for model, colour in colours.items()]
    axes.legend(lines, [str(model) for model in colours], loc="upper left", bbox_to_anchor=(1, 1))


def _maps(skill: pd.DataFrame, meaning: str) -> Figure:
    figure, grid = wrapped_panels(skill.shape[1], width=4.6, height=3.8)
    # One location's disaster must not wash out the rest.
    reach = max(np.nanquantile(skill.abs(), 0.9), 1)
    shades = ScalarMappable(Normalize(-reach, reach), colormaps["RdBu"])
    for axes, (model, values) in zip(grid, skill.items(), strict=True):
        axes.set_axis_off()
        for place, value in values.dropna().items():
            name, column, row = TILES[place]
            axes.add_patch(
                Rectangle((column - 0.47, row - 0.47), 0.94, 0.94, fc=shades.to_rgba(value), ec="#ddd")
            )
            ink = "white" if abs(value) > 0.6 * reach else "black"
            axes.text(column, row, f"{name}\n{round(value)}", ha="center", va="center", size=7, color=ink)
        axes.set(xlim=(-0.5, 10.5), ylim=(8.5, -0.5), aspect="equal", title=str(model))
    figure.colorbar(shades, ax=figure.axes, label=meaning, extend="both", shrink=0.8)
    return figure


def _bars(skill: pd.DataFrame, meaning: str) -> Figure:
    skill = skill.loc[skill.mean(axis=1).sort_values().index]
    if len(skill) > _MOST_BARS:
        warn(f"Only the best and worst {_MOST_BARS // 2} of {len(skill):,} locations are drawn.")
        skill = pd.concat([skill.head(_MOST_BARS // 2), skill.tail(_MOST_BARS // 2)])
    figure, [row] = panels(
        1, skill.shape[1], width=3.2, height=1.2 + 0.2 * len(skill), sharex=True, sharey=True
    )
    for axes, (model, values) in zip(row, skill.items(), strict=True):
        axes.barh(range(len(skill)), values, color=np.where(values < 0, "#c94741", "#3783bb"))
        axes.set(title=str(model), xlabel=meaning, yticks=range(len(skill)), yticklabels=list(skill.index))
    return figure
