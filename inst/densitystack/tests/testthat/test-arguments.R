set.seed(1)
hub <- simulated_hub(rounds = 6, locations = 2)
history <- rbind(c(11, 12, 16), c(19, 23, 30))

test_that("each family of distributions has R's meaning", {
  families <- list(
    norm = list(1, 2), lnorm = list(0.5, 0.7), t = list(3), logis = list(1, 2), cauchy = list(1, 2),
    unif = list(-1, 4), exp = list(2), gamma = list(2, 3), gamma = list(2, scale = 3), weibull = list(2, 3),
    beta = list(2, 3), chisq = list(3), f = list(3, 5), pois = list(lambda = 2), binom = list(5, 0.3),
    nbinom = list(3, 0.4), nbinom = list(size = 3, mu = 2), geom = list(0.3)
  )
  at <- c(0, 0.4, 1, 3)
  for (i in seq_along(families)) {
    family <- names(families)[i]
    expect_equal(do.call(distribution, c(family, families[[i]]))$cdf(at),
                 do.call(paste0("p", family), c(list(at), families[[i]])), label = family)
  }
  expect_equal(distribution("genpareto", c = 0.5, scale = 2)$mean(), 4)
  expect_error(distribution("norm", sd = -1), "out of range", class = "densitystack_input_error")
  expect_error(distribution("norm", scale = 1), "'mean', 'sd'", class = "densitystack_input_error")
  expect_error(distribution("normal"), "Did you mean 'norm'", class = "densitystack_input_error")
})

test_that("distributions can be combined and checked", {
  average <- combine_distributions(list(distribution("norm", 0, 1), distribution("norm", 4, 3)), "horizontal")
  expect_equal(average$ppf(c(0.1, 0.9)), qnorm(c(0.1, 0.9), 2, 2))

  centre <- rnorm(500)
  outcome <- setNames(rnorm(500, centre), paste0("case", 1:500))
  found <- summary(tail_calibration(distribution("norm", centre), outcome, threshold = 1))
  expect_equal(found$occurrence_ratio, sum(outcome > 1) / sum(pnorm(1, centre, lower.tail = FALSE)))
})

test_that("named vectors and lists serve as mappings", {
  by_model <- split(hub$forecasts$value, hub$forecasts$model_id)
  for (weights in list(c(sharp = 3, high = 1, wide = 0), list(wide = 0, sharp = 3L, high = 1))) {
    combined <- as.data.frame(combine_forecasts(hub$forecasts, "mean", weights = weights))
    expect_equal(sort(combined$value), sort((3 * by_model$sharp + by_model$high) / 4))
  }
  renamed <- hub$forecasts
  names(renamed)[names(renamed) == "value"] <- "price"
  expect_identical(as.data.frame(read_forecasts(renamed, columns = c(value = "price"))),
                   as.data.frame(read_forecasts(hub$forecasts)))
})

test_that("a name that a number carries by accident is ignored", {
  cut <- quantile(hub$observations$observation, 0.5)
  expect_identical(score_tails(hub$forecasts, hub$observations, threshold = cut),
                   score_tails(hub$forecasts, hub$observations, threshold = unname(cut)))
  expect_identical(depth_combine(history, c(10, 20), 1:3, trim = c(share = 0.4))$weights[3], 0)
})

test_that("positions count from 1", {
  expect_equal(ranked_probability_score(rbind(c(1, 0, 0), c(1, 0, 0)), c(1, 3)), c(0, 2))
  expect_error(ranked_probability_score(rbind(c(1, 0)), 0), "from 1", class = "densitystack_input_error")
})

test_that("forecasts and observations pass back in, and keep their values", {
  forecasts <- read_forecasts(hub$forecasts)
  expect_identical(score_forecasts(forecasts, read_observations(hub$observations)),
                   score_forecasts(hub$forecasts, hub$observations))
  in_order <- function(x) `rownames<-`(x[order(x$value), names(hub$forecasts)], NULL)
  expect_identical(in_order(as.data.frame(forecasts)), in_order(hub$forecasts))

  result <- backtest(forecasts, hub$observations, "median", start = as.Date("2024-10-19"),
                     lag = as.difftime(1, units = "weeks"))
  expect_identical(min(result$scores$reference_date), as.Date("2024-10-19"))
  expect_identical(score_forecasts(result$forecasts, hub$observations)$wis, result$scores$wis)
})

test_that("R functions are called, may fail in their own way, and are let go", {
  expect_equal(depth_combine(history, c(10, 20), 1:3, weight_function = function(depth) depth^3)$weights,
               depth_combine(history, c(10, 20), 1:3, power = 3)$weights)
  fail <- function(depth) stop(errorCondition("mine", class = "my_error"))
  expect_error(depth_combine(history, c(10, 20), 1:3, weight_function = fail), "mine", class = "my_error")

  done <- NULL
  backtest(hub$forecasts, hub$observations, "median", progress = function(n, total) done <<- n / total)
  expect_identical(done, 1)

  before <- length(session$functions)
  for (i in 1:5) depth_combine(history, c(10, 20), 1:3, weight_function = sqrt)
  expect_lte(length(session$functions), before + 1)
})

test_that("a step can be written in R", {
  register_step("only", function(model = "sharp") list(weights = function(now) {
    as.numeric(now$models[now$current$model + 1] == model)
  }))
  combined <- as.data.frame(ensemble_forecasts(hub$forecasts, hub$observations, "only(model='wide')+mean"))
  wide <- subset(hub$forecasts, model_id == "wide" & reference_date == max(reference_date))
  expect_equal(sort(combined$value), sort(wide$value))
})

test_that("calls leave R's random numbers alone", {
  before <- .Random.seed
  depth_combine(history, c(10, 20), 1:3, weight_function = sqrt)
  expect_identical(.Random.seed, before)
})
