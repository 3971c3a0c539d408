"""The natural order of a pmf's categories."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from densitystack.core.errors import InputError
from densitystack.core.labels import plain_name
from densitystack.forecasts.parsing.numbers import is_plain_number
from densitystack.forecasts.parsing.times import parse_times

if TYPE_CHECKING:
    from densitystack.forecasts.block import Block

_SCALES = (
    (
        "large_decrease",
        "decrease",
        "small_decrease",
        "stable",
        "small_increase",
        "increase",
        "large_increase",
    ),
    ("none", "minimal", "very_low", "low", "medium", "moderate", "high", "very_high", "extreme"),
    ("down", "decrease", "decreasing", "flat", "stable", "no_change", "up", "increase", "increasing"),
    ("below", "below_normal", "normal", "near_normal", "above", "above_normal"),
    ("false", "no", "true", "yes"),
)
_NUMBER = r"\s*([+-]?(?:\d+(?:\.\d*)?(?:e[+-]?\d+)?|\.\d+|inf))\s*"
_BRACKETS = re.compile(rf"([\[(]){_NUMBER}[,;]{_NUMBER}([\])])", re.IGNORECASE)
_RANGE = re.compile(rf"{_NUMBER}(?:-|\u2013|to){_NUMBER}")
_ONE_SIDED = re.compile(rf"(<=?|>=?){_NUMBER}|{_NUMBER}\+")


def interval(category: str) -> tuple[float, float] | None:
    """The least and the greatest number in a category such as 3, [0,5), 5-9, <1 or 10+.

    >>> interval("5-9"), interval("10+"), interval("low")
    ((5.0, 9.0), (10.0, inf), None)
    """
    if len(category) > 100:
        return None
    if is_plain_number(category):
        return float(category), float(category)
    if match := _BRACKETS.fullmatch(category):
        low, high = float(match[2]), float(match[3])
        return (
            low if match[1] == "[" else math.nextafter(low, math.inf),
            high if match[4] == "]" else math.nextafter(high, -math.inf),
        )
    if match := _RANGE.fullmatch(category):
        return (float(match[1]), float(match[2])) if float(match[1]) <= float(match[2]) else None
    if match := _ONE_SIDED.fullmatch(category):
        sign, bound = match[1] or ">=", float(match[2] or match[3])
        side = -math.inf if "<" in sign else math.inf
        bound = bound if "=" in sign else math.nextafter(bound, side)
        return min(bound, side), max(bound, side)
    return None


def natural_order(categories: Sequence[str], stated: Iterable[Sequence[str]] = ()) -> list[int] | None:
    """The positions of the categories from lowest to highest, or None if that is not known.

    >>> natural_order(["increase", "decrease", "stable"]), natural_order(["H1", "B"])
    ([1, 2, 0], None)
    """
    positions = range(len(categories))
    plain = [plain_name(category) for category in categories]
    for scale, own in (*((scale, categories) for scale in stated), *((scale, plain) for scale in _SCALES)):
        rank = {name: number for number, name in enumerate(scale)}
        if all(name in rank for name in own):
            return np.argsort([rank[name] for name in own], kind="stable").tolist()
    intervals = [bounds for category in categories if (bounds := interval(category))]
    if len(intervals) == len(categories):
        return sorted(positions, key=intervals.__getitem__)
    if all(re.fullmatch(r"EW\d{6}", category) for category in categories):
        return sorted(positions, key=categories.__getitem__)
    try:
        times = parse_times(categories, "category")
    except InputError:
        return None
    return times.argsort().tolist() if times.notna().all() else None


def in_natural_order(block: Block, stated: Iterable[Sequence[str]] = ()) -> Block:
    order = natural_order(block.ids.tolist(), stated)
    if order is None:
        return replace(block, ordered=False)
    return replace(block, ids=block.ids[order], values=block.values[:, order], ordered=True)
