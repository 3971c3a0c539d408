# The kinds of call in densitystackr's vignette, on data like its own. Writes the data and the results.

library(densitystack)

set.seed(9873)
data <- data.frame(a = log(runif(100)), b = sort(log(runif(100))), c = -0.5, d = 1:100)
folds <- lapply(1:4, function(fold) which(data$d %% 4 == fold - 1))
grid <- data.frame(d = seq(from = 3, by = 3, length = 3))
newdata <- data.frame(d = 1:100)

calls <- list(
  function() density_stack_splines_fixed_regularization(
    a + b + c ~ d, data = data, lambda = 1, tol = 10^{-4}, maxit = 10^5, verbose = 0
  ),
  function() density_stack(
    as.formula("a + b + c ~ d"), data = data, df = grid, min_obs_weight = 1, tol = 10^{-3}, maxit = 10^5,
    cv_folds = folds, cv_nfolds = 10L, verbose = 0
  ),
  function() density_stack(a + b + c ~ d, data = data, df = 5, tol = 10^{-3}, cv_folds = folds),
  function() xgbstack(a + b + c ~ d, data, lambda = 10, cv_params = list(max_depth = 1:2), cv_folds = folds)
)
numbers <- function(fit) {
  weights <- compute_model_weights(fit, newdata = newdata, log = FALSE)
  sums <- fit$cv_results[grep("^cv_log_score", names(fit$cv_results))]
  unlist(c(weights, sums, fit$spline_fits[[1]]$df), use.names = FALSE)
}

# The first workers start before R has called Python, and the second after.
early <- parallel::mclapply(calls[1:2], function(call) call(), mc.cores = 2)
serial <- lapply(calls, function(call) numbers(call()))
late <- parallel::mclapply(calls, function(call) numbers(call()), mc.cores = 2)
stopifnot(identical(lapply(early, numbers), serial[1:2]), identical(late, serial))

writeBin(unlist(data, use.names = FALSE), "data.bin")
writeBin(unlist(serial), "numbers.bin")
