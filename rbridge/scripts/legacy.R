# Makes the calls that rbridge.legacy asks for. Its arguments are the request's file and the reply's.

files <- commandArgs(trailingOnly = TRUE)
request <- readRDS(files[1])
conversions <- new.env()
sys.source(file.path(request$folder, "R", "convert.R"), conversions)
request <- conversions$unpack(request)

load_packages <- function(package, helpers) {
  needed <- c(helpers, package)
  absent <- needed[!vapply(needed, function(name) nzchar(system.file(package = name)), TRUE)]
  if (package %in% absent) absent <- package
  if (length(absent)) {
    message("The R package ", absent[1], " is not installed in ", paste(.libPaths(), collapse = ", "),
            ". Install it, or name its library in R_LIBS.")
    quit(status = 1)
  }
  for (name in needed) suppressPackageStartupMessages(library(name, character.only = TRUE))
  if ("foreach" %in% helpers) foreach::registerDoSEQ()
}

# The formula is built from column names, which are never parsed as code.
build_formula <- function(sides) {
  add <- function(names) Reduce(function(left, right) call("+", left, right), lapply(names, as.name))
  stats::as.formula(call("~", add(sides$scores), if (length(sides$covariates)) add(sides$covariates) else 1),
                    env = globalenv())
}

# Arguments are passed by reference, or a message about the call would spell out the data.
call_by_name <- function(name, arguments) {
  symbols <- lapply(stats::setNames(nm = names(arguments)), as.name)
  eval(as.call(c(as.name(name), symbols)), arguments, globalenv())
}

fit_fields <- function(fit) {
  plain <- function(value) if (is.numeric(value) || is.data.frame(value)) value
  fields <- lapply(stats::setNames(nm = c("cv_results", "df", "spar", "lambda")), function(name) fit[[name]])
  c(lapply(fields, plain), list(saved = serialize(fit, NULL)))
}

answer <- function() {
  arguments <- lapply(request$arguments, function(value) if (is.raw(value)) unserialize(value) else value)
  if (!is.null(request$sides)) arguments$formula <- build_formula(request$sides)
  if (!is.null(request$seed)) set.seed(request$seed)
  time <- system.time(value <- call_by_name(request$name, arguments))
  if (request$name == "compute_model_weights") return(list(weights = as.data.frame(value)))
  c(fit_fields(value), list(seconds = time[["user.self"]] + time[["sys.self"]]))
}

load_packages(request$package, request$helpers)
warned <- character()
reply <- withCallingHandlers(
  tryCatch(answer(), error = function(error) list(error = conditionMessage(error))),
  warning = function(warning) {
    warned <<- union(warned, conditionMessage(warning))
    invokeRestart("muffleWarning")
  }
)
reply <- c(reply, list(warnings = I(warned), r_version = as.character(getRversion())))
writeBin(serialize(conversions$pack(reply), NULL, xdr = FALSE, version = 2), files[2])
