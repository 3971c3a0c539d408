# Usage: Rscript linear_pool.R INPUT.csv OUTPUT.csv. Prints the CPU seconds that hubEnsembles takes.
paths <- commandArgs(trailingOnly = TRUE)
forecasts <- read.csv(paths[1], colClasses = c(location = "character"))
invisible(loadNamespace("hubEnsembles"))
time <- system.time(pool <- hubEnsembles::linear_pool(forecasts))
write.csv(pool, paths[2], row.names = FALSE)
cat(time[["user.self"]] + time[["sys.self"]])
