"""The distributions and weights that a user gives, checked and matched case by case."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from densitystack.averaging.mixture import Component
from densitystack.core.arguments import as_floats
from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, listing
from densitystack.core.limits import check_limit
from densitystack.core.tables import as_pandas


def case_weights(distributions: Any, weights: Any) -> tuple[list[Any], Floats, tuple[int, ...]]:
    """The members, their shares with a row for each case, and the shape of the cases."""
    is_named = isinstance(distributions, Mapping)
    if not (is_named or isinstance(distributions, Sequence)) or not distributions:
        raise InputError("distributions must be a list, such as [norm(0, 1), norm(0, 3)].")
    check_limit("models", len(distributions))
    members = list(distributions.values() if is_named else distributions)
    labels = [repr(name) for name in distributions] if is_named else range(1, len(members) + 1)
    medians = [_median(member, label) for member, label in zip(members, labels, strict=True)]
    given = _as_matrix(as_pandas(weights), list(distributions) if is_named else None, len(members))
    try:
        shape = np.broadcast_shapes(*map(np.shape, medians))
        if given.ndim == 2 and len(given) == prod(shape) > 1:
            given = given.reshape(*shape, -1)
        shape = np.broadcast_shapes(shape, given.shape[:-1])
    except ValueError:
        raise InputError(
            f"The distributions' parameters have the shapes {', '.join(str(np.shape(m)) for m in medians)}, "
            f"and the weights {given.shape}. Give each one value for all cases, or one for each."
        ) from None
    check_limit("cells in one array", prod(shape) * len(members))
    if not prod(shape):
        raise InputError("The distributions or the weights have no cases.")
    shares = np.broadcast_to(given, (*shape, len(members))).reshape(-1, len(members))
    largest = shares.max(axis=1, keepdims=True)
    if not largest.all():
        raise InputError(f"All the weights are 0{_in_case(largest == 0, shape)}. Make one of them positive.")
    for label, median, share in zip(labels, medians, shares.T, strict=True):
        if (invalid := ~np.isfinite(np.broadcast_to(median, shape).ravel()) & (share > 0)).any():
            raise InputError(f"Distribution {label} has no valid parameters{_in_case(invalid, shape)}.")
    shares = shares / largest
    return members, shares / shares.sum(axis=1, keepdims=True), shape


def as_components(members: Sequence[Any], shape: tuple[int, ...]) -> list[Component]:
    components = []
    for member in members:
        median = _median(member, "")
        is_discrete = hasattr(member, "pmf") and bool(np.any(member.pmf(median) > 0))
        components.append(Component(member, shape, is_scalar=np.ndim(median) == 0, is_discrete=is_discrete))
    return components


@np.errstate(all="ignore")
def _median(member: Any, label: object) -> Floats:
    try:
        if hasattr(member, "cdf") and (hasattr(member, "pdf") or hasattr(member, "pmf")):
            return np.asarray((getattr(member, "ppf", None) or member.icdf)(0.5), float)
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError(
        f"Distribution {label} is not one with valid parameters, such as scipy.stats.norm(0, 1); got "
        f"{member!r}. For quantiles and samples, use combine_forecasts."
    )


def _as_matrix(weights: Any, models: list[Any] | None, count: int) -> Floats:
    if weights is None:
        return np.ones(count)
    if models is not None and isinstance(weights, Mapping | pd.Series | pd.DataFrame):
        if set(weights.keys()) != set(models):
            raise InputError(
                f"The weights are of {listing(weights.keys())}, and the distributions of {listing(models)}. "
                "Name them alike, or give the distributions as a list in the weights' order."
            )
        weights = np.moveaxis(as_floats("weights", [weights[model] for model in models]), 0, -1)
    elif isinstance(weights, Mapping):
        raise InputError("Weights by name need distributions by name, as in {'a': norm(0, 1)}.")
    given = np.atleast_1d(as_floats("weights", weights))
    if given.shape[-1] != count:
        raise InputError(
            f"Each of the {count} distributions needs one weight, or a column with one for each case; the "
            f"weights have shape {given.shape}."
        )
    if not ((given >= 0) & (given < np.inf)).all():
        raise InputError("Weights must be finite and not negative.")
    return given


def _in_case(flags: Any, shape: tuple[int, ...]) -> str:
    return f" in case {flags.argmax() + 1}" if shape else ""
