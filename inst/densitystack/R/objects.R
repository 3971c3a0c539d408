# Results are lists of their fields. An attribute holds the Python object as plain data, for its methods.

# An object that an earlier version saved has the methods and properties that its class has today.
members <- function(x, kind) {
  today <- class_members[[class(x)[1]]]
  if (is.null(today)) attr(x, kind, exact = TRUE) else today[[kind]]
}

has_method <- function(x, name) name %in% members(x, "methods")

call_method <- function(x, name, arguments = list()) {
  if (!has_method(x, name)) input_error("A ", class(x)[1], " has no method ", name, "().")
  request("method", name, c(list(x), arguments))
}

`[[.densitystack_object` <- function(x, i, ...) {
  if (!is.character(i) || length(i) != 1 || i %in% names(x)) return(.subset2(x, i))
  if (has_method(x, i)) return(function(...) call_method(x, i, list(...)))
  if (i %in% members(x, "properties")) request("property", i, list(x))
}

`$.densitystack_object` <- function(x, name) x[[name]]

`[[<-.densitystack_object` <- function(x, i, value) {
  if (!is.character(i) || any(i %in% c(names(x), members(x, "properties")))) {
    warning("A result's fields are copies: what is computed from it will not change.", call. = FALSE)
  }
  NextMethod()
}

`$<-.densitystack_object` <- function(x, name, value) {
  x[[name]] <- value
  x
}

.DollarNames.densitystack_object <- function(x, pattern = "") {
  grep(pattern, unique(c(names(x), members(x, "properties"), members(x, "methods"))), value = TRUE)
}

format.densitystack_object <- function(x, ...) attr(x, "printed", exact = TRUE)

print.densitystack_object <- function(x, ...) {
  writeLines(c(format(x), member_lines(x, names(x))))
  invisible(x)
}

member_lines <- function(x, fields = NULL) {
  listed <- function(title, names) if (length(names)) strwrap(paste(title, toString(names)), exdent = 2)
  c(listed("Fields:", union(fields, members(x, "properties"))),
    listed("Methods:", sprintf("%s()", members(x, "methods"))))
}

summary.densitystack_object <- function(object, ...) {
  own <- object[["summary"]]
  if (is.function(own)) return(own(...))
  if (is.null(own) && has_method(object, "to_frame")) return(summary(as.data.frame(object), ...))
  warn_of_ignored("summary", ...)
  if (is.null(own)) summary(object[names(object)]) else own
}

# data.frame() and cbind() always pass stringsAsFactors.
as.data.frame.densitystack_object <- function(x, row.names = NULL, optional = FALSE, ...,
                                              stringsAsFactors = FALSE) {
  warn_of_ignored("as.data.frame", ...)
  with_factors(as.data.frame(call_method(x, "to_frame"), row.names = row.names), stringsAsFactors)
}

with_factors <- function(frame, wanted) {
  text <- wanted & vapply(frame, is.character, NA)
  frame[text] <- lapply(frame[text], factor)
  frame
}

mean.densitystack_object <- function(x, ...) {
  warn_of_ignored("mean", ...)
  call_method(x, "mean")
}

quantile.densitystack_object <- function(x, probs = seq(0, 1, 0.25), names = TRUE, ...) {
  warn_of_ignored("quantile", ...)
  if (!is.numeric(probs) || anyNA(probs) || any(probs < 0 | probs > 1)) {
    input_error("probs must be numbers from 0 to 1.")
  }
  if (!has_method(x, "ppf")) input_error("A ", class(x)[1], " is not a distribution, and has no quantiles.")
  found <- request("helper", "quantiles", list(x, I(unname(probs))))
  if (names) colnames(found) <- paste0(formatC(100 * probs, format = "fg", width = 1, digits = 7), "%")
  if (nrow(found) == 1) found[1, ] else found
}
