"""Pointwise out-of-sample log densities, from the results of loo and ArviZ."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from densitystack.core.arguments import as_floats
from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, warn

# Above this shape, importance sampling is unreliable (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).
_RELIABLE_K = 0.7
# One observation has a bounded pull on stacking's weights, so a few unreliable ones do little harm.
_MOST_UNRELIABLE = 0.05
_TO_LOG_SCALE = {"log": 1.0, "negative_log": -1.0, "deviance": -0.5}


def is_posterior(value: Any) -> bool:
    return type(value).__name__ in ("InferenceData", "DataTree")


def is_bayesian(value: Any) -> bool:
    """Whether it is ArviZ's result of a fit or of `loo`, or what R makes of a loo object."""
    is_result = any(kind.__name__ == "ELPDData" for kind in type(value).__mro__)
    return is_result or is_posterior(value) or (isinstance(value, Mapping) and "elpd" in value)


def check_several(log_scores: Any) -> None:
    if is_bayesian(log_scores) and (type(log_scores) is not dict or set(log_scores) <= {"elpd", "pareto_k"}):
        raise InputError(
            "log_scores is one model's result. Give each model's, as in {'a': loo_a, 'b': loo_b}."
        )


def read_pointwise(results: Mapping[Any, Any]) -> dict[Any, Floats]:
    """Each model's log densities, for the same observations in the same order."""
    found = {name: _read(name, result) for name, result in results.items()}
    labelled = [name for name, values in found.items() if hasattr(values, "dims")]
    for name in labelled[1:]:
        found[name] = aligned(found[name], found[labelled[0]], f"Models {name!r} and {labelled[0]!r}")
    columns = {name: as_floats(f"The elpd of {name!r}", values).ravel() for name, values in found.items()}
    if len({len(column) for column in columns.values()}) > 1:
        sizes = ", ".join(f"{name!r} has {len(column):,}" for name, column in columns.items())
        raise InputError(f"The models must be scored on the same observations, but {sizes}.")
    for name, column in columns.items():
        if np.isnan(column).any():
            raise InputError(
                f"The elpd of {name!r} is missing for {np.isnan(column).sum():,} observations, as after "
                "subsampling. Compute it for all of them."
            )
    return columns


def aligned(array: Any, like: Any, what: str) -> Any:
    """An xarray array in another's order, along the dimensions that they share."""
    shared = [name for name in like.dims if name in array.dims]
    if len(shared) == like.ndim:
        array = array.transpose(..., *shared)
    for name in (name for name in shared if name in array.indexes and name in like.indexes):
        labels, wanted = array.indexes[name], like.indexes[name]
        if labels.equals(wanted):
            continue
        if len(labels) != len(wanted) or not (
            labels.is_unique and wanted.is_unique and wanted.isin(labels).all()
        ):
            raise InputError(f"{what} differ in the labels of {name!r}. Give them the same observations.")
        array = array.isel({name: labels.get_indexer(wanted)})
    return array


def _read(name: Any, result: Any) -> Any:
    if is_posterior(result):
        result = _loo(name, result)
    if isinstance(result, Mapping):
        values, shapes, scale, limit = result["elpd"], result.get("pareto_k"), "log", None
    else:
        held = (getattr(result, field, None) for field in ("elpd_i", "loo_i", "waic_i"))
        values = next((each for each in held if each is not None), None)
        shapes, limit = getattr(result, "pareto_k", None), getattr(result, "good_k", None)
        scale = getattr(result, "scale", "log")
    if values is None or scale not in _TO_LOG_SCALE:
        raise InputError(f"The result for {name!r} has no pointwise values. Call loo with pointwise=True.")
    limit = limit or _RELIABLE_K
    if shapes is not None and (count := np.count_nonzero(as_floats("pareto_k", shapes) > limit)):
        problem = (
            f"{name!r} has a Pareto k above {limit:.2g} for {count:,} of its observations, so their log "
            "densities are probably too high, and so is its weight. Refit without them, or use K folds."
        )
        if count > _MOST_UNRELIABLE * np.size(shapes):
            raise InputError(f"{problem} To use them as they are, give its pointwise elpd as a column.")
        warn(problem)
    return values if scale == "log" else values * _TO_LOG_SCALE[scale]


def _loo(name: Any, posterior: Any) -> Any:
    module = "arviz" if type(posterior).__name__ == "InferenceData" else "arviz_stats"
    try:
        return import_module(module).loo(posterior, pointwise=True)
    except (ImportError, TypeError, ValueError, KeyError, AttributeError) as error:
        raise InputError(
            f"{module}.loo could not score {name!r} ({error}). Give its result, with pointwise=True."
        ) from error
