library(testthat)
library(densitystack)

if (densitystack_available() || nzchar(Sys.getenv("CI"))) test_check("densitystack")
