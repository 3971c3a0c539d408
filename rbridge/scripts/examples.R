# The example on each function's help page. R CMD check runs them, and so calls every function from R.

## distribution
counts <- distribution("nbinom", size = 5, mu = 100)
counts$ppf(c(0.1, 0.5, 0.9))
