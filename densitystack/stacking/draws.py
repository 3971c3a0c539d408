"""Draws from the stacked predictive distribution of Bayesian models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import as_floats, check_integer, check_seed
from densitystack.core.arrays import Floats
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, listing
from densitystack.core.limits import check_limit
from densitystack.core.tables import as_pandas
from densitystack.stacking.fit import StackFit
from densitystack.stacking.pointwise import aligned, is_posterior

_DRAW_DIMENSIONS = ("chain", "draw", "sample")


@documented()
def stacked_draws(
    predictions: Mapping[str, Any],
    weights: Any,
    *,
    size: int | None = None,
    new: Any = None,
    variable: str | None = None,
    seed: int = 0,
) -> Any:
    """Draw from the mixture sum_m w_m p_m(y) of the models' predictive distributions.

    Each model supplies its share of the draws, to within one, and repeats none until it has run out. Where
    the weights are the same for all cases, each draw is one whole draw of one model.

    Parameters
    ----------
    predictions : dict
        For each model's name, a matrix with a row for each draw and a column for each case, as R's
        `posterior_predict` gives. Or an xarray array with `chain` and `draw`, or ArviZ's result, of which the
        group `predictions` is taken, or else `posterior_predictive`.
    weights : array, dict, DataFrame or StackFit
        A weight for each model, such as `constant_weights` gives; or a row of them for each case; or a fit.
    size : int, optional
        The number of draws. By default, as many as the model with the fewest has.
    new : DataFrame, optional
        The cases' covariates, in their order, if `weights` is a fit that has any.
    variable : str, optional
        The outcome's name, if ArviZ's result has several.
    {seed}

    Returns
    -------
    array
        A row for each draw and a column for each case. From xarray or ArviZ, an xarray array along `draw`.

    See Also
    --------
    combine_distributions : For whole distributions in place of draws.

    Examples
    --------
    >>> draws = stacked_draws({"a": np.zeros((100, 3)), "b": np.ones((80, 3))}, {"a": 0.75, "b": 0.25})
    >>> draws.shape, draws.mean(axis=0)
    ((80, 3), array([0.25, 0.25, 0.25]))
    """
    if not isinstance(predictions, Mapping) or not predictions or is_posterior(predictions):
        raise InputError("predictions must map each model's name to its draws, as in {'a': ..., 'b': ...}.")
    given = {str(model): _outcome(model, each, variable) for model, each in predictions.items()}
    first = next(iter(given))
    cases = _one_draw(first, given[first])
    arrays = {model: _as_array(model, each, cases, first) for model, each in given.items()}
    if len({array.shape[1:] for array in arrays.values()}) > 1:
        shapes = ", ".join(f"{model!r} has {array.shape}" for model, array in arrays.items())
        raise InputError(f"A row is a draw and a column a case, and the cases must be the same; {shapes}.")
    fewest, shape = min(map(len, arrays.values())), arrays[first].shape[1:]
    size = fewest if size is None else check_integer("size", size, at_least=1)
    check_limit("cells in one array", size * np.prod(shape, dtype=float), "The result")
    shares = _read_weights(weights, new, list(arrays), int(np.prod(shape)))
    matrices = [array.reshape(len(array), -1) for array in arrays.values()]
    draws = _mix(matrices, shares, size, np.random.default_rng(check_seed(seed))).reshape(size, *shape)
    return draws if cases is None else cases.expand_dims(draw=np.arange(size)).copy(data=draws)


def _mix(matrices: list[Floats], shares: Floats, size: int, random: np.random.Generator) -> Floats:
    """Systematic sampling: evenly spaced points fall among the weights laid end to end."""
    points = (np.arange(size) + random.random()) / size
    ends, draws = np.cumsum(shares, axis=1), np.empty((size, matrices[0].shape[1]))
    starts = np.pad(ends[:, :-1] / ends[:, -1:], ((0, 0), (1, 0)))
    for matrix, start in zip(matrices, starts.T, strict=True):
        rows = np.resize(random.permutation(len(matrix)), size)
        np.copyto(draws, matrix[rows], where=points[:, None] >= start)
    return random.permutation(draws)


def _outcome(model: Any, source: Any, variable: str | None) -> Any:
    if is_posterior(source):
        groups = [name for name in ("predictions", "posterior_predictive") if name in source]
        if not groups:
            raise InputError(f"The result for {model!r} has no posterior_predictive. Sample it first.")
        source = source[groups[0]]
    if not hasattr(source, "data_vars"):
        return source if hasattr(source, "dims") else as_pandas(source)
    if variable is None and len(source.data_vars) != 1:
        raise InputError(f"{model!r} predicts {listing(source.data_vars)}. Choose one with variable=.")
    names = list(source.data_vars)
    return source[names[0] if variable is None else check_choice("variable", variable, names)]


def _one_draw(model: str, source: Any) -> Any:
    """An xarray array of the cases, or None if they have no labels."""
    if not hasattr(source, "dims"):
        return None
    if not (sampled := [name for name in source.dims if name in _DRAW_DIMENSIONS]):
        raise InputError(f"The draws of {model!r} run along {listing(source.dims)}. Call their own 'draw'.")
    return source.isel(dict.fromkeys(sampled, 0), drop=True)


def _as_array(model: str, source: Any, cases: Any, first: str) -> Floats:
    one = _one_draw(model, source)
    if (one is None) != (cases is None) or (one is not None and set(one.dims) != set(cases.dims)):
        raise InputError(f"The draws of {model!r} and {first!r} differ in their dimensions. Give them alike.")
    if one is not None:
        source = aligned(source, cases, f"The draws of {model!r} and {first!r}").to_numpy()
        source = source.reshape(-1, *source.shape[source.ndim - cases.ndim :])
    array = as_floats(f"The draws of {model!r}", source)
    if not array.ndim or not array.size or np.isnan(array).any():
        raise InputError(f"The draws of {model!r} are missing, or some of them are. Fill them in.")
    if one is None and array.ndim > 2:
        raise InputError(f"The draws of {model!r} have the shape {array.shape}. Give a row for each draw.")
    return array


def _read_weights(weights: Any, new: Any, models: list[str], cases: int) -> Floats:
    """One row, or a row for each case, with a column for each model."""
    if isinstance(weights, StackFit):
        if new is None and weights.covariates:
            raise InputError(f"These weights depend on {listing(weights.covariates)}. Give them as new=.")
        weights = weights.weights(pd.DataFrame(index=[0]) if new is None else new)
    elif new is not None:
        raise InputError("new goes with a stacking fit, which must be given as weights.")
    weights = as_pandas(weights)
    if isinstance(weights, Mapping | pd.Series | pd.DataFrame):
        named = {str(name): each for name, each in weights.items()}
        if set(named) != set(models):
            raise InputError(f"The weights are for {listing(named)}, and the draws for {listing(models)}.")
        weights = as_floats("weights", [named[model] for model in models]).T
    shares = np.atleast_2d(as_floats("weights", weights))
    if shares.shape not in ((1, len(models)), (cases, len(models))):
        raise InputError(
            f"weights must have a column for each of {len(models)} models, and one row or a row for each of "
            f"{cases} cases (the columns of the draws); its shape is {shares.shape}."
        )
    if not (np.isfinite(shares).all() and (shares >= 0).all() and shares.any(axis=1).all()):
        raise InputError("Weights must be finite and not negative, and some model's positive in each case.")
    return shares
