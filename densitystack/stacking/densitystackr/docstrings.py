"""Entries of numpydoc's Parameters section that the stacking functions share."""

from densitystack.core.docstrings import documented

documented_fitter = documented("""
formula : str
    Score columns joined by `+`, then `~`, then numeric covariates.
data : DataFrame
    The models' out-of-sample log densities and the covariates, a row for each forecast.
smoothers : str, list or dict
    "smooth.spline" or "lm" (a line through the origin), for all covariates or for each.
df : float, list, dict or DataFrame, optional
    Degrees of freedom, as in R's smooth.spline: a number, or one for each covariate.
spar : float, list, dict or DataFrame, optional
    Smoothness on smooth.spline's own scale, in place of `df`.
lambda_ : float, list, dict or DataFrame, optional
    The penalty itself, in place of `df`.
min_obs_weight : float
    The floor under each row's curvature.
tol : float
    The sweeps stop once the squared changes sum to this or less.
maxit : int
    The most sweeps.
cv_folds : str or list, optional
    A column of groups to leave out in turn, or lists of held-out row positions.
cv_nfolds : int
    The number of random folds, without `cv_folds`.
cv_refit : str
    Refit the "best" grid point, every point that a paired "ttest" can't tell from it, or "none".
""")
