"""Checks of numeric arguments."""

import math
from numbers import Real

import numpy as np

from densitystack.core.errors import InputError


def check_number(
    argument: str,
    value: object,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
    below: float = math.inf,
) -> float:
    """Return `value` as a finite float within the bounds, or say what it should have been."""
    if isinstance(value, Real) and not isinstance(value, bool):
        too_long = isinstance(value, int) and value.bit_length() > 1000
        number = math.nan if too_long else float(value)
        if at_least <= number <= at_most and above < number < below:
            return number
    bounds = {"at least": at_least, "above": above, "at most": at_most, "below": below}
    stated = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound))
    raise InputError(f"{argument} must be a finite number{', ' if stated else ''}{stated}; got {value!r}.")


def check_integer(
    argument: str, value: object, *, at_least: float = -math.inf, at_most: float = math.inf
) -> int:
    """Return `value` as an int. Whole floats count, since R sends every number as one."""
    number = check_number(argument, value, at_least=at_least, at_most=at_most)
    if not number.is_integer():
        raise InputError(f"{argument} must be a whole number; got {value!r}.")
    return int(number)


def check_flag(argument: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{argument} must be True or False; got {value!r}.")
    return bool(value)
