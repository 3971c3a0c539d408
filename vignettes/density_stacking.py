"""Density stacking: the two applications in densitystackr's vignette, then the same job with fit_stack."""

# %% Application 1, simulated. Model a scores at random, b improves as d grows, and c never changes.
import numpy as np
import pandas as pd
from scipy.stats import norm

from densitystack import (
    compute_model_weights,
    density_stack,
    density_stack_fixed_regularization,
    fit_stack,
    load_fit,
)

rng = np.random.default_rng(9873)
toy = pd.DataFrame(
    {"a": np.log(rng.random(100)), "b": np.sort(np.log(rng.random(100))), "c": -0.5, "d": np.arange(1, 101)}
)

fixed = density_stack_fixed_regularization("a + b + c ~ d", toy, lambda_=1, tol=1e-4)
print(compute_model_weights(fixed, {"d": [1, 50, 100]}, append_newdata=True).round(2))

# %% Let ten random folds choose the degrees of freedom. The plot has a thin line for each fit that is kept.
searched = density_stack("a + b + c ~ d", toy, df={"d": range(3, 31, 3)}, tol=1e-3)
print(searched.params["d"].tolist())
searched.plot().savefig("stacking_simulated.png")

# %% Application 2: the week in which influenza sets in, forecast every week for 12 seasons.
# The vignette's data is not available, so this imitates it. "kde" knows only history. "kcde" and "sarima"
# sharpen as the onset nears, but now and then they are confidently wrong, above all early in the season.
season, week = np.repeat(np.arange(2005, 2017), 31), np.tile(np.arange(10, 41), 12)
onset = np.repeat(rng.normal(22, 3, 12), 31)
flu = pd.DataFrame({"season": season, "week": week, "kde": norm.logpdf(onset, 22, 3)})
for model, speed in (("kcde", 8), ("sarima", 6)):
    spread = 0.7 + 3 * np.exp(-(week - 10) / speed) * rng.uniform(0.6, 1.4, len(week))
    blunder = rng.random(len(week)) < 0.7 * np.exp(-(week - 10) / speed)
    error = rng.normal(0, spread * np.where(blunder, 3, 1))
    flu[model] = np.maximum(norm.logpdf(error, 0, spread), -10)
    flu[f"{model}_spread"] = spread

# %% The vignette's search: leave out each season in turn.
published = density_stack(
    "kde + kcde + sarima ~ week",
    flu,
    df={"week": [2, 5, 10, 15, 20, 25, 30]},
    tol=1e-3,
    cv_folds="season",
    cv_refit="best",
)
print(published.cv_results[["week", "cv_log_score_mean"]])

# %% fit_stack converges, shrinks towards equal weights, and tunes itself. Its summary pairs the two fits.
fit = fit_stack("kde + kcde + sarima ~ s(week)", flu, groups="season")
print(fit.summary(published))
fit.plot().savefig("stacking_onset.png")

# %% Do the models' own spreads help? Ask splines, then trees.
terms = "s(week) + s(kcde_spread) + s(sarima_spread)"
for learner in ("spline", "boost"):
    richer = fit_stack(f"kde + kcde + sarima ~ {terms}", flu, groups="season", learner=learner)
    print(learner, richer.summary(fit).gains.tail(1).round(4), sep="\n")

# %% Save the fit, and use it next season, in a week when sarima sent nothing.
fit.save("onset_fit.json")
print(load_fit("onset_fit.json").weights({"week": [12]}, present=[True, True, False]).round(2))

# %% For a real hub, make a table with one row a task and one column of log scores a model, and fit that:
#
#     densitystack stack scores.csv --formula "a + b + c ~ s(week) + re(location)" --groups season --out fit
#
# To go straight from a hub's quantiles, use the method "stack+vertical" in `backtest`.
