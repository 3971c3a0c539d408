# Saves one object of each kind, with what its methods gave: Rscript make_objects.R FILE.rds [NAME ...]
# Run it with a release installed, and keep the file. Every later release must give the same answers.

library(densitystack)
set.seed(1)
hub <- simulated_hub(rounds = 8, locations = 2)
scores <- simulated_scores(seasons = 3, weeks = 20)
scores$half <- ifelse(scores$week > 10, "late", "early")
new <- data.frame(week = c(2, 17), half = c("early", "late"), early = -1, late = -2, steady = -1.5)
first <- subset(hub$forecasts, reference_date == min(reference_date) & output_type_id %in% c(0.25, 0.5))
draws <- transform(first, output_type = "sample", output_type_id = paste0("s", output_type_id))
shares <- transform(first, output_type = "pmf", value = 0.5,
                    output_type_id = ifelse(output_type_id == 0.5, "high", "low"))
normals <- list(distribution("norm", 0, 1), distribution("norm", 4, 3))
sea <- example_hub("sea-hub", rounds = 2)

kept <- list()
wanted <- commandArgs(TRUE)[-1]
keep <- function(name, object, ...) {
  if (length(wanted) && !name %in% wanted) return(invisible())
  calls <- as.list(substitute(list(...)))[-1]
  answers <- lapply(calls, eval, list(x = object))
  kept[[name]] <<- list(object = object, calls = calls, answers = answers)
}
keep_fit <- function(name, fit) keep(name, fit, x$weights(new), x$log_density(new), x$covariates, predict(x, new))

keep("forecasts", read_forecasts(hub$forecasts), x$to_frame(), x$select(location = "01")$to_frame(),
     score_forecasts(x, hub$observations, metrics = "wis"), combine_forecasts(x, "median")$to_frame())
keep("hub_forecasts", read_forecasts(sea), x$output_types, as.data.frame(x))
keep("draws", read_forecasts(draws), x$to_frame())
keep("categories", read_forecasts(shares), x$to_frame())
keep("observations", read_observations(hub$observations), x$to_frame(), x$final()$to_frame(), x$has_vintages)
keep("backtest", backtest(hub$forecasts, hub$observations, c("skill+mean", "median"), benchmarks = "wide", lag = 1),
     x$scores, x$weights, x$forecasts$to_frame(), x$summary()[1:3, c("model_id", "wis")])
keep_fit("spline", fit_stack(early + late + steady ~ s(week) + C(half), scores, groups = "season"))
keep_fit("boost", fit_stack(early + late + steady ~ week, scores, groups = "season", learner = "boost"))
keep_fit("backfit", density_stack(early + late ~ week, scores, df = data.frame(week = c(2, 3)),
                                  cv_folds = "season", cv_refit = "best", tol = 1e-3))
keep_fit("trees", xgbstack(early + late ~ week, scores, max_depth = 2, lambda = 10, nrounds = 3))
keep("fit_summary", summary(kept$spline$object))
keep("quantiles", QuantileDistribution(c(0.25, 0.5, 0.75), rbind(c(8, 10, 13), c(1, 2, 4)), lower = 0),
     x$cdf(c(20, 3)), x$ppf(c(0.01, 0.6)), x$crps(c(9, 9)), x$logpdf(c(9, 9)))
keep("normal", normals[[2]], combine_distributions(list(x, x), "vertical")$ppf(0.3))
for (method in c("vertical", "horizontal")) {
  keep(method, combine_distributions(normals, method), x$cdf(c(0, 2)), x$ppf(c(0.1, 0.9)), x$pdf(1), x$mean())
}
keep("angular", combine_distributions(normals, "angular", angle = 45), x$cdf(c(0, 2)), x$ppf(c(0.1, 0.9)))
keep("radial", combine_distributions(normals, "radial", focal_points = rbind(c(0, 0), c(0, 1))), x$ppf(0.3))
keep("tuning", tune_averaging(hub$forecasts, hub$observations, "angular"))
keep("depth", depth_combine(rbind(c(a = 11, b = 12, c = 16), c(19, 23, 30)), c(10, 20), c(a = 20, b = 27, c = 90)),
     x$interval(0.9), x$summary())
keep("depth_panel", depth_combine_panel(hub$forecasts, hub$observations, window = 3, lag = 1),
     x$summary(), x$compare())
keep("difference", mean_difference_test(rnorm(40, mean = 0.3)))
keep("pit", pit_calibration(hub$forecasts, hub$observations))
keep("tails", tail_calibration(hub$forecasts, hub$observations, threshold = 100))
keep("lorenz", lorenz_curve(hub$observations))
keep("tail_training", train_for_tails(hub$forecasts, hub$observations, gamma = c(0, 1), threshold = 100, lag = 1))
keep("week", hub_ensemble(sea, method = "median"), {
  x$write(file <- file.path(tempfile(), "week.csv"))
  utils::read.csv(file)$value
})
cases <- data.frame(location = c("north", "south"), observation = c(9, 31))
keep("parametric", forecasts_from_distributions(list(a = distribution("gamma", c(10, 25))), cases),
     x$to_frame(), score_forecasts(x, metrics = "crps"))
keep("weighted_draws", combine_forecasts(draws, "vertical", weights = c(sharp = 2, high = 1, wide = 1)), x$to_frame())
keep("changed_rows", kept$forecasts$object[1:21, ], x$to_frame())
keep("mixtures", combine_distributions(list(distribution("norm", 1:2), distribution("gamma", 4)), "vertical",
                                       weights = rbind(c(0.2, 0.8), c(0.5, 0.5))), x$ppf(0.3), x$logpdf(2))
keep_fit("surface", fit_stack(early + late + steady ~ s(log(week), k = 4) + week:half, scores, groups = "season"))
keep("online", backtest(hub$forecasts, hub$observations, c("auto", "online"), lag = 1), x$weights, x$level_weights)
keep("reliability", reliability_diagram(hub$forecasts, hub$observations, threshold = 100))
keep("baseline", hub_baseline(sea), x$forecasts$to_frame())
keep("block", read_forecasts(hub$forecasts)$blocks[[1]], x$starts, x$take(I(0:2))$values)
keep("smoother", density_stack(early + late ~ week, scores, df = 3, tol = 1e-3)$smoother_fits[[1]], x$predict(c(2, 40)))
keep("one_forecast", QuantileDistribution(c(0.1, 0.5, 0.9), c(8, 10, 13), interior = "spline", tails = "cauchy"),
     x$cdf(c(9, 20)), x$mean())
keep("counts", combine_distributions(list(distribution("pois", 3), distribution("pois", 9)), "horizontal"), x$pmf(4:7))
keep("staircase", combine_distributions(list(distribution("gamma", 2:3), distribution("gamma", 5)), "radial",
                                        focal_point = c(0.7, 0)), x$quantiles(c(0.2, 0.9)), x$pdf(3))
keep("dated", fit_stack(early + late ~ s(day, k = 4), transform(scores, day = as.Date("2024-01-01") + 7 * week),
                        groups = "season"), fitted(x), coef(x), x$log_likelihood, x$held_out$folds)
keep("members", backtest(hub$forecasts, hub$observations, c("median", "online"), lag = 1),
     x$hindsight, x$level_weights, x$summary(members = TRUE)[c("model_id", "wis")])
revised <- rbind(transform(hub$observations, as_of = target_end_date + 7, observation = 0.8 * observation),
                 transform(hub$observations, as_of = target_end_date + 14))
keep("revised_panel", depth_combine_panel(hub$forecasts, revised, window = 3, trim = 0.34, scale = "rmse"),
     x$summary(), x$compare(), x$envelope())
keep("joint_panel", depth_combine_panel(hub$forecasts, hub$observations, discount = c(1, 2), joint = "location", lag = 2),
     x$compare(), x$envelope())
keep("ensemble_fit", fit_ensemble(subset(hub$forecasts, reference_date < max(reference_date)), hub$observations),
     x$rounds, weights(x), as.data.frame(predict(x, subset(hub$forecasts, reference_date == max(reference_date)))))
dir.create("parts")
files <- vapply(split(hub$forecasts, hub$forecasts$location), function(part) {
  write_forecasts(part, file <- file.path("parts", paste0(part$location[1], ".parquet")))
  file
}, "", USE.NAMES = FALSE)
write.csv(hub$observations, "parts/observed.csv", row.names = FALSE)
keep("partitioned", backtest_partitions(files, "parts/observed.csv", c("mean", "median"), out = "parts/out", lag = 1),
     x$summary(), x$summary("median"))

unlink(c(sea, "parts"), recursive = TRUE)
saveRDS(list(kept = kept, hub = hub, new = new), commandArgs(TRUE)[1], compress = "xz")
