# Results are lists of their fields. An attribute holds the Python object as plain data, for its methods.

members <- function(x, kind) attr(x, kind, exact = TRUE)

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
  grep(pattern, c(names(x), members(x, "properties"), members(x, "methods")), value = TRUE)
}

format.densitystack_object <- function(x, ...) members(x, "printed")

print.densitystack_object <- function(x, ...) {
  list_names <- function(title, names) {
    if (length(names)) strwrap(paste(title, paste(names, collapse = ", ")), exdent = 2)
  }
  writeLines(c(
    format(x),
    list_names("Fields:", c(names(x), members(x, "properties"))),
    list_names("Methods:", sprintf("%s()", members(x, "methods")))
  ))
  invisible(x)
}

summary.densitystack_object <- function(object, ...) {
  own <- object[["summary"]]
  if (is.function(own)) return(own(...))
  if (!is.null(own)) return(own)
  if (has_method(object, "to_frame")) summary(as.data.frame(object), ...) else summary(object[names(object)])
}

predict.densitystack_object <- function(object, newdata, ...) {
  if (missing(newdata)) input_error("Give newdata: a data frame of the covariates at which to find weights.")
  compute_model_weights(object, newdata, ...)
}

as.data.frame.densitystack_object <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(call_method(x, "to_frame"), row.names = row.names)
}

plot.densitystack_object <- function(x, ..., file = NULL) {
  if (is.null(file)) return(print(call_method(x, "plot", list(...))))
  if (!is.character(file) || length(file) != 1) input_error("file must be the name of one file.")
  request("save_plot", "plot", list(x, path.expand(file), ...))
}

print.densitystack_figure <- function(x, ...) {
  grid::grid.newpage()
  grid::grid.raster(x$pixels)
  invisible(x)
}

plot.densitystack_figure <- print.densitystack_figure
