\name{predict.StackFit}
\alias{predict.StackFit}
\alias{weights.StackFit}
\alias{fitted.StackFit}
\alias{coef.StackFit}
\alias{residuals.StackFit}
\alias{vcov.StackFit}
\alias{confint.StackFit}
\alias{logLik.StackFit}
\alias{update.StackFit}
\alias{tidy.StackFit}
\alias{glance.StackFit}
\alias{autoplot.StackFit}
\title{The generics of R's models, for stacking fits}
\description{
For what \code{\link{fit_stack}}, \code{\link{density_stack}} and \code{\link{xgbstack}} return.
\code{nobs}, \code{formula}, \code{AIC} and \code{BIC} work too. \code{tidy} and \code{glance} need the
package generics or broom, and \code{autoplot} needs ggplot2.
}
\usage{
\method{predict}{StackFit}(object, newdata = NULL, ...,
  type = c("response", "link", "terms"), se.fit = FALSE)
\method{weights}{StackFit}(object, ...)
\method{fitted}{StackFit}(object, ...)
\method{coef}{StackFit}(object, ...)
\method{residuals}{StackFit}(object, type = "response", ...)
\method{vcov}{StackFit}(object, ...)
\method{confint}{StackFit}(object, parm, level = 0.95, ...)
\method{logLik}{StackFit}(object, ...)
\method{update}{StackFit}(object, formula., ..., evaluate = TRUE)
\method{tidy}{StackFit}(x, conf.int = FALSE, conf.level = 0.95, ...)
\method{glance}{StackFit}(x, ...)
\method{autoplot}{StackFit}(object, kind = "weights", covariates = NULL, models = NULL, ...)
}
\arguments{
\item{object, x}{A stacking fit.}
\item{newdata}{A data frame of covariates. By default the training rows.}
\item{type}{For \code{predict}, \code{"link"} gives the weights' logs, and \code{"terms"} each term's part in each
model's linear predictor. For \code{residuals}, \code{"response"}, \code{"pearson"} or \code{"deviance"}.}
\item{parm, level}{As for \code{\link[stats]{confint}}.}
\item{se.fit}{Whether to give standard errors too.}
\item{formula., evaluate}{As for \code{\link[stats]{update}}.}
\item{conf.int, conf.level}{Whether to add normal confidence limits, and their level.}
\item{kind}{\code{"weights"}, \code{"heat_map"}, \code{"cross_validation"} or \code{"held_out"}. The first
gives a ggplot of the curves, and the others one that holds a picture.}
\item{covariates, models}{The names of those to show.}
\item{...}{For \code{predict}, arguments of \code{\link{compute_model_weights}}. For \code{update}, the
arguments to change. For \code{fitted} and \code{weights}, \code{log = TRUE}.}
}
\value{
\code{predict}, \code{fitted} and \code{weights} give the weights: a data frame with a column for each
model, or with \code{se.fit} a list of two, \code{fit} and \code{se.fit}.
\code{coef} gives the coefficients of the weights' linear predictors, named by model and term.
\code{vcov} gives their covariance matrix, and \code{confint} a matrix of their confidence limits.
\code{residuals} gives a data frame with a column for each model.
\code{logLik} is the sum of the training rows' log densities, with the effective degrees of freedom.
}
\seealso{\code{vignette("mgcv", "densitystack")}}
