# The example on each function's help page, in lines of at most 100 characters.
# R CMD check runs them, and so calls every function from R.

## QuantileDistribution
forecast <- QuantileDistribution(c(0.25, 0.5, 0.75), rbind(c(8, 10, 13), c(1, 2, 4)), lower = 0)
forecast$cdf(c(10, 3))

## backtest
hub <- simulated_hub()
methods <- c("median", "depth+vertical")
result <- backtest(hub$forecasts, hub$observations, methods, start = "2024-11-23")
summary(result)
plot(result, "weights")
plot(result, "fans", horizon = 1)

## check_forecasts
check_forecasts(simulated_hub()$forecasts)

## combine_distributions
members <- list(distribution("norm", 0, 1), distribution("norm", 4, 3))
average <- combine_distributions(members, "radial", focal_points = rbind(c(0, 0), c(0, 1)))
average$ppf(c(0.1, 0.5, 0.9))

## combine_forecasts
hub <- simulated_hub()
pool <- combine_forecasts(hub$forecasts, "vertical", weights = c(sharp = 2, high = 1, wide = 1))
head(as.data.frame(pool))

## compare_forecasts
hub <- simulated_hub()
compare_forecasts(score_forecasts(hub$forecasts, hub$observations), baseline = "wide")

## compute_model_weights
fit <- density_stack(early + late ~ week, simulated_scores(), df = 3)
compute_model_weights(fit, data.frame(week = c(1, 15, 30)), append_newdata = TRUE)

## density_stack
scores <- simulated_scores()
fit <- density_stack(
  early + late + steady ~ week, scores,
  df = data.frame(week = c(2, 5)), cv_folds = "season", cv_refit = "best", tol = 1e-3
)
fit$cv_results

## density_stack_fixed_regularization
density_stack_fixed_regularization(early + late ~ week, simulated_scores(), lambda = 1, tol = 1e-3)

## density_stack_splines_fixed_regularization
scores <- simulated_scores()
density_stack_splines_fixed_regularization(early + late ~ week, scores, lambda = 1, tol = 1e-3)

## depth_combine
history <- rbind(c(a = 11, b = 12, c = 16), c(19, 23, 30))
latest <- c(a = 20, b = 27, c = 90)
result <- depth_combine(history, c(10, 20), latest, weight_function = function(d) d^2)
summary(result)
result$interval(0.95)

## depth_combine_panel
hub <- simulated_hub()
summary(depth_combine_panel(hub$forecasts, hub$observations, window = 3))

## distribution
counts <- distribution("nbinom", size = 5, mu = 100)
counts$ppf(c(0.1, 0.5, 0.9))

## ensemble_forecasts
hub <- simulated_hub()
head(as.data.frame(ensemble_forecasts(hub$forecasts, hub$observations, "depth+median")))

## example_hub
read_forecasts(example_hub(tempfile(), rounds = 2))

## fit_from_json
fit_from_json(fit_stack(early + late ~ 1, simulated_scores())$to_json())

## fit_ensemble
hub <- simulated_hub()
is_past <- hub$forecasts$reference_date < max(hub$forecasts$reference_date)
fit <- fit_ensemble(hub$forecasts[is_past, ], hub$observations, "skill")
head(predict(fit, hub$forecasts[!is_past, ]))
head(weights(update(fit, hub$forecasts[!is_past, ])))

## fit_stack
fit <- fit_stack(early + late + steady ~ s(week), simulated_scores(), groups = "season")
summary(fit)
predict(fit, data.frame(week = c(1, 15, 30)))

## hub_ensemble
week <- hub_ensemble(example_hub(tempfile(), rounds = 2), method = "median")
week$targets

## constant_weights
constant_weights(as.matrix(simulated_scores()[c("early", "late", "steady")]), ridge = 0)

## load_fit
path <- tempfile(fileext = ".json")
fit_stack(early + late ~ 1, simulated_scores())$save(path)
load_fit(path)

## lorenz_curve
lorenz_curve(simulated_hub()$observations)

## confidence_sequence
tail(confidence_sequence(rexp(60) + 8, rexp(60) + 9, horizons = 4))

## mean_difference_test
mean_difference_test(rnorm(40, mean = 0.3))

## pairwise_comparisons
hub <- simulated_hub()
pairwise_comparisons(score_forecasts(hub$forecasts, hub$observations))

## pit_calibration
hub <- simulated_hub()
summary(pit_calibration(hub$forecasts, hub$observations))

## plot_average
task <- subset(simulated_hub(rounds = 1)$forecasts, location == "01" & horizon == 0)
plot_average(task, "radial", focal_point = c(0.7, 0))

## plot_reliability
hub <- simulated_hub()
plot_reliability(score_forecasts(hub$forecasts, hub$observations, metrics = "quantile_coverage"))

## plot_skill_by_level
hub <- simulated_hub()
scores <- score_forecasts(hub$forecasts, hub$observations, metrics = "quantile_score")
plot_skill_by_level(scores, "wide")

## plot_skill_by_location
hub <- simulated_hub()
plot_skill_by_location(score_forecasts(hub$forecasts, hub$observations), "wide")

## quantile_skill_scores
hub <- simulated_hub()
scores <- score_forecasts(hub$forecasts, hub$observations, metrics = "quantile_score")
head(quantile_skill_scores(scores, baseline = "wide"))

## ranked_probability_score
ranked_probability_score(rbind(c(0.2, 0.5, 0.3), c(1, 0, 0)), c(2, 1))

## read_forecasts
forecasts <- read_forecasts(simulated_hub()$forecasts, model = c("sharp", "wide"))
forecasts
head(as.data.frame(forecasts))

## read_observations
head(as.data.frame(read_observations(simulated_hub()$observations)))

## register_forecaster
register_forecaster("within_a_fifth", function() list(quantiles = function(history, levels) {
  outer(history$latest[history$series + 1], 0.8 + 0.4 * levels)
}))
hub <- simulated_hub()
made <- baseline_forecasts(hub$observations, like = hub$forecasts, model = "within_a_fifth")
head(as.data.frame(made))

## register_step
register_step("narrow", function(power = 1) list(weights = function(now) {
  values <- now$current$values
  (values[, ncol(values)] - values[, 1])^-power
}))
hub <- simulated_hub()
ensemble_forecasts(hub$forecasts, hub$observations, "narrow(power=2)+mean")

## score_forecasts
hub <- simulated_hub()
aggregate(wis ~ model_id, score_forecasts(hub$forecasts, hub$observations), mean)

## score_tails
hub <- simulated_hub()
head(score_tails(hub$forecasts, hub$observations, threshold = 100))

## tail_calibration
centre <- rnorm(2000)
outcome <- rnorm(2000, centre)
forecasters <- list(
  ideal = distribution("norm", centre, 1), narrow = distribution("norm", centre, 0.6)
)
result <- tail_calibration(forecasters, outcome, threshold = 2)
result
plot(result)

## threshold_weighted_crps
threshold_weighted_crps(c(0.25, 0.5, 0.75), rbind(c(8, 10, 13)), observed = 15, threshold = 12)

## threshold_weighted_quantile_scores
quantiles <- rbind(c(8, 10, 13))
threshold_weighted_quantile_scores(c(0.25, 0.5, 0.75), quantiles, observed = 15, threshold = 12)

## train_for_tails
hub <- simulated_hub()
train_for_tails(hub$forecasts, hub$observations, gamma = c(0, 1))

## tune_averaging
hub <- simulated_hub()
tune_averaging(hub$forecasts, hub$observations, "angular")$best

## weighted_interval_score
weighted_interval_score(c(0.25, 0.5, 0.75), rbind(c(8, 10, 13), c(1, 2, 4)), c(15, 2))

## write_forecasts
path <- tempfile(fileext = ".csv")
write_forecasts(combine_forecasts(simulated_hub()$forecasts, "median"), path)
readLines(path, 3)

## xgbstack
scores <- simulated_scores()
fit <- xgbstack(early + late + steady ~ week, scores, max_depth = 2, lambda = 10, nrounds = 20)
predict(fit, data.frame(week = c(1, 15, 30)))

## baseline_forecasts
hub <- simulated_hub()
head(as.data.frame(baseline_forecasts(hub$observations, like = hub$forecasts)))

## forecasts_from_distributions
tasks <- data.frame(location = c("north", "south"), observation = c(9, 31))
models <- list(normal = distribution("norm", c(10, 25), 3), counts = distribution("pois", c(8, 30)))
score_forecasts(forecasts_from_distributions(models, tasks))

## forecasts_from_draws
tasks <- data.frame(horizon = 1:3, observation = c(0.2, 1.5, 2.1))
paths <- replicate(200, cumsum(rnorm(3, 0.5)))
score_forecasts(forecasts_from_draws(list(walk = paths), tasks))

## hub_site
page <- hub_site(example_hub(tempfile(), rounds = 4), tempfile(), methods = "median")
basename(page)

## pseudo_bma_weights
pseudo_bma_weights(simulated_scores()[c("early", "late", "steady")])

## log_densities
hub <- simulated_hub()
head(log_densities(hub$forecasts, hub$observations))

## convert_forecasts
head(convert_forecasts(simulated_hub()$forecasts, "cdf", at = c(50, 100, 200)))

## sum_forecasts
parts <- data.frame(model_id = "a", location = c("01", "02"), output_type = "mean", value = c(3, 4))
as.data.frame(sum_forecasts(parts, list(US = c("01", "02"))))

## reconcile_forecasts
apart <- data.frame(
  model_id = "a", location = c("01", "02", "US"), output_type = "mean", value = c(3, 4, 10)
)
as.data.frame(reconcile_forecasts(apart, list(US = c("01", "02"))))

## score_paths
tasks <- data.frame(horizon = 1:3, observation = c(0.2, 1.5, 2.1))
paths <- replicate(200, cumsum(rnorm(3, 0.5)))
score_paths(forecasts_from_draws(list(walk = paths, shuffled = t(apply(paths, 1, sample))), tasks))

## reliability_diagram
hub <- simulated_hub()
plot(reliability_diagram(hub$forecasts, hub$observations, threshold = 100))

## model_importance
hub <- simulated_hub()
model_importance(hub$forecasts, hub$observations, method = "mean")

## stacked_draws
draws <- list(a = matrix(rnorm(400), 100), b = matrix(rnorm(400, 3), 100))
colMeans(stacked_draws(draws, c(a = 0.7, b = 0.3), size = 50))

## hub_backtest
summary(hub_backtest(example_hub(tempfile(), rounds = 6), "median"))

## backtest_partitions
hub <- simulated_hub(rounds = 4)
files <- vapply(split(hub$forecasts, hub$forecasts$location), function(part) {
  write_forecasts(part, file <- tempfile(fileext = ".parquet"))
  file
}, "", USE.NAMES = FALSE)
write.csv(hub$observations, observed <- tempfile(fileext = ".csv"), row.names = FALSE)
summary(backtest_partitions(files, observed, c("auto", "median"), out = tempfile()))

## score_partitions
hub <- simulated_hub(rounds = 4)
files <- vapply(split(hub$forecasts, hub$forecasts$location), function(part) {
  write_forecasts(part, file <- tempfile(fileext = ".parquet"))
  file
}, "", USE.NAMES = FALSE)
write.csv(hub$observations, observed <- tempfile(fileext = ".csv"), row.names = FALSE)
score_partitions(files, observed, out = folder <- tempfile())
list.files(folder)

## tail_calibration_partitions
hub <- simulated_hub(rounds = 4)
files <- vapply(split(hub$forecasts, hub$forecasts$location), function(part) {
  write_forecasts(part, file <- tempfile(fileext = ".parquet"))
  file
}, "", USE.NAMES = FALSE)
write.csv(hub$observations, observed <- tempfile(fileext = ".csv"), row.names = FALSE)
tail_calibration_partitions(files, observed, threshold = 100)

## hub_baseline
baseline <- hub_baseline(example_hub(tempfile(), rounds = 2))
baseline$write(tempfile(fileext = ".csv"))
