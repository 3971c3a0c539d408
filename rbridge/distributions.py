"""R's names and parameters for the distributions of scipy.stats."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from densitystack.core.errors import InputError, listing, suggestion


def is_distribution(value: object) -> bool:
    """Whether `value` is one of scipy.stats' named distributions, with its parameters given."""
    stats = sys.modules.get("scipy.stats")
    family = getattr(value, "dist", None)
    if stats is None or not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return False
    return type(getattr(stats, str(family.name), None)) is type(family)


def scipy_family(name: str) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def _gamma(shape: Any, rate: Any = None, scale: Any = None) -> dict[str, Any]:
    if rate is not None and scale is not None:
        raise InputError("Give a gamma distribution's rate or its scale, not both.")
    return {"a": shape, "scale": 1 / rate if rate is not None else 1 if scale is None else scale}


def _negative_binomial(size: Any, prob: Any = None, mu: Any = None) -> dict[str, Any]:
    if (prob is None) == (mu is None):
        raise InputError("Give a negative binomial distribution's prob or its mu, and only one of them.")
    return {"n": size, "p": size / (size + mu) if prob is None else prob}


_FAMILIES: dict[str, tuple[str, Callable[..., dict[str, Any]]]] = {
    "norm": ("norm", lambda mean=0, sd=1: {"loc": mean, "scale": sd}),
    "lnorm": ("lognorm", lambda meanlog=0, sdlog=1: {"s": sdlog, "scale": np.exp(meanlog)}),
    "t": ("t", lambda df, location=0, scale=1: {"df": df, "loc": location, "scale": scale}),
    "logis": ("logistic", lambda location=0, scale=1: {"loc": location, "scale": scale}),
    "cauchy": ("cauchy", lambda location=0, scale=1: {"loc": location, "scale": scale}),
    "unif": ("uniform", lambda min=0, max=1: {"loc": min, "scale": max - min}),
    "exp": ("expon", lambda rate=1: {"scale": 1 / rate}),
    "gamma": ("gamma", _gamma),
    "weibull": ("weibull_min", lambda shape, scale=1: {"c": shape, "scale": scale}),
    "beta": ("beta", lambda shape1, shape2: {"a": shape1, "b": shape2}),
    "chisq": ("chi2", lambda df: {"df": df}),
    "f": ("f", lambda df1, df2: {"dfn": df1, "dfd": df2}),
    "pois": ("poisson", lambda lambda_: {"mu": lambda_}),
    "binom": ("binom", lambda size, prob: {"n": size, "p": prob}),
    "nbinom": ("nbinom", _negative_binomial),
    "geom": ("geom", lambda prob: {"p": prob, "loc": -1}),
}


def distribution(family: str, *values: ArrayLike, **parameters: ArrayLike) -> Any:
    """A parametric distribution, for the functions that take one.

    Parameters
    ----------
    family : str
        The stem of one of R's families: norm, lnorm, t, logis, cauchy, unif, exp, gamma, weibull, beta,
        chisq, f, pois, binom, nbinom or geom. Any other family of scipy.stats, such as genpareto, works
        under scipy's name and with scipy's parameters.
    *values, **parameters : array_like
        The parameters of the family's `d` function, by position or by name; t also takes `location` and
        `scale`. Vectors give one distribution a case.

    Returns
    -------
    distribution
        It answers `mean` and `quantile`, and has scipy's methods, among them `cdf`, `sf`, `pdf` and `var`.

    Examples
    --------
    >>> float(distribution("exp", rate=4).mean())
    0.25
    """
    scipy_name, translate = _FAMILIES.get(str(family), (str(family), None))
    make = scipy_family(scipy_name)
    if make is None:
        raise InputError(f"There is no family {family!r}. {suggestion(family, _FAMILIES)}")
    try:
        numbers = [np.asarray(value, float)[()] for value in values]
        named = {key: np.asarray(value, float)[()] for key, value in parameters.items()}
        if "lambda" in named and translate:
            named["lambda_"] = named.pop("lambda")
        with np.errstate(all="ignore"):
            made = make(**translate(*numbers, **named)) if translate else make(*numbers, **named)
            valid = not np.isnan(made.support()).any() and np.isfinite(made.kwds.get("scale", 1)).all()
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"The family {family!r} takes {_parameter_names(translate, make)}, as numbers or as vectors of "
            "one length."
        ) from None
    if not valid:
        raise InputError(f"A parameter of the {family!r} distribution is missing or out of range.")
    return made


def quantiles(made: Any, levels: ArrayLike) -> Any:
    """A row a case and a column a level, as R defines them."""
    found = np.column_stack([np.ravel(made.ppf(level)) for level in np.asarray(levels, float)])
    # At level 0 scipy gives a discrete family's first value less one.
    return np.maximum(found, np.reshape(made.support()[0], (-1, 1))) if is_distribution(made) else found


def _parameter_names(translate: Callable[..., Any] | None, family: Any) -> str:
    if translate:
        return listing(name.removesuffix("_") for name in inspect.signature(translate).parameters)
    return listing(f"{family.shapes or ''} loc scale".replace(",", " ").split())
