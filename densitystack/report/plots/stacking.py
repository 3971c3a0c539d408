"""Plots of a stacking fit: its weights, and its cross-validation."""

from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from densitystack.core.arguments import as_names
from densitystack.core.errors import InputError, check_choice, listing
from densitystack.report.plots.figures import COLOURS, GREY, colours_for, panels, styled
from densitystack.stacking.cross_validation import HeldOut, best_point, split_results
from densitystack.stacking.densitystackr.grid_fit import GridFit, compute_model_weights
from densitystack.stacking.fit import StackFit
from densitystack.stacking.table import Covariate

MOST_MODELS = len(COLOURS)
MOST_COVARIATES = 12
MOST_LEVELS = 60
MOST_PAIRS = 6
_MOST_HEAT_MAPS_IN_A_ROW = 5
_MOST_GRID_COLUMNS = 4


def plot_fit(fit: StackFit, kind: str, covariates: Any, models: Any) -> Figure:
    """What `StackFit.plot` draws."""
    check_choice("kind", kind, ("weights", "heat_map", "cross_validation", "held_out"))
    if kind == "weights":
        return plot_weights(fit, covariates, models)
    if kind == "heat_map":
        if not (pairs := covariate_pairs(fit, covariates)):
            raise InputError(
                f"A heat map takes two covariates, and the fit has {listing(fit.covariates) or 0}."
            )
        return _plot_pairs(fit, pairs, _chosen_models(fit, models, _MOST_HEAT_MAPS_IN_A_ROW))
    if covariates is not None or models is not None:
        raise InputError(f"covariates and models are for the kinds 'weights' and 'heat_map', not {kind!r}.")
    if fit.cv_results is None or fit.held_out is None:
        raise InputError("This fit held no rows out. Fit it with groups, or with a grid to search.")
    if kind == "held_out":
        return plot_held_out(fit.held_out)
    if not varied_settings(fit.cv_results):
        raise InputError("Only one setting was tried, so there is no curve. kind='held_out' shows its score.")
    return plot_cross_validation(fit.cv_results, fit.held_out)


@styled
def plot_weights(fit: StackFit, covariates: Any = None, models: Any = None) -> Figure:
    """One panel a covariate. Other numbers are at their medians, and other factors are pooled."""
    inputs, models = (
        fit._chosen_inputs(covariates)[:MOST_COVARIATES],
        _chosen_models(fit, models, MOST_MODELS),
    )
    columns = min(max(len(inputs), 1), 2)
    figure, axes = panels(
        max(-(-len(inputs) // 2), 1), columns, width=4.6 if columns > 1 else 6.5, height=3.4
    )
    colours = colours_for(models)
    for covariate, panel in zip(inputs or [Covariate("", ("",))], axes.flat, strict=False):
        values = _values(covariate, 120)
        new = fit._usual_rows({covariate.name: values})
        draw = _draw_curves if covariate.labels is None else _draw_levels
        draw(panel, _shown(covariate, values)[new.index], fit, new, colours)
        _draw_rug(panel, covariate)
        panel.set(xlabel=covariate.name, ylabel="weight", ylim=(-0.02, 1.02))
    for unused in axes.flat[max(len(inputs), 1) :]:
        unused.remove()
    # Handles are passed by hand, since a legend would skip a name that starts with an underscore.
    handles = [axes[0, 0].plot([], [], color=colours[model])[0] for model in models]
    figure.legend(
        handles, [_short(model) for model in models], loc="outside upper center", ncols=min(len(models), 4)
    )
    return figure


def covariate_pairs(fit: StackFit, covariates: Any = None) -> list[tuple[Covariate, Covariate]]:
    return list(islice(combinations(fit._chosen_inputs(covariates)[:MOST_COVARIATES], 2), MOST_PAIRS))


def plot_pair(fit: StackFit, across: Covariate, up: Covariate) -> Figure:
    """A heat map of each model's weight over two covariates."""
    return _plot_pairs(fit, [(across, up)], _chosen_models(fit, None, _MOST_HEAT_MAPS_IN_A_ROW))


@styled
def _plot_pairs(fit: StackFit, pairs: list[tuple[Covariate, Covariate]], models: list[str]) -> Figure:
    figure, axes = panels(len(pairs), len(models), width=max(2.4, 6 / len(models)), height=2.9, sharey="row")
    for (across, up), row in zip(pairs, axes, strict=True):
        xs, ys = _values(across, 40), _values(up, 40)
        new = fit._usual_rows({across.name: np.tile(xs, len(ys)), up.name: np.repeat(ys, len(xs))})
        weights = fit.weights(new).reindex(range(len(xs) * len(ys)))
        for model, panel in zip(models, row, strict=True):
            grid = weights[model].to_numpy().reshape(len(ys), len(xs))
            places = _places(panel.xaxis, _shown(across, xs)), _places(panel.yaxis, _shown(up, ys))
            mesh = panel.pcolormesh(
                *places, grid, vmin=0, vmax=weights[models].max().max(), shading="nearest"
            )
            _draw_rug(panel, across, colour="white")
            _draw_rug(panel, up, colour="white", upright=True)
            panel.set(title=_short(model), xlabel=across.name)
            panel.grid(False)
            if across.dated:
                panel.tick_params(axis="x", labelrotation=90)
        row[0].set_ylabel(up.name)
        figure.colorbar(mesh, ax=row, label="weight")
    return figure


def varied_settings(cv_results: pd.DataFrame) -> list[str]:
    grid = split_results(cv_results)[0]
    return [name for name in grid if grid[name].nunique() > 1][:_MOST_GRID_COLUMNS]


@styled
def plot_cross_validation(cv_results: pd.DataFrame, held_out: HeldOut) -> Figure:
    """The best score at each value of each setting: as it is, and paired with the best of all."""
    (grid, sums), names = split_results(cv_results), varied_settings(cv_results)
    figure, axes = panels(
        2, len(names), width=max(3.0, 6.5 / len(names)), height=2.5, sharex="col", sharey="row"
    )
    best = best_point(sums)
    for name, (above, below) in zip(names, axes.T, strict=True):
        points = pd.Series(sums.mean(axis=1)).groupby(grid[name]).idxmax()
        x = points.index.to_numpy()
        for panel, scores in ((above, sums), (below, sums - sums[best])):
            _draw_means(panel, x, scores[points])
            panel.plot(grid[name][best], scores[best].mean(), "o", color=COLOURS[5], zorder=3)
        for rival, style in (("constant", "--"), ("equal", ":")):
            above.axhline(held_out.folds[rival].mean(), color=GREY, linestyle=style, label=f"{rival} weights")
        below.set_xlabel(name)
        if x.dtype.kind == "f" and x.min() > 0 and x.max() > 50 * x.min():
            below.set_xscale("log")
            below.xaxis.set_major_formatter("{x:g}")
            below.tick_params(axis="x", labelrotation=45)
    axes[0, 0].set_ylabel("log density of a fold")
    axes[1, 0].set_ylabel("less the best's")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


@styled
def plot_held_out(held_out: HeldOut) -> Figure:
    """The mean held-out log density of the fit, of simpler weights and of the best single models."""
    alone = held_out.models[np.isfinite(held_out.models["log_density"])].nlargest(MOST_MODELS, "log_density")
    names = ["this fit", "constant weights", "equal weights", *map(_short, alone["model"])]
    scores = [*map(held_out.mean, ("stack", "constant", "equal")), *alone["log_density"]]
    figure, axes = panels(width=6.5, height=0.8 + 0.26 * len(names))
    colours = [COLOURS[5], COLOURS[0], COLOURS[0], *[GREY] * len(alone)]
    axes[0, 0].scatter(scores, range(len(names)), c=colours)
    axes[0, 0].set_yticks(range(len(names)), names)
    axes[0, 0].set(xlabel="mean log density (higher is better)", ylim=(len(names) - 0.5, -0.5))
    return figure


def _draw_curves(panel: Any, x: Any, fit: StackFit, new: pd.DataFrame, colours: dict[Any, str]) -> None:
    weights, bands = fit.weights(new), fit.bands(new) if fit.has_bands else ()
    several = isinstance(fit, GridFit) and len(fit.params) > 1
    members = compute_model_weights(fit, new, each_fit=True) if several else None
    for model, colour in colours.items():
        if bands:
            panel.fill_between(x, *(each[model] for each in bands), color=colour, alpha=0.15, linewidth=0)
        if members is not None:
            panel.plot(
                x, members[model].to_numpy().reshape(-1, len(x)).T, color=colour, alpha=0.3, linewidth=0.7
            )
        panel.plot(x, weights[model], color=colour, linewidth=1.8)


def _draw_levels(panel: Any, levels: Any, fit: StackFit, new: pd.DataFrame, colours: dict[Any, str]) -> None:
    weights, bands = fit.weights(new), fit.bands(new) if fit.has_bands else ()
    places = _places(panel.xaxis, levels)
    for order, (model, colour) in enumerate(colours.items()):
        x = places + 0.7 * ((order + 0.5) / len(colours) - 0.5)
        if bands:
            panel.vlines(x, *(each[model] for each in bands), color=colour, alpha=0.4)
        panel.plot(x, weights[model], "o", color=colour, markersize=4)


def _draw_rug(panel: Any, covariate: Covariate, colour: str = "black", upright: bool = False) -> None:
    """A tick on the axis at each percentile of the training data."""
    if covariate.labels is not None or not covariate.seen:
        return
    along, edge = _shown(covariate, np.array(covariate.seen)), np.zeros(len(covariate.seen))
    style = {"color": colour, "markersize": 9, "markeredgewidth": 0.6, "alpha": 0.7}
    if upright:
        panel.plot(edge, along, "_", transform=panel.get_yaxis_transform(), **style)
    else:
        panel.plot(along, edge, "|", transform=panel.get_xaxis_transform(), **style)


def _draw_means(panel: Any, x: Any, sums: Any) -> None:
    means, errors = sums.mean(axis=1), sums.std(axis=1, ddof=1) / np.sqrt(sums.shape[1])
    if len(x) > 30:
        panel.fill_between(x, means - errors, means + errors, color=COLOURS[0], alpha=0.2, linewidth=0)
        panel.plot(x, means, color=COLOURS[0])
    else:
        panel.errorbar(x, means, errors, fmt="o", color=COLOURS[0], markersize=4, linewidth=1)


def _places(axis: Any, values: Any) -> Any:
    """Numbers as they are, or levels' positions with their names as ticks."""
    if values.dtype != object:
        return values
    turned = axis.axis_name == "x" and sum(map(len, values)) > 30
    size = 9 if len(values) < 16 else 5
    axis.set_ticks(range(len(values)), [_short(each) for each in values], rotation=90 * turned, fontsize=size)
    return np.arange(len(values))


def _chosen_models(fit: StackFit, models: Any, most: int) -> list[str]:
    """Those asked for, or else the heaviest."""
    if models is not None:
        return [check_choice("models", name, fit.models) for name in as_names("models", models) or [""]]
    order = range(most) if fit.mean_weights is None else np.argsort(-fit.mean_weights, kind="stable")[:most]
    return [model for place, model in enumerate(fit.models) if place in order]


def _values(covariate: Covariate, count: int) -> Any:
    return covariate.spread(count)[: count if covariate.levels is None else MOST_LEVELS]


def _shown(covariate: Covariate, values: Any) -> Any:
    if covariate.logical:
        return np.array(covariate.labels, object)
    return (values * 86_400_000).astype("datetime64[ms]") if covariate.dated else values


def _short(name: str) -> str:
    return name if len(name) <= 30 else f"{name[:18]}…{name[-11:]}"
