\name{densitystack_object}
\alias{densitystack_object}
\alias{print.densitystack_object}
\alias{summary.densitystack_object}
\alias{predict.densitystack_object}
\alias{plot.densitystack_object}
\alias{as.data.frame.densitystack_object}
\title{Fits and other results}
\description{
A result is a list of plain R values. \code{x$name} gives a field, and \code{x$name(...)} calls a method;
printing a result lists both. Results survive \code{saveRDS}, and can be returned from \code{mclapply}.
}
\usage{
\method{print}{densitystack_object}(x, ...)
\method{summary}{densitystack_object}(object, ...)
\method{predict}{densitystack_object}(object, newdata, ...)
\method{plot}{densitystack_object}(x, ..., file = NULL)
\method{as.data.frame}{densitystack_object}(x, row.names = NULL, optional = FALSE, ...)
}
\arguments{
\item{x, object}{A result: a stacking fit for \code{predict}; forecasts or observations for
\code{as.data.frame}.}
\item{newdata}{A data frame of covariates.}
\item{file}{A PDF, SVG or PNG file to write the plot to, instead of drawing it.}
\item{row.names, optional}{As for \code{\link{as.data.frame}}.}
\item{...}{Arguments of the result's own method, or for \code{predict} of
\code{\link{compute_model_weights}}.}
}
\value{
\code{predict} gives a data frame of weights, one column a model. \code{summary} gives the result's own
summary, and \code{as.data.frame} the hubverse table.
}
