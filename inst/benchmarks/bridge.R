# Times a million-row forecast table's trip to Python and back, beside saveRDS and readRDS. bridge.py runs it.

library(densitystack)

levels <- c(0.01, 0.025, seq(0.05, 0.95, by = 0.05), 0.975, 0.99)
table <- expand.grid(
  output_type_id = levels, horizon = 0:3, location = sprintf("%02d", 1:53),
  reference_date = as.Date("2024-11-23") + 7 * 0:9, model_id = paste0("team", 1:21, "-model"),
  target = "wk inc flu hosp", output_type = "quantile",
  stringsAsFactors = FALSE, KEEP.OUT.ATTRS = FALSE
)[seq_len(1e6), ]
rownames(table) <- NULL
table$target_end_date <- table$reference_date + 7 * table$horizon
set.seed(1)
table$value <- stats::rlnorm(nrow(table), 5)

# Python makes a pandas DataFrame of the table, and converts that back.
round_trip <- environment(distribution)$round_trip
stopifnot(identical(round_trip(table), table))

file <- tempfile(fileext = ".rds")
through_file <- function(x) {
  saveRDS(x, file, compress = FALSE)
  readRDS(file)
}
seconds <- function(trip) sum(system.time(trip(table))[c("user.self", "sys.self")])
times <- apply(replicate(5, c(seconds(round_trip), seconds(through_file))), 1, min)
write(times, Sys.getenv("BRIDGE_TIMES"))
