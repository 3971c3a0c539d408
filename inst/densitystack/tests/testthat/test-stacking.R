set.seed(1)
scores <- simulated_scores(seasons = 3, weeks = 20)
folds <- unname(split(seq_len(nrow(scores)), scores$season))
weeks <- data.frame(week = c(1, 10, 20))

search <- function(data = scores, cv_folds = folds, ...) {
  density_stack(early + late ~ week, data, df = data.frame(week = c(2, 4)), tol = 0.01, cv_folds = cv_folds,
                cv_refit = "best", ...)
}

test_that("folds count from 1, going in and coming out", {
  fit <- search()
  expect_identical(fit$cv_results, search(cv_folds = "season")$cv_results)
  expect_identical(fit$cv_folds, folds)

  without_first <- density_stack(early + late ~ week, scores[-folds[[1]], ], df = 2, tol = 0.01)
  first <- scores[folds[[1]], ]
  by_hand <- sum(log(rowSums(predict(without_first, first) * exp(first[c("early", "late")]))))
  expect_equal(fit$cv_results$cv_log_score_fold_1[1], by_hand, tolerance = 1e-12)

  for (wrong in list(0:3, 61, 1.5, c(1L, NA))) {
    expect_error(search(cv_folds = list(wrong, 5:9)), "from 1 to 60", class = "densitystack_input_error")
  }
})

test_that("a fit has densitystackr's class, fields and argument order", {
  fit <- density_stack_splines_fixed_regularization(
    early + late ~ week, scores, "smooth.spline", NULL, NULL, 2
  )
  expect_s3_class(fit, "density_stack")
  expect_identical(fit$lambda, 2)
  expect_true(all(c("smoother_fits", "formula", "model_scores", "dtrain", "df", "spar") %in% names(fit)))
  expect_identical(fit$spline_fits, fit$smoother_fits)
  expect_identical(fit$smoother_fits[[2]]$lambda, 2)
  expect_identical(compute_model_weights(density_stack_fit = fit, newdata = weeks), fit$weights(weeks))
  expect_identical(names(compute_model_weights(fit, weeks, TRUE)), c("week", "early", "late"))
  expect_identical(class(predict(fit, weeks[1, , drop = FALSE])), "data.frame")
})

test_that("odd names, factors, dates and tibbles are understood", {
  skip_if_not_installed("tibble")
  odd <- tibble::tibble(scores$early, scores$late, as.Date("1970-01-01") + scores$week,
                        factor(letters[scores$season]), .name_repair = "minimal")
  names(odd) <- c("UMass-\u00e9 1", "stop(\"run\")", "the.day", "g")
  models <- call("+", as.name(names(odd)[1]), as.name(names(odd)[2]))
  formula <- eval(call("~", models, quote(s(the.day) + C(g))))
  weights <- predict(fit_stack(formula, odd, groups = "g"), odd)
  expect_identical(names(weights), names(odd)[1:2])
  plain <- fit_stack(early + late ~ s(week) + C(season), scores, groups = "season")
  expect_equal(unname(as.matrix(weights)), unname(as.matrix(predict(plain, scores))))
})

test_that("errors and warnings become conditions with Python's message", {
  error <- tryCatch(density_stack(early + late ~ wek, scores), error = identity)
  expect_s3_class(error, "densitystack_input_error")
  expect_identical(conditionMessage(error),
                   "The formula names 'wek', which is not a column. Did you mean 'week'?")
  expect_error(density_stack(early + late ~ week), "data", class = "densitystack_input_error")
  for (each_time in 1:2) {
    expect_warning(density_stack(early + late ~ week, scores, df = 3, maxit = 2), "maxit=2",
                   class = "densitystack_convergence_warning")
  }
})

test_that("a fixed defect gets one message", {
  each_its_own <- function() density_stack(early + late ~ week + steady, scores, df = c(3, 4), tol = 0.1)
  expect_message(each_its_own(), "densitystackr ignores")
  expect_silent(each_its_own())
})

test_that("a fit prints, sums up and plots", {
  fit <- search()
  expect_output(print(fit), "on 60 rows.*cv_results.*weights\\(\\)")
  expect_output(print(summary(fit)), "early")
  file <- tempfile(fileext = ".pdf")
  plot(fit, file = file)
  expect_identical(readChar(file, 4), "%PDF")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_gt(length(unique(as.vector(plot(fit)$pixels))), 10)
  expect_error(plot(fit, colour = "red"), "no argument 'colour'", class = "densitystack_input_error")
})

test_that("changing a field warns, and damage is noticed", {
  fit <- search()
  expect_silent(fit$comment <- "mine")
  expect_warning(fit$cv_results <- NULL, "copies")
  expect_identical(predict(fit, weeks), predict(search(), weeks))
  attr(fit, "state") <- rev(attr(fit, "state"))
  expect_error(predict(fit, weeks), "damaged", class = "densitystack_input_error")
})
