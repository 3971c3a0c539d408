# The generics of R's models, for stacking fits and ensembles.

predict.densitystack_object <- function(object, newdata, ...) {
  input_error("A ", class(object)[1], " makes no predictions. predict() is for fits.")
}

predict.EnsembleFit <- function(object, newdata, ...) call_method(object, "predict", list(newdata, ...))

update.EnsembleFit <- function(object, ...) call_method(object, "update", list(...))

weights.EnsembleFit <- function(object, ...) object$weights

predict.StackFit <- function(object, newdata = NULL, ..., type = c("response", "link", "terms"), se.fit = FALSE) {
  type <- match.arg(type)
  given <- list(...)
  # The weights' logs are their linear predictors, less a constant in each row.
  if (type == "link") given$log <- TRUE
  fit <- if (type == "terms") {
    call_method(object, "predict", c(list(newdata, type = type), given))
  } else if (is.null(newdata)) {
    call_method(object, "predict", given)
  } else {
    do.call(compute_model_weights, c(list(object, newdata), given))
  }
  if (!isTRUE(se.fit)) return(fit)
  log <- isTRUE(given$log)
  list(fit = fit, se.fit = call_method(object, "standard_errors", list(newdata, log = log, type = type)))
}

weights.StackFit <- function(object, ...) call_method(object, "predict", list(...))

fitted.StackFit <- function(object, ...) call_method(object, "fitted", list(...))

coef.StackFit <- function(object, ...) {
  warn_of_ignored("coef", ...)
  found <- call_method(object, "coefficients")
  stats::setNames(found$estimate, paste(found$model, found$term, sep = ":"))
}

residuals.StackFit <- function(object, type = "response", ...) {
  warn_of_ignored("residuals", ...)
  call_method(object, "residuals", list(type = type))
}

vcov.StackFit <- function(object, ...) {
  warn_of_ignored("vcov", ...)
  found <- call_method(object, "vcov")
  matrix(unlist(found, use.names = FALSE), nrow(found), dimnames = list(names(found), names(found)))
}

confint.StackFit <- function(object, parm, level = 0.95, ...) {
  warn_of_ignored("confint", ...)
  found <- call_method(object, "confint", list(level))
  limits <- cbind(found$lower, found$upper)
  percents <- format(50 * c(1 - level, 1 + level), trim = TRUE, scientific = FALSE, digits = 3)
  dimnames(limits) <- list(paste(found$model, found$term, sep = ":"), paste(percents, "%"))
  if (missing(parm)) return(limits)
  if (is.character(parm) && length(absent <- setdiff(parm, rownames(limits)))) {
    input_error("The fit has no coefficient ", absent[1], ". See names(coef(fit)).")
  }
  limits[parm, , drop = FALSE]
}

logLik.StackFit <- function(object, ...) {
  warn_of_ignored("logLik", ...)
  structure(object$log_likelihood, df = object$edf, nobs = object$n_rows, class = "logLik")
}

nobs.StackFit <- function(object, ...) object$n_rows

getCall.StackFit <- function(x, ...) attr(x, "call", exact = TRUE)

# The text is parsed, and nothing in it is evaluated.
formula.StackFit <- function(x, ...) {
  parsed <- str2lang(x$formula)
  if (!is.call(parsed) || !identical(parsed[[1]], quote(`~`))) input_error("This fit's formula is damaged.")
  structure(parsed, class = "formula", .Environment = globalenv())
}

update.StackFit <- function(object, formula., ..., evaluate = TRUE) {
  call <- getCall.StackFit(object)
  if (is.null(call)) input_error("This fit does not know the call that made it. Fit it again from the data.")
  if (!missing(formula.)) {
    call$formula <- stats::update(formula.StackFit(object), formula.)
    environment(call$formula) <- if (is.null(environment(formula.))) parent.frame() else environment(formula.)
  }
  changes <- match.call(expand.dots = FALSE)$...
  if (!all(nzchar(names_of(changes)))) input_error("Name each argument that update() is to change.")
  for (name in names(changes)) call[[name]] <- changes[[name]]
  if (evaluate) eval(call, parent.frame()) else call
}

tidy.StackFit <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  warn_of_ignored("tidy", ...)
  found <- call_method(x, "coefficients")
  names(found)[names(found) == "std_error"] <- "std.error"
  if (conf.int) {
    reach <- stats::qnorm((1 + conf.level) / 2) * found$std.error
    found[c("conf.low", "conf.high")] <- list(found$estimate - reach, found$estimate + reach)
  }
  found
}

tidy.densitystack_object <- function(x, ...) {
  if (is.data.frame(x)) return(plain_frame(x))
  found <- summary(x, ...)
  if (!is.data.frame(found)) input_error("A ", class(x)[1], " has no single table. Print it to see its fields.")
  found
}

glance.StackFit <- function(x, ...) {
  warn_of_ignored("glance", ...)
  likelihood <- logLik.StackFit(x)
  data.frame(df = x$edf, logLik = c(likelihood), AIC = stats::AIC(likelihood), BIC = stats::BIC(likelihood),
             nobs = x$n_rows, converged = x$converged)
}

autoplot.StackFit <- function(object, kind = "weights", covariates = NULL, models = NULL, ...) {
  if (kind != "weights") {
    return(autoplot.densitystack_object(object, kind = kind, covariates = covariates, models = models, ...))
  }
  warn_of_ignored("autoplot", ...)
  curves <- call_method(object, "weight_curves", list(covariates))
  if (length(absent <- setdiff(models, curves$model))) input_error("The fit has no model ", absent[1], ".")
  if (!is.null(models)) curves <- curves[curves$model %in% models, ]
  curves$model <- factor(curves$model, unique(curves$model))
  columns <- function(...) do.call(ggplot2::aes, lapply(list(...), as.name))
  is_curve <- !is.na(curves$value)
  has_band <- !is.na(curves$lower)
  plot <- ggplot2::ggplot(curves, columns(y = "weight", colour = "model")) + ggplot2::labs(x = NULL)
  if (!any(is_curve)) {
    apart <- ggplot2::position_dodge(0.4)
    plot <- plot + ggplot2::geom_point(columns(x = "level"), position = apart)
    if (all(has_band)) {
      plot <- plot + ggplot2::geom_linerange(columns(x = "level", ymin = "lower", ymax = "upper"), position = apart)
    }
  } else {
    if (!all(is_curve)) {
      message("Factors need an axis of their own: see covariates = \"", curves$covariate[!is_curve][1], "\".")
      plot$data <- curves[is_curve, ]
    }
    if (all(has_band)) {
      band <- columns(x = "value", ymin = "lower", ymax = "upper", fill = "model")
      plot <- plot + ggplot2::geom_ribbon(band, colour = NA, alpha = 0.15)
    }
    plot <- plot + ggplot2::geom_line(columns(x = "value"))
    rug <- call_method(object, "rug", list(covariates))
    if (nrow(rug)) plot <- plot + ggplot2::geom_rug(columns(x = "value"), rug, inherit.aes = FALSE, alpha = 0.5)
  }
  shown <- unique(plot$data$covariate)
  plot + if (length(shown) == 1) ggplot2::xlab(shown) else ggplot2::facet_wrap("covariate", scales = "free_x")
}
