\name{densitystack-package}
\alias{densitystack-package}
\alias{densitystack}
\docType{package}
\title{Combine probabilistic forecasts, and check that the result is better}
\description{
Stack log scores with \code{\link{fit_stack}}, or as densitystackr does with \code{\link{density_stack}}.
Read a hub with \code{\link{read_forecasts}}, and pass it to \code{\link{score_forecasts}},
\code{\link{combine_forecasts}}, \code{\link{tail_calibration}} or \code{\link{backtest}}. Weight point
forecasts with \code{\link{depth_combine}}.
}
\details{
The work is done by the Python package of the same name; see \code{\link{install_densitystack}}. Where a
page asks for a mapping, give a named vector or list; for a two-dimensional array, a matrix; for a
function, an R function; for a distribution, a \code{\link{distribution}}. A vector of length one counts as
a single value, unless it is wrapped in \code{I()}.

Bad input raises an error of class \code{densitystack_input_error}. Warnings have the classes
\code{densitystack_input_warning} and \code{densitystack_convergence_warning}.
}
