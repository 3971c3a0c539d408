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
The work is done by the Python package of the same name; see \code{\link{install_densitystack}}.
\link{densitystack_object} describes the results, and \link{predict.StackFit} the methods of a stacking fit.
An ensemble's fit answers \code{predict}, \code{update} and \code{weights}.
}
\section{What to give}{
Where a page asks for a table, give a data frame, tibble or data.table; for a mapping, a named vector or list; for a
two-dimensional array, a matrix; for a function, an R function; and for a distribution, a
\code{\link{distribution}}. A formula may be text, or a formula with odd names in backticks. A date or a duration may
be a \code{Date}, \code{POSIXct} or \code{difftime}, or text. Python's \samp{lambda_} is \code{lambda}.

A vector of length one counts as a single value, unless it is wrapped in \code{I()}. The positions in
\code{cv_folds} and \code{observed_column} count from 1. Random results follow the \code{seed} argument, and neither
use nor disturb R's own random numbers.

A weighter or recalibrator of your own is a function of its settings that returns a list of methods, as in
\code{\link{register_step}}. The positions inside its \code{now} count from 0.
}
\section{Conditions}{
An error or warning in Python becomes one in R, with the same message. Bad input raises a
\code{densitystack_input_error}, and a \code{densitystack_setup_error} means that there is no usable Python. Every
error is also a \code{densitystack_error}. Warnings have the classes \code{densitystack_input_warning} and
\code{densitystack_convergence_warning}, and messages \code{densitystack_message}. An error in an R function of yours
is raised again as it was.
}
\section{How values cross}{
Each call sends one raw vector in R's own serialisation format, so neither reticulate nor rpy2 converts anything, and
no text of yours is ever parsed as R code.
\describe{
\item{Numbers and logicals}{\code{NA} and \code{NaN} stay distinct, but a NaN that Python puts in a table arrives as
\code{NA}. Integers too large for R arrive as doubles, or past 2^53 as \code{integer64}. Numbers of a class that is not
named here are refused, since they may be a code.}
\item{Text}{Invalid UTF-8 is refused. A column that mixes numbers and text, such as \code{output_type_id} with several
output types, arrives as text.}
\item{Factors}{The order and unused levels are kept. A level that is \code{NA} becomes a missing value.}
\item{Dates and times}{A \code{POSIXct} keeps its zone. Timestamps without a zone arrive as \code{Date} if all are at
midnight, and otherwise in \code{"Etc/GMT0"}, which they lose going back. Durations arrive in days or seconds.}
\item{Periods}{tsibble's \code{yearmonth}, \code{yearquarter} and \code{yearweek}, and zoo's \code{yearmon} and
\code{yearqtr}, become periods, and come back as text.}
\item{Row names}{Character row names become the index. A named index arrives as columns.}
}
}
\section{Limits}{
\itemize{
\item Tables aside, a result's fields are copies. Changing one warns, and does not change what is computed from the
result.
\item Using a saved result runs no stored code, except that \code{update} repeats its call. A result that holds an R
function of yours keeps its fields, but its methods work only in the process that made it.
\item R functions can't be called from Python's worker threads, so a step written in R needs \code{n_jobs = 1}.
Combiners are written in Python.
\item A column that is a matrix of several columns, or a data frame, is refused.
\item Messages spell arguments as Python does.
}
}
