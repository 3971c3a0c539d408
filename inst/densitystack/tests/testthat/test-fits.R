set.seed(1)
scores <- simulated_scores(seasons = 4, weeks = 20)
scores$g <- factor(rep_len(c("a", "b"), nrow(scores)))
models <- c("early", "late", "steady")
fit <- fit_stack(early + late + steady ~ s(week), scores, groups = "season")

test_that("the generics agree with each other, and with the mixture by hand", {
  for (each in list(fit, density_stack(early + late + steady ~ week, scores, df = 3, tol = 1e-3))) {
    expect_equal(predict(each), predict(each, scores))
    expect_identical(weights(each), predict(each))
    by_hand <- unname(rowSums(weights(each) * exp(scores[models])))
    expect_identical(fitted(each), predict(each))
    expect_equal(c(logLik(each)), sum(log(by_hand)))
    expect_equal(AIC(each), -2 * sum(log(by_hand)) + 2 * attr(logLik(each), "df"))
    expect_identical(nobs(each), 80L)
    expect_equal(exp(predict(each, scores, type = "link")), predict(each))
    expect_true(is.numeric(coef(each)) && length(coef(each)) > 3 && !anyDuplicated(names(coef(each))))
  }
  expect_warning(coef(fit, complete = TRUE), "ignores complete")
  expect_error(predict(fit, scores, newdat = 1), class = "densitystack_input_error")
})

test_that("standard errors on the two scales agree by the delta method", {
  plain <- predict(fit, se.fit = TRUE)
  expect_identical(names(plain), c("fit", "se.fit"))
  expect_true(all(plain$se.fit > 0))
  expect_equal(plain$se.fit, plain$fit * predict(fit, scores, type = "link", se.fit = TRUE)$se.fit)
})

test_that("update() changes the formula or an argument, and a name stands for its value", {
  direct <- fit_stack(early + late + steady ~ s(week, k = 5) + g, scores, groups = "season")
  in_function <- function(K) update(fit, . ~ s(week, k = K) + g)
  expect_identical(predict(in_function(5L)), predict(direct))
  expect_equal(predict(update(direct, . ~ . - g)), predict(update(fit, . ~ s(week, k = 5))))
  expect_identical(nobs(update(fit, data = scores[1:60, ])), 60L)
  expect_identical(names(predict(update(fit, early + late ~ .))), models[1:2])
  week <- 7
  days <- 7
  expect_identical(predict(update(fit, . ~ I(week * days))), predict(update(fit, . ~ I(week * 7))))
  expect_error(update(fit, . ~ s(week, k = stop("run"))), class = "densitystack_input_error")
  expect_error(update(fit_from_json(fit$to_json()), . ~ 1), "Fit it again")
})

test_that("tidy() and autoplot() hold the fit's numbers", {
  skip_if_not_installed("generics")
  skip_if_not_installed("ggplot2")
  tidied <- generics::tidy(fit, conf.int = TRUE)
  expect_identical(tidied$estimate, unname(coef(fit)))
  expect_equal(tidied$conf.high - tidied$estimate, qnorm(0.975) * tidied$std.error)
  expect_identical(generics::glance(fit)$AIC, AIC(fit))

  drawn <- ggplot2::layer_data(ggplot2::autoplot(fit, models = "late"), 2)
  expect_equal(drawn$y, predict(fit, data.frame(week = drawn$x))$late)
  by_group <- update(fit, . ~ g)
  expect_equal(sort(ggplot2::layer_data(ggplot2::autoplot(by_group))$y),
               sort(unlist(predict(by_group, data.frame(g = c("a", "b"))), use.names = FALSE)))
  expect_s3_class(ggplot2::autoplot(fit, kind = "held_out"), "ggplot")
})

test_that("constant weights have names, and loo objects are understood", {
  found <- constant_weights(scores[models])
  expect_identical(names(found), models)
  as_loo <- function(elpd) {
    structure(list(pointwise = cbind(elpd_loo = elpd, p_loo = 0), diagnostics = list(pareto_k = 0 * elpd)),
              class = c("psis_loo", "loo"))
  }
  expect_equal(constant_weights(lapply(scores[models], as_loo)), found)
})

test_that("residuals, vcov, confint and terms are those of mgcv's logistic regression", {
  skip_if_not_installed("mgcv")
  set.seed(2)
  rows <- data.frame(x = runif(500), z = rnorm(500), week = runif(500, 1, 52))
  won <- runif(500) < plogis(sin(5 * rows$x) * rows$z + cos(rows$week / 8))
  # Only one model could have given each outcome, which makes stacking a logistic regression.
  rows[c("a", "b")] <- list(log(won), log(!won))
  knots <- list(x = c(0, 0.2, 0.7, 1), week = c(0, 10, 15, 30, 53))
  theirs <- mgcv::gam(
    won ~ s(x, by = z, bs = "cr", k = 4, fx = TRUE) + s(week, bs = "cc", k = 5, fx = TRUE), binomial, rows,
    knots = knots, control = list(epsilon = 1e-12)
  )
  ours <- fit_stack(
    a + b ~ s(x, by = z, bs = "cr", k = 4, fx = TRUE) + s(week, bs = "cc", k = 5, fx = TRUE), rows,
    knots = knots, ridge = 0
  )
  same <- function(found, expected) expect_equal(c(unname(found)), c(unname(expected)), tolerance = 1e-5)
  same(fitted(ours)$a, fitted(theirs))
  for (type in c("response", "pearson", "deviance")) same(residuals(ours, type)$a, residuals(theirs, type))

  new <- data.frame(x = c(0.1, NA, 0.6), z = c(1, 1, -0.5), week = c(3, 20, 40))
  same(predict(ours, new)$a, as.vector(predict(theirs, new, type = "response")))
  found <- predict(ours, new, type = "terms", se.fit = TRUE)
  expected <- predict(theirs, new, type = "terms", se.fit = TRUE)
  for (part in c("fit", "se.fit")) {
    # The log odds of a over b are twice a's logit.
    same(2 * as.matrix(found[[part]][c("a:s(x, by=z)", "a:s(week)")]), expected[[part]])
  }

  theirs <- mgcv::gam(won ~ x + z, binomial, rows, control = list(epsilon = 1e-12))
  ours <- fit_stack(a + b ~ x + z, rows, ridge = 0)
  same(4 * vcov(ours)[1:3, 1:3], vcov(theirs))
  expect_identical(dimnames(vcov(ours)), rep(list(names(coef(ours))), 2))
  expect_equal(confint(ours, level = 0.9), confint.default(ours, level = 0.9))
  same(2 * confint(ours, "a:z"), confint.default(theirs, "z"))
})

test_that("autoplot() draws a logical covariate as two values, and shows where the data lie", {
  skip_if_not_installed("ggplot2")
  scores$second_half <- scores$week > 10
  halves <- fit_stack(early + late ~ second_half, scores, ridge = 1)
  expect_identical(unique(ggplot2::autoplot(halves)$data$level), c("False", "True"))
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(fit), 3)$x, sort(unique(scores$week)))
})
