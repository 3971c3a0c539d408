# Made-up data for the examples.

simulated_scores <- function(seasons = 5, weeks = 30) {
  scores <- expand.grid(week = seq_len(weeks), season = seq_len(seasons), KEEP.OUT.ATTRS = FALSE)
  progress <- scores$week / weeks
  log_score <- function(spread) stats::dnorm(stats::rnorm(nrow(scores), sd = spread), sd = spread, log = TRUE)
  cbind(scores, early = log_score(0.4 + 1.6 * progress), late = log_score(2 - 1.6 * progress),
        steady = log_score(1.2))
}

simulated_hub <- function(rounds = 16, locations = 3) {
  dates <- as.Date("2024-10-05") + 7 * (0:rounds)
  codes <- sprintf("%02d", seq_len(locations))
  truth <- expand.grid(target_end_date = dates, location = codes, stringsAsFactors = FALSE)
  expected <- 50 * match(truth$location, codes) * (1.2 + sin(match(truth$target_end_date, dates) / 4))
  observations <- data.frame(truth, observation = round(expected * exp(stats::rnorm(nrow(truth), sd = 0.2))))

  bias <- c(sharp = 0, high = 0.25, wide = -0.1)
  spread <- c(sharp = 0.2, high = 0.15, wide = 0.5)
  levels <- c(0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
  made <- expand.grid(model_id = names(bias), location = codes, horizon = 0:1, round = seq_len(rounds),
                      stringsAsFactors = FALSE)
  outcome <- (match(made$location, codes) - 1) * length(dates) + made$round + made$horizon
  centre <- log(expected[outcome]) + bias[made$model_id] + stats::rnorm(nrow(made), sd = 0.05)
  row <- rep(seq_len(nrow(made)), each = length(levels))
  forecasts <- data.frame(
    model_id = made$model_id[row], reference_date = dates[made$round[row]], location = made$location[row],
    horizon = made$horizon[row], target_end_date = truth$target_end_date[outcome[row]],
    output_type = "quantile", output_type_id = levels,
    value = stats::qlnorm(levels, unname(centre[row]), unname(spread[made$model_id[row]]))
  )
  list(forecasts = forecasts, observations = observations)
}
