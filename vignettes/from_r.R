# densitystack from R: stacking, a hub's forecasts, and tails. All the data are simulated.
#
# Install the R package, then run `Rscript from_r.R`. Pictures go to the current folder.

library(densitystack)
set.seed(1)

# Stacking, as densitystackr does it ----

# Each row has three models' log scores. `early` is the best at the start of a season, and `late` at the end.
scores <- simulated_scores()
search <- density_stack(
  early + late + steady ~ week, scores,
  df = data.frame(week = c(2, 5, 10)), cv_folds = "season", cv_refit = "best", tol = 1e-3
)
search$cv_results
compute_model_weights(search, data.frame(week = c(1, 15, 30)), append_newdata = TRUE)

# Stacking with a solver that converges, and smoothness chosen for you ----

fit <- fit_stack(early + late + steady ~ s(week), scores, groups = "season")
summary(fit)
plot(fit, file = "weights.png")

# A fit is plain data, so it can be saved, and used in another session.
saved <- tempfile(fileext = ".rds")
saveRDS(fit, saved)
predict(readRDS(saved), data.frame(week = 20))

# A hub's forecasts ----

# For a real hub, give its folder: read_forecasts("FluSight-forecast-hub", target = "wk inc flu hosp"), and
# read_observations() on its target data.
hub <- simulated_hub()
forecasts <- read_forecasts(hub$forecasts)
observations <- read_observations(hub$observations)

leaderboard <- compare_forecasts(score_forecasts(forecasts, observations), baseline = "wide")
leaderboard[c("model_id", "wis", "wis_scaled_relative_skill")]

# Which ensemble would have done best, using only what was known each week?
result <- backtest(forecasts, observations, c("median", "vertical", "depth+vertical"), start = "2024-11-02")
aggregate(wis ~ model_id, result$scores, mean)

# This week's ensemble, as a hubverse table.
head(as.data.frame(ensemble_forecasts(forecasts, observations, "depth+vertical")))

# Tails ----

# Both forecasters know the mean, but one is too sure of it, and so sees more extremes than it expects.
centre <- rnorm(3000)
outcome <- rnorm(3000, centre)
forecasters <- list(ideal = distribution("norm", centre, 1), narrow = distribution("norm", centre, 0.6))
tails <- tail_calibration(forecasters, outcome, threshold = 2)
tails$summary[c("model_id", "n_exceed", "occurrence_ratio")]
plot(tails, file = "tails.png")
