"""The metrics' names, which are scoringutils' where it has them, and the output types that each suits."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, listing, suggestion

PARTS = ("overprediction", "underprediction", "dispersion")
_COVERAGE = ("interval_coverage_50", "interval_coverage_90", "interval_coverage_95")
_OF_CATEGORIES = ("rps", "log_score", "brier_score")
_OF_POINTS = ("ae_point", "se_point", "ape")
OF_PATHS = ("energy_score", "variogram_score", "energy_score_fair")

DEFAULTS = {
    "quantile": ("wis", *PARTS, "bias", *_COVERAGE, "ae_median"),
    "sample": ("crps", *PARTS, "bias", *_COVERAGE, "ae_median", "se_mean"),
    "parametric": ("crps", *PARTS, "bias", *_COVERAGE, "ae_median", "se_mean", "log_score"),
    "pmf": _OF_CATEGORIES,
    "cdf": _OF_CATEGORIES,
    "mean": _OF_POINTS,
    "median": _OF_POINTS,
}
# These take a number: interval_width_80 is in percent, and quantile_score_0.1 has a level.
BY_INTERVAL = ("interval_coverage", "interval_width")
BY_LEVEL = ("quantile_score", "quantile_coverage")
ON_REQUEST = {
    "quantile": ("crps", "log_score", "log_density", *BY_INTERVAL, *BY_LEVEL),
    "sample": ("log_score", "log_density", *BY_INTERVAL, *BY_LEVEL, "crps_fair", "dss"),
    "parametric": ("log_density", *BY_INTERVAL, *BY_LEVEL, "dss"),
    "pmf": ("log_density",),
    "cdf": ("log_density",),
}
# These are over the series' naive error. They need its history, so "all" leaves them out.
SCALED = {
    "mase": dict.fromkeys(("quantile", "sample", "parametric"), "ae_median")
    | dict.fromkeys(("mean", "median"), "ae_point"),
    "scaled_wis": {"quantile": "wis"},
}
_ALIASES = {"mqs": "wis", "fair_crps": "crps_fair", "dawid_sebastiani": "dss", "brier": "brier_score"}
_NUMBERED = re.compile(rf"({'|'.join(BY_INTERVAL + BY_LEVEL)})_([0-9]{{1,3}}(?:\.[0-9]{{1,20}})?)")

# The score by which forecasts are compared, unless another is named: the first that a table has.
MAIN_SCORES = (
    "wis",
    "crps",
    "rps",
    "log_score",
    "brier_score",
    "ae_point",
    "se_point",
    "ae_median",
    "crps_fair",
    *OF_PATHS,
    "mqs",
    "fair_crps",
    "brier",
    "scaled_wis",
    "mase",
)
NOT_LOSSES = ("bias", "interval_coverage", "quantile_coverage", "log_density")

# A sample has no levels of its own.
_SAMPLE_LEVELS = np.array([0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975])


def split_metric(name: str) -> tuple[str, float | None]:
    """
    >>> split_metric("interval_coverage_90"), split_metric("wis")
    (('interval_coverage', 90.0), ('wis', None))
    """
    match = _NUMBERED.fullmatch(name)
    return (match[1], float(match[2])) if match else (_ALIASES.get(name, name), None)


def _known() -> list[str]:
    return list(dict.fromkeys(chain(*DEFAULTS.values(), *ON_REQUEST.values(), SCALED, OF_PATHS)))


def is_metric(name: object) -> bool:
    return isinstance(name, str) and split_metric(name)[0] in _known()


def choose_metrics(
    wanted: Sequence[str], output_types: Sequence[str], levels: Floats, has_events: bool = False
) -> dict[str, set[str]]:
    """The columns that `wanted` asks for, each with the output types to compute it for.

    `has_events` says that some means are probabilities.
    """
    defaults = dict(DEFAULTS)
    suited = {kind: (*metrics, *ON_REQUEST.get(kind, ())) for kind, metrics in DEFAULTS.items()}
    if has_events:
        defaults["mean"] = ("brier_score", "log_score", *_OF_POINTS)
        suited["mean"] = (*defaults["mean"], "log_density")
    groups = {"default": defaults, "all": dict(suited)}
    for kind in suited:
        suited[kind] += tuple(name for name in SCALED if kind in SCALED[name])
    levels = levels if len(levels) else _SAMPLE_LEVELS
    chosen: dict[str, set[str]] = {}
    for name in wanted:
        if name not in groups:
            _check_metric(name, {kind: suited[kind] for kind in output_types})
        for kind in sorted(output_types, key=list(DEFAULTS).index):
            for metric in groups[name][kind] if name in groups else [name]:
                for column in _spelled_out(metric, levels) if split_metric(metric)[0] in suited[kind] else ():
                    chosen.setdefault(column, set()).add(kind)
    if not chosen:
        raise InputError(f"metrics={list(wanted)!r} leaves nothing to compute. Try 'default'.")
    return chosen


def _check_metric(name: str, by_type: Mapping[str, Sequence[str]]) -> None:
    family, number = split_metric(name)
    if name in OF_PATHS:
        raise InputError(f"{name} is a score of whole paths, which score_paths gives.")
    if not is_metric(name):
        raise InputError(f"The metric {name!r} is not known. {suggestion(name, _known())}")
    if number is not None and number > (1 if family in BY_LEVEL else 100):
        raise InputError(
            f"The number in {name!r} is too large. Write a level from 0 to 1, as in 'quantile_score_0.1', "
            "or an interval in percent, as in 'interval_width_80'."
        )
    if family not in (suited := dict.fromkeys(each for metrics in by_type.values() for each in metrics)):
        raise InputError(
            f"The metric {name!r} does not suit forecasts of type {listing(by_type)}. "
            f"Choose from {listing(suited, most=30)}."
        )


def _spelled_out(name: str, levels: Floats) -> Iterable[str]:
    if name in BY_LEVEL:
        numbers = levels.round(12)
    elif name in BY_INTERVAL:
        numbers = np.intersect1d((100 - 200 * levels).round(8), (200 * levels - 100).round(8))
        numbers = numbers[numbers > 0]
    else:
        return [name]
    return [f"{name}_{np.format_float_positional(number, trim='-')}" for number in numbers]
