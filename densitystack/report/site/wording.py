"""A hub's codes, and the package's methods, in words that the public can read."""

import re

from densitystack.ensembles.engine.method import parse_steps
from densitystack.forecasts import names
from densitystack.hub.config import Target

# These say how a target is measured, and its name says of what.
_BARE_UNITS = ("count", "counts", "proportion", "rate", "number")

_STEPS = {
    "equal": "gives each model the same weight",
    "skill": "weighs each model by how well it has forecast so far",
    "online": "keeps a weight for each model at each quantile, and moves it to those that did better",
    "median": "takes the middle one of the models' values at each quantile",
    "mean": "averages the models' values at each quantile",
    "horizontal": "averages the models' values at each quantile",
    "vertical": "averages the models' probabilities, so that their disagreement widens its intervals",
    "angular": "averages the forecasts at an angle, between their values and their probabilities",
}
_AUTO = "weighs each model by how well it has forecast so far, and takes the weight from absurd forecasts."
_AUTO_ALONE = "Its result is a weighted average of the teams' models alone."
_AUTO_WITH_MEMBERS = "It adds simple forecasters of its own, and corrects the result by its past errors."

_CHOICES = {
    "share_recent": "Share of the average weighted by recent skill",
    "share_lasting": "Share of the average weighted by lasting skill",
    "share_median": "Share of the plain median",
    "rounds_skipped": "Rounds passed over between seasons",
    "angle": "Angle between averaging values (0) and probabilities (90)",
}


def capital(text: str) -> str:
    """
    >>> capital("incident RSV hospitalizations")
    'Incident RSV hospitalizations'
    """
    return text[:1].upper() + text[1:]


def target_words(target: Target | None) -> dict[str, str | bool]:
    units = target.units if target else ""
    return {
        "units": "" if units.lower() in _BARE_UNITS else units,
        "isProportion": units.lower() == "proportion",
        "step": (target and target.time_unit) or "",
    }


def horizon_name(horizon: str, step: str) -> str:
    """
    >>> [horizon_name(each, "week") for each in ("-1", "0", "2", "peak")], horizon_name("1", "")
    (['1 week back', 'same week', '2 weeks ahead', 'peak'], '1 step ahead')
    """
    if not re.fullmatch(r"-?\d+", horizon):
        return horizon
    count, step = int(horizon), step or "step"
    if count == 0:
        return f"same {step}"
    return f"{abs(count)} {step}{'s' * (abs(count) > 1)} {'ahead' if count > 0 else 'back'}"


def place_word(columns: list[str]) -> str:
    """
    >>> place_word(["location", "age_group"]), place_word(["product_line"]), place_word(["unique_id"])
    ('place', 'product line', 'series')
    """
    if not columns or names.LOCATION in columns:
        return "place"
    return columns[0].replace("_", " ") if len(columns) == 1 and not columns[0].endswith("id") else "series"


def method_sentences(method: str) -> str:
    """
    >>> method_sentences("equal+mean")
    "“equal+mean” gives each model the same weight. It then averages the models' values at each quantile."
    """
    steps = parse_steps(method)
    if [name for name, _ in steps] == ["auto"]:
        return f"“{method}” {_AUTO} {_AUTO_WITH_MEMBERS if steps[0][1].get('builtin', True) else _AUTO_ALONE}"
    phrases = [_STEPS.get(name, f"applies the step “{name}” of densitystack's manual") for name, _ in steps]
    return f"“{method}” {'. It then '.join(phrases)}."


def choice_name(column: str) -> str:
    return _CHOICES.get(column) or capital(column.replace("_", " "))
