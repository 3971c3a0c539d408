# Forecasts and observations are data frames. While their rows are as they came, Python gets its own object
# back. Once the rows have changed it gets them, with that object to say what else was known of them.

time_roles <- c("reference_date", "target_end_date", "horizon")

# The result takes the types and the order of columns from the long table of forecasts that was given.
new_table <- function(x, given) {
  kept <- attributes(x)
  columns <- columns_of(x)
  like <- Find(function(table) any(names(x)[kept$roles == "value"] %in% names(table)), given)
  if (inherits(x, "Forecasts") && !is.null(like)) {
    shared <- names(x) %in% names(like)
    columns <- columns[shared | !kept$roles %in% time_roles]
    for (name in names(x)[shared]) columns[[name]] <- cast_like(columns[[name]], .subset2(like, name))
    columns <- columns[order(match(names(columns), names(like)))]
  }
  kept[c("names", "row.names", "roles")] <- list(names(columns), .set_row_names(nrow(x)), NULL)
  # The copy shares its memory with the table. The sums notice a change made in place, as data.table makes.
  kept$unchanged <- list(columns = columns, sums = sums_of(columns))
  attributes(columns) <- kept
  columns
}

columns_of <- function(x) .subset(x, seq_along(x))

sums_of <- function(columns) vapply(Filter(is.numeric, columns), function(x) sum(x + 0, na.rm = TRUE), 0)

# Only where nothing is lost.
cast_like <- function(x, like) {
  if ((is.character(like) || is.factor(like)) && !is.character(x)) {
    distinct <- unique(x)
    text <- as.character(distinct)
    if (is.numeric(x)) {
      spellings <- as.character(unique(like))
      theirs <- spellings[match(distinct, suppressWarnings(as.numeric(spellings)), incomparables = NA)]
      text <- ifelse(is.na(theirs), text, theirs)
    }
    return(text[match(x, distinct)])
  }
  if (is.numeric(like) && !is.object(like) && !is.object(x)) {
    cast <- suppressWarnings(as.vector(x, typeof(like)))
    same <- if (is.character(x)) identical(as.character(cast), x) else identical(cast + 0, x + 0)
    if (same) return(cast)
  }
  x
}

is_unchanged <- function(x) {
  before <- attr(x, "unchanged", exact = TRUE)
  identical(before$columns, columns_of(x)) && isTRUE(all.equal(before$sums, sums_of(before$columns), 1e-14))
}

has_its_columns <- function(x) {
  before <- attr(x, "unchanged", exact = TRUE)
  !is.null(before) && all(names(before$columns) %in% names(x))
}

plain_frame <- function(x) {
  structure(columns_of(x), class = "data.frame", row.names = .row_names_info(x, type = 0L))
}

pack_table <- function(x) {
  if (is_unchanged(x)) return(pack_state(x))
  if (!has_its_columns(x)) return(pack_frame(x))
  structure(list(pack_state(x), pack_frame(x)), class = "densitystack_changed_table")
}

`[[.densitystack_table` <- function(x, i, ...) {
  is_member <- nargs() == 2 && is.character(i) && length(i) == 1 && !i %in% names(x) && has_its_columns(x)
  if (is_member) `[[.densitystack_object`(x, i) else plain_frame(x)[[i, ...]]
}

`[.densitystack_table` <- function(x, ...) {
  part <- NextMethod()
  if (!is.data.frame(part)) return(part)
  for (name in setdiff(names(attributes(x)), c("names", "row.names"))) attr(part, name) <- attr(x, name)
  if (has_its_columns(part)) part else plain_frame(part)
}

`[[<-.densitystack_table` <- function(x, ..., value) `[[<-.data.frame`(x, ..., value = value)

`$<-.densitystack_table` <- function(x, name, value) `$<-.data.frame`(x, name, value)

format.densitystack_table <- function(x, ...) format(plain_frame(x), ...)

summary.densitystack_table <- function(object, ...) summary(plain_frame(object), ...)

plot.densitystack_table <- function(x, ...) plot(plain_frame(x), ...)

print.densitystack_table <- function(x, ..., n = 10) {
  if (!is_unchanged(x)) {
    print(if (missing(n)) plain_frame(x) else utils::head(plain_frame(x), n), ...)
    return(invisible(x))
  }
  writeLines(attr(x, "printed", exact = TRUE))
  print(utils::head(plain_frame(x), n), ...)
  more <- if (nrow(x) > n) paste("... and", format(nrow(x) - n, big.mark = ","), "more rows")
  writeLines(c(more, member_lines(x)))
  invisible(x)
}

# Asked for by name, this gives the hubverse's names. data.frame(), cbind() and merge() need the table's own.
as.data.frame.densitystack_table <- function(x, row.names = NULL, optional = FALSE, ...,
                                             stringsAsFactors = FALSE) {
  in_merge <- identical(sys.function(sys.parent()), merge.data.frame)
  if (!optional && !in_merge && is_unchanged(x)) return(NextMethod())
  warn_of_ignored("as.data.frame", ...)
  with_factors(as.data.frame(plain_frame(x), row.names = row.names), stringsAsFactors)
}

# Newer versions of tibble would otherwise call as.data.frame(), and dplyr would lose the table's own names.
as_tibble.densitystack_table <- function(x, ...) tibble::as_tibble(plain_frame(x), ...)
