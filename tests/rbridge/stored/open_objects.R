# Opens the files that make_objects.R wrote, one to a line of OBJECTS, and prints each answer that differs now.

library(densitystack)

# A table may have gained columns since.
differences <- function(then, now) {
  if (is.data.frame(then) && all(names(then) %in% names(now))) now <- as.data.frame(now)[names(then)]
  setdiff(all.equal(then, now, tolerance = 1e-8, check.attributes = FALSE), TRUE)
}

check <- function(label, code) {
  found <- tryCatch(suppressWarnings(code), error = conditionMessage)
  if (length(found)) cat(label, ":", found, "\n")
}

# The upgrade steps of the changelog.
upgraded <- function(call) do.call(substitute, list(call, list(log_score = quote(log_density))))

open_object <- function(name, saved) {
  entry <- saved$kept[[name]]
  x <- entry$object
  for (i in seq_along(entry$calls)) {
    check(paste(name, deparse(entry$calls[[i]])[1]),
          differences(entry$answers[[i]], eval(upgraded(entry$calls[[i]]), c(list(x = x), saved))))
  }
  check(name, {
    again <- densitystack:::round_trip(x)
    if (length(grepRaw('"held"', attr(again, "state"), fixed = TRUE))) stop("It holds what is not plain data.")
    plain <- Filter(function(field) !is.list(x[[field]]) || is.data.frame(x[[field]]), names(x))
    unlist(lapply(plain, function(field) sprintf("%s: %s", field, differences(x[[field]], again[[field]]))))
  })
  # Averages of several cases have no plot.
  methods <- c(if (!name %in% c("mixtures", "staircase")) "plot", "describe", "summary", "to_json")
  for (method in intersect(methods, densitystack:::members(x, "methods"))) {
    check(paste(name, method), x[[method]]()[0])
  }
}

for (file in strsplit(Sys.getenv("OBJECTS"), "\n")[[1]]) {
  saved <- readRDS(file)
  for (name in names(saved$kept)) open_object(name, saved)
  cat(sprintf("Opened %d objects of %s\n", length(saved$kept), basename(file)))
}
