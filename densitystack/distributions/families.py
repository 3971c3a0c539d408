"""scipy's families by name, with their parameters as scipy, R or a table's author would call them."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError, listing, suggestion
from densitystack.distributions.from_scipy import ScipyDistribution

_OTHER_NAMES = {
    "norm": ("normal", "gaussian"),
    "lognorm": ("lognormal", "log_normal", "lnorm"),
    "t": ("student_t", "student", "studentt"),
    "expon": ("exponential", "exp"),
    "logistic": ("logis",),
    "uniform": ("unif",),
    "weibull_min": ("weibull",),
    "chi2": ("chisq",),
    "poisson": ("pois",),
    "nbinom": ("negative_binomial", "negbin"),
    "binom": ("binomial",),
}
_FAMILY_OF = {other: family for family, others in _OTHER_NAMES.items() for other in others}

# Only where the name can mean one thing: a gamma's `mean` is not its `loc`.
_RENAMED = {
    "norm": {"mean": "loc", "mu": "loc", "var": "variance"}
    | dict.fromkeys(("sd", "std", "stdev", "stddev", "std_dev", "sigma"), "scale"),
    "logistic": {"mean": "loc", "mu": "loc"},
    "laplace": {"mean": "loc", "mu": "loc"},
    "lognorm": {"sdlog": "s", "sigma": "s", "mu": "meanlog"},
    "t": {"nu": "df", "mu": "loc", "mean": "loc", "sigma": "scale"},
    "gamma": {"shape": "a", "std": "sd"},
    "beta": {"shape1": "a", "shape2": "b", "alpha": "a", "beta": "b"},
    "uniform": {"min": "loc"},
    "weibull_min": {"shape": "c"},
    "poisson": {"lambda": "mu", "rate": "mu", "mean": "mu"},
    "nbinom": {"size": "n", "prob": "p", "mean": "mu"},
    "binom": {"size": "n", "prob": "p"},
    "bernoulli": {"prob": "p", "mean": "p"},
}
# A parameter that scipy lacks: the one that it stands for, and how to find that from all that are given.
_DERIVED: dict[str, dict[str, tuple[str, Any]]] = {
    "lognorm": {"meanlog": ("scale", lambda given: np.exp(given["meanlog"]))},
    "norm": {"variance": ("scale", lambda given: np.sqrt(given["variance"]))},
    "gamma": {
        "rate": ("scale", lambda given: 1 / given["rate"]),
        "sd": ("a", lambda given: _gamma_shape(given)),
        "mean": ("scale", lambda given: (given["mean"] - given.get("loc", 0)) / _gamma_shape(given)),
    },
    "expon": {"rate": ("scale", lambda given: 1 / given["rate"])},
    "uniform": {"max": ("scale", lambda given: given["max"] - given.get("loc", 0))},
    "nbinom": {"mu": ("p", lambda given: 1 / (1 + given["mu"] / given.get("n", np.nan)))},
}
_DEFAULTS = {"loc": 0.0, "scale": 1.0}
_MAY_BE_INFINITE = {"truncnorm": ("a", "b"), "truncweibull_min": ("b",), "t": ("df",)}
_USUALLY_UNSCALED = ("beta", "chi2", "ncx2", "f", "ncf")


def _gamma_shape(given: Mapping[str, Floats]) -> Floats:
    if "a" in given:
        return given["a"]
    if not {"mean", "sd"} <= given.keys():
        raise InputError("gamma needs its shape, or both mean and sd.")
    return np.sign(given["sd"]) * ((given["mean"] - given.get("loc", 0)) / given["sd"]) ** 2


@cache
def _families() -> dict[str, Any]:
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    # poisson_binom's one parameter is a vector.
    return {k: v for k, v in vars(stats).items() if isinstance(v, kinds) and k != "poisson_binom"}


def family_name(name: str) -> str:
    """scipy's name for a family.

    >>> family_name("Normal"), family_name("nbinom")
    ('norm', 'nbinom')
    """
    plain = name.strip().lower().replace(" ", "_").replace("-", "_")
    if plain == "vonmises":
        raise InputError("vonmises is circular, so it has no quantiles. On an interval, use vonmises_line.")
    if (found := _FAMILY_OF.get(plain, plain)) not in _families():
        known = [*_OTHER_NAMES, "gamma", *_FAMILY_OF, *_families()]
        raise InputError(f"the family {name[:60]!r} is none of scipy's. {suggestion(plain, known)}")
    return found


def parameter_names(family: str) -> list[str]:
    """
    >>> parameter_names("gamma"), parameter_names("poisson")
    (['a', 'loc', 'scale'], ['mu', 'loc'])
    """
    generator = _families()[family]
    shapes = (generator.shapes or "").replace(",", " ").split()
    return [*shapes, "loc", *([] if hasattr(generator, "pmf") else ["scale"])]


def spellings(family: str) -> dict[str, str]:
    """Every name, in lower case, that the family's parameters may have, with the one that it stands for."""
    lowered = {name.lower(): name for name in (*parameter_names(family), *_DERIVED.get(family, ()))}
    # hypergeom has both n and N.
    return {"location": "loc"} | _RENAMED.get(family, {}) | lowered | {n: n for n in parameter_names(family)}


@np.errstate(all="ignore")
def scipy_parameters(family: str, given: Mapping[str, Floats]) -> dict[str, Floats]:
    """All of the family's parameters, by scipy's names and in its order.

    >>> scipy_parameters("gamma", {"shape": np.array([2.0]), "rate": np.array([4.0])})
    {'a': array([2.]), 'loc': array([0.]), 'scale': array([0.25])}
    """
    wanted, known, derived = parameter_names(family), spellings(family), _DERIVED.get(family, {})
    spelled = [known.get(name) or known.get(name.lower()) for name in given]
    if None in spelled:
        name = list(given)[spelled.index(None)]
        raise InputError(f"{family} has no parameter {name[:60]!r}. It takes {listing(wanted)}.")
    renamed = dict(zip(map(str, spelled), given.values(), strict=True))
    found = dict(
        (derived[name][0], derived[name][1](renamed)) if name in derived else (name, values)
        for name, values in renamed.items()
    )
    if len(found) < len(given):
        raise InputError(f"two of {listing(given)} are the same parameter of {family}. Keep one of them.")
    # A normal forecast whose sd was forgotten must not get 1.
    optional = {"loc"} if _families()[family].a > -np.inf or "scale" not in wanted else set()
    optional |= {"scale"} if family in _USUALLY_UNSCALED else set()
    if lacking := [name for name in wanted if name not in found and name not in optional]:
        raise InputError(f"{family} needs the parameter {listing(lacking)}.")
    if family == "nbinom":
        found |= _short_of_poisson(found["n"], found["p"], renamed.get("mu"))
    length = len(next(iter(given.values())))
    return {name: found[name] if name in found else np.full(length, _DEFAULTS[name]) for name in wanted}


def _short_of_poisson(size: Floats, prob: Floats, mean: Floats | None) -> dict[str, Floats]:
    """A negative binomial's mean is lost as `p` rounds to 1, so a size is capped where it no longer matters.

    The variance is then within 1e-7 of the Poisson's.
    """
    mean = size * (1 - prob) / prob if mean is None else mean
    enough = np.maximum(1e7 * mean, 1e4)
    is_capped = (size > 2 * enough) & (mean >= 0)
    return {"n": np.where(is_capped, enough, size), "p": np.where(is_capped, 1 / (1 + mean / enough), prob)}


def family_of(source: Any) -> tuple[str, dict[str, Any]]:
    """The family and parameters of one of scipy's distributions, or of a mapping with the key "family".

    >>> from scipy.stats import gamma
    >>> family_of(gamma(2, scale=3))
    ('gamma', {'loc': 0.0, 'scale': 3, 'a': 2})
    """
    if isinstance(source, Mapping) and isinstance(source.get("family"), str) and len(source) > 1:
        return source["family"], {str(name): value for name, value in source.items() if name != "family"}
    generator = getattr(source, "dist", None)
    family = getattr(generator, "name", None)
    if family in _families() and type(generator) is type(_families()[family]):
        wanted = parameter_names(family)
        defaults = {name: value for name, value in _DEFAULTS.items() if name in wanted}
        return family, defaults | dict(zip(wanted, source.args, strict=False)) | source.kwds
    if type(source).__module__.startswith("scipy.") and type(source).__name__ in _NEWER_CLASSES:
        return _NEWER_CLASSES[type(source).__name__](source)
    if any(source is each for each in _families().values()):
        raise InputError(f"{source.name} has no parameters. Call it with them, as in norm(mu, sd).")
    raise InputError(
        f"a {type(source).__name__} is not one of scipy's named families. Give one such as norm(mu, sd) or "
        "{'family': 'norm', 'mean': mu, 'sd': sd}, or give its quantiles or draws."
    )


_NEWER_CLASSES: dict[str, Callable[[Any], tuple[str, dict[str, Any]]]] = {
    "Normal": lambda given: ("norm", {"loc": given.mu, "scale": given.sigma}),
    "StandardNormal": lambda _: ("norm", dict(_DEFAULTS)),
    "Uniform": lambda given: ("uniform", {"loc": given.a, "max": given.b}),
    "Binomial": lambda given: ("binom", {"n": given.n, "p": given.p}),
}


class FamilyDistribution(ScipyDistribution):
    """Members of one family. `parameters` is what `scipy_parameters` returns."""

    def __init__(self, family: str, parameters: Mapping[str, Floats]) -> None:
        self.family, self.parameters = family, parameters
        self.is_discrete = "scale" not in parameters
        super().__init__(_families()[family](**parameters), len(parameters["loc"]))

    def take(self, rows: Integers | Booleans) -> "FamilyDistribution":
        return FamilyDistribution(
            self.family, {name: values[rows] for name, values in self.parameters.items()}
        )

    @np.errstate(all="ignore")
    def is_valid(self) -> Booleans:
        limits = _MAY_BE_INFINITE.get(self.family, ())
        finite = np.isfinite([values for name, values in self.parameters.items() if name not in limits]).all(
            axis=0
        )
        return np.asarray(finite & ~np.isnan(self.source.support()[0]))

    def ppf(self, probability: Floats) -> Floats:
        # scipy puts a discrete family's quantile at level 0 one below its support.
        return super().ppf(np.maximum(probability, 1e-300) if self.is_discrete else probability)

    def cdf_before(self, x: Floats) -> Floats:
        return super().cdf_before(x) if not self.is_discrete else self.cdf(x - 0.5 * self._on_lattice(x))

    @np.errstate(divide="ignore")
    def logpdf(self, x: Floats) -> Floats:
        logarithm = super().logpdf(x)
        if self.family not in ("nbinom", "binom"):
            return logarithm
        # scipy's logpmf subtracts log-gammas, which cancel when the size is large. Its pmf does not.
        mass = self.mass_at(x)
        return np.where(mass > 1e-290, np.log(mass), logarithm)

    def mass_at(self, x: Floats) -> Floats:
        return self._call(self.source.pmf, x) if self.family in ("nbinom", "binom") else super().mass_at(x)

    def _on_lattice(self, x: Floats) -> Booleans:
        with np.errstate(invalid="ignore"):
            return np.asarray((np.asarray(x).T - self.parameters["loc"]).T % 1 == 0)
