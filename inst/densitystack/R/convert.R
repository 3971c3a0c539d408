# R's half of the conversions: values are reduced to plain vectors and lists, which rbridge interprets.

crossing_attributes <- c("names", "dim", "dimnames", "class", "levels", "tzone", "units")

pack <- function(x) {
  if (is.null(x)) return(NULL)
  if (inherits(x, "densitystack_table")) return(pack_table(x))
  if (inherits(x, "densitystack_object")) return(pack_state(x))
  if (inherits(x, "formula")) return(formula_text(x))
  if (inherits(x, "loo")) return(pack_loo(x))
  # Called with weights, R's own mean and median would ignore them.
  for (name in c("mean", "median")) if (identical(x, get(name, asNamespace("stats")))) return(name)
  if (is.function(x)) return(structure(keep_function(x), class = "densitystack_function"))
  if (is.data.frame(x)) return(pack_frame(x))
  if (inherits(x, "POSIXt")) x <- with_named_zone(as.POSIXct(x))
  if (!typeof(x) %in% c("logical", "integer", "double", "character", "raw", "list")) {
    input_error("A value of type ", typeof(x), " can't be used. Give numbers, text, dates, lists or tables.")
  }
  if (length(dim(x)) == 1) x <- c(x)
  kept <- attributes(x)[intersect(crossing_attributes, names(attributes(x)))]
  if (is.list(x)) x <- lapply(unclass(x), pack)
  if (is.character(x)) x <- as_utf8(x)
  if (!is.null(attributes(x))) attributes(x) <- lapply(kept, pack)
  x
}

pack_state <- function(x) {
  state <- attr(x, "state", exact = TRUE)
  if (!is.raw(state)) input_error("This object is damaged. Make it again.")
  structure(state, class = "densitystack_state")
}

pack_loo <- function(x) {
  if (inherits(x, "psis_loo_ss")) input_error("A subsampled loo lacks most cases. Compute loo() on them all.")
  column <- grep("^elpd_", colnames(x$pointwise))
  if (length(column) != 1) input_error("This loo object has no pointwise elpd.")
  parts <- list(elpd = x$pointwise[, column], pareto_k = x$diagnostics$pareto_k)
  pack(lapply(Filter(length, parts), function(part) I(unname(part))))
}

pack_frame <- function(x) {
  if (".model" %in% names(x)) x <- plain_fable(x)
  rows <- .row_names_info(x, type = 0L)
  rows <- if (is.character(rows)) as_utf8(rows) else .set_row_names(nrow(x))
  columns <- lapply(unclass(x), pack_column)
  structure(columns, names = as_utf8(names(x)), class = "data.frame", row.names = rows)
}

# fable's intervals become their ends. Its distributions become quantiles, unless there are intervals.
plain_fable <- function(x) {
  columns <- lapply(unclass(x), identity)
  of_class <- function(class) names(columns)[vapply(columns, inherits, logical(1), class)]
  for (name in of_class("hilo")) {
    ends <- unclass(columns[[name]])
    columns[paste0(ends$level[1], c("%_lower", "%_upper"))] <- list(ends$lower, ends$upper)
    columns[[name]] <- NULL
  }
  for (name in of_class("distribution")) {
    has_intervals <- any(grepl("%_lower$", names(columns)))
    levels <- if (has_intervals) 0.5 else c(0.025, 0.05, 1:9 / 10, 0.95, 0.975)
    if (".median" %in% names(columns)) levels <- setdiff(levels, 0.5)
    for (level in levels) columns[[paste0("q", level)]] <- stats::quantile(columns[[name]], level)
    columns[[name]] <- NULL
  }
  structure(columns, class = "data.frame", row.names = .row_names_info(x, type = 0L))
}

# Text crosses as its distinct values and a code for each row, which is many times faster.
pack_column <- function(x) {
  if (!is.character(x)) return(pack(x))
  x <- as.vector(unclass(x))
  distinct <- unique(x)
  structure(match(x, distinct), dictionary = as_utf8(distinct))
}

unpack <- function(x, given = list()) {
  dictionary <- attr(x, "dictionary", exact = TRUE)
  if (!is.null(dictionary)) return(dictionary[x])
  if (!is.list(x) || length(x) == 0) return(x)
  unpacked <- lapply(unclass(x), unpack, given)
  kept <- attributes(x)
  if (is.data.frame(x)) kept$row.names <- .row_names_info(x, type = 0L)
  attributes(unpacked) <- kept
  if (inherits(x, "densitystack_table")) new_table(unpacked, given) else unpacked
}

# In the C locale, and on invalid bytes, enc2utf8() would silently write escapes such as <e9>.
as_utf8 <- function(x) {
  native_is_other <- !l10n_info()[["UTF-8"]] && !Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")
  other <- native_is_other | Encoding(x) == "latin1"
  if (any(other)) x[other] <- enc2utf8(x[other])
  x
}

with_named_zone <- function(x) {
  zones <- c(attr(x, "tzone")[1], Sys.getenv("TZ"))
  zone <- zones[nzchar(zones)][1]
  if (is.na(zone)) zone <- suppressWarnings(Sys.timezone())
  structure(x, tzone = if (is.na(zone)) "UTC" else zone)
}

# A term's setting may be a name, as in s(x, k = K) or I(x / K). Its value is looked up, and nothing is run.
with_values <- function(formula, columns) {
  fill <- function(part, setting = FALSE, inside = FALSE) {
    if (is.name(part) && inside && nzchar(name <- as.character(part)) && (setting || !name %in% columns)) {
      value <- get0(name, environment(formula))
      plain <- is.numeric(value) || (setting && (is.character(value) || is.logical(value)))
      if (!plain || is.object(value) || (!setting && length(value) != 1)) return(part)
      value <- if (is.numeric(value)) as.double(value) else as.vector(value)
      return(if (length(value) == 1) value else as.call(c(quote(c), value)))
    }
    if (!is.call(part)) return(part)
    is_term <- grepl("^[[:alpha:]]", deparse(part[[1]])[1])
    for (i in seq_along(part)[-1]) {
      named <- !names_of(part)[i] %in% c("", "by", "x")
      if (!is.null(part[[i]])) part[[i]] <- fill(part[[i]], setting || named, inside || is_term)
    }
    part
  }
  if (!is.null(environment(formula))) formula[[length(formula)]] <- fill(formula[[length(formula)]])
  formula
}

# Names are set aside while the formula is deparsed, which would escape or wrap some of them.
formula_text <- function(formula) {
  attributes(formula) <- NULL
  variables <- setdiff(all.vars(formula), ".")
  markers <- stats::setNames(lapply(sprintf("variable_%d_", seq_along(variables)), as.name), variables)
  lines <- deparse(do.call(substitute, list(formula, markers)), width.cutoff = 500L, control = "digits17")
  text <- paste(trimws(lines), collapse = " ")
  found <- gregexpr("variable_[0-9]+_", text)
  positions <- as.integer(gsub("[^0-9]", "", regmatches(text, found)[[1]]))
  regmatches(text, found) <- list(quote_names(as_utf8(variables))[positions])
  text
}

quote_names <- function(names) {
  Encoding(names) <- "UTF-8"
  mark <- ifelse(!grepl("`", names, fixed = TRUE), "`", ifelse(grepl("'", names, fixed = TRUE), '"', "'"))
  ifelse(grepl("^[A-Za-z][A-Za-z0-9_.]*$", names, perl = TRUE), names, paste0(mark, names, mark))
}
