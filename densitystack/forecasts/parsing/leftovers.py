"""Spare columns that may number draws, end an interval or hold a parameter. None quietly becomes a task."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.core.labels import label, plain_name
from densitystack.forecasts import names
from densitystack.forecasts.distinct import encode, group_numbers
from densitystack.forecasts.parsing.columns import SAMPLE
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.parsing.numbers import parse_column, snap_levels

_DRAWS = "draw|sample|sim|simulation|rep|replicate|trajectory|path|reali[sz]ation|iter|iteration|particle"
_MEMBERS = "member|mem|ens|ens_mem|ens_member|ensemble|ensemble_member|number|perturbation"
_DRAW_NUMBER = re.compile(rf"\.?({_DRAWS}|{_MEMBERS}|run|seed|chain)(_?(id|no|num|number|idx|index))?")
_DRAW_COLUMN = re.compile(rf"(?:({_DRAWS})|{_MEMBERS}|m)[_.]?\d+")
_ENDS = r"(?:(?P<lower>lo|low|lower|lwr|lb|lcl|lci)|hi|high|upper|upr|ub|ucl|uci)"
_COVERAGE = r"(?P<coverage>\d\d?(?:\.\d+)?)_?%?"
_OF_INTERVAL = r"(?:(?:ci|pi|cri|hdi|conf|bound|interval|limit)[_.]?)?"
_INTERVAL_ENDS = [
    re.compile(rf"\.?{_OF_INTERVAL}{_ENDS}[_.]?{_OF_INTERVAL}{_COVERAGE}"),
    re.compile(rf"x?{_OF_INTERVAL}{_COVERAGE}[_.]*{_OF_INTERVAL}{_ENDS}"),
]
_ANY_END = re.compile(rf"(.*[_.])?{_ENDS}([_.]?(bound|limit|ci|pi|{_COVERAGE}))?|boundary")
_RANGES = ({"min", "max"}, {"minimum", "maximum"}, {"ymin", "ymax"})
_PARAMETER = re.compile(
    r"(.*[_.])?(sd|std|stdv|stdev|stddev|std_dev|sigma|se|stderr|std_error|variance|sdlog|dispersion)"
    r"|scale|shape\d?|var|df|nu|phi|spread|skew(ness)?|kurtosis|meanlog|concentration|total_count"
)
_WEIGHT = re.compile(r"\.?((sample|draw|member|importance)_)?(?P<log>log_)?weights?")


def is_draw_number(name: str) -> bool:
    return bool(_DRAW_NUMBER.fullmatch(plain_name(name)))


def is_parameter(name: str) -> bool:
    return bool(_PARAMETER.fullmatch(plain_name(name)))


def is_weight(name: str) -> bool:
    return bool(_WEIGHT.fullmatch(plain_name(name)))


def with_weights(table: pd.DataFrame, spare: Sequence[str], findings: Findings) -> pd.DataFrame:
    """In a long table, a column such as `weight` that differs between one forecast's draws weighs them."""
    name = next((name for name in spare if is_weight(name) and name in table), None)
    if name is None or names.WEIGHT in table:
        return table
    draws = table[table[names.OUTPUT_TYPE].astype(str).str.lower() == "sample"]
    forecast = [column for column in table if column not in (name, names.VALUE, names.OUTPUT_ID)]

    def count(*more: str) -> int:
        return int(group_numbers(draws[[*forecast, *more]]).max(initial=0))

    if count(name) == count() or count(names.OUTPUT_ID, name) > count(names.OUTPUT_ID):
        return table
    findings.note("A column was read as the weights of the draws", 1, name)
    weights = pd.Series(parse_column(table[name]))
    if "log" in plain_name(name):
        weights = np.exp(weights - weights.groupby(group_numbers(table[forecast])).transform("max"))
    return table.drop(columns=name).assign(**{names.WEIGHT: weights.to_numpy()})


def with_numbered_draws(table: pd.DataFrame, spare: Sequence[str], findings: Findings) -> pd.DataFrame:
    """In a table of single values, make the columns that number them the draws' ids."""
    found = [name for name in spare if is_draw_number(name) and _splits(table, name)]
    if not found:
        return table
    is_counted = all(
        re.fullmatch(r"\D{0,12}\d+(\.0+)?", label(v)) for name in found for v in encode(table[name])[1]
    )
    is_plain = all(re.search(f"{_DRAWS}|{_MEMBERS}|chain", plain_name(name)) for name in found)
    # Without a column of models, a few members may be the models.
    may_be_models = names.MODEL not in table and not all(
        re.fullmatch(r"\d+(\.0+)?", label(value)) for name in found for value in encode(table[name])[1]
    )
    if not (is_counted and is_plain) or may_be_models:
        raise InputError(
            f"Column {found[0]!r} may number the draws of one forecast. If it does, say "
            f"columns={{'sample_id': {found[0]!r}}} or --column sample_id={found[0]}; if it names models, "
            f"say model_id in place of sample_id; and if it tells series apart, list it in series."
        )
    findings.note("The values were read as draws, numbered by a column", 1, listing(found))
    ids = table[found[0]] if len(found) == 1 else group_numbers(table[found]) + 1
    return table.drop(columns=[*found, names.OUTPUT_ID], errors="ignore").assign(**{SAMPLE: ids})


def _splits(table: pd.DataFrame, name: str) -> bool:
    """Whether the column tells apart values that the others don't, and no outcome differs with it."""
    others = [column for column in table if column not in (names.VALUE, names.OBSERVATION)]
    rest = [column for column in others if not (is_draw_number(column) or is_weight(column))]
    count = group_numbers(table[rest]).max(initial=0)
    if names.OBSERVATION in table and group_numbers(table[[*rest, names.OBSERVATION]]).max(initial=0) > count:
        return False
    return group_numbers(table[[*rest, name]]).max(initial=0) > count


def draw_columns(table: pd.DataFrame, spare: Sequence[str]) -> list[str]:
    """Columns such as draw_1 or member_1. With no column of models, members may as well be the models."""
    found = {name: match for name in spare if (match := _DRAW_COLUMN.fullmatch(plain_name(name)))}
    is_sure = names.MODEL in table or all(match[1] for match in found.values())
    return list(found) if len(found) > 1 and is_sure else []


def interval_levels(spare: Sequence[str]) -> dict[str, float]:
    """The level of each name such as lower_95, Lo 80 or ci90_upper, which end central intervals.

    >>> interval_levels(["Lo 80", "upper_95", "lower"])
    {'Lo 80': 0.1, 'upper_95': 0.975}
    """
    found = ((name, form.fullmatch(plain_name(name))) for name in spare for form in _INTERVAL_ENDS)
    levels = {name: end_level(float(own["coverage"]), bool(own["lower"])) for name, own in found if own}
    # Alone, u10 is a wind.
    short = {plain: name for name in spare if re.fullmatch(r"[lu]_?[5-9]\d", plain := plain_name(name))}
    return levels | {
        name: end_level(float(plain[-2:]), plain[0] == "l")
        for plain, name in short.items()
        if {f"l{plain[1:]}", f"u{plain[1:]}"} <= short.keys()
    }


def end_level(coverage: float, is_lower: bool) -> float:
    half = coverage / (2 if coverage < 1 else 200)
    return float(snap_levels(np.array([0.5 - half if is_lower else 0.5 + half]))[0])


def refuse_unclear(numeric: Sequence[str]) -> None:
    """Ask about the columns of numbers that would otherwise become tasks or models."""
    otherwise = (
        "To leave it out, say columns={{'ignore': {0!r}}} or --column ignore={0}. If it is a model or tells "
        "series apart, list it in columns={{'model_id': [...]}} or in series."
    )
    plain = set(map(plain_name, numeric))
    ranges = {end for ends in _RANGES if ends <= plain for end in ends}
    for name in numeric:
        if _ANY_END.fullmatch(plain_name(name)) or plain_name(name) in ranges:
            raise InputError(
                f"Column {name!r} looks like an end of an interval, but gives no coverage. Name the ends "
                f"as lower_90 and upper_90, or by their levels, as q0.05. {otherwise.format(name)}"
            )
        if is_parameter(name):
            raise InputError(
                f"Column {name!r} looks like a parameter of a distribution. Give columns mean and sd for a "
                f"normal one, or a column family with that family's parameters. {otherwise.format(name)}"
            )
