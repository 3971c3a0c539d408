"""Checks of arguments: numbers, flags, seeds, names and arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError

Columns = Mapping[str, str | Sequence[str]]
Names = str | Sequence[str]


def settings_among(arguments: Mapping[str, Any], settings: type) -> dict[str, Any]:
    """Those of a function's arguments that are fields of the dataclass `settings`."""
    return {field.name: arguments[field.name] for field in fields(settings) if field.name in arguments}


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


def check_seed(seed: object) -> int:
    return check_integer("seed", seed, at_least=0, at_most=2**32 - 1)


def as_list(value: Any) -> list[Any]:
    """One value or several, as a list."""
    return list(value) if np.iterable(value) and not isinstance(value, str | bytes) else [value]


def as_names(argument: str, given: object) -> list[str]:
    """One name or several, as a list without repeats."""
    several = as_list(given)
    if not all(isinstance(name, str) for name in several):
        raise InputError(f"{argument} must be a name or a list of names; got {given!r}.")
    return list(dict.fromkeys(map(str, several)))


def as_floats(argument: str, value: Any) -> Floats:
    """An array of floats, with NaN for each None, masked entry or pandas NA."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "cmM":
            raise TypeError("dates and complex numbers do not count")
        if array.dtype.kind == "O" and hasattr(value, "isna"):
            array = np.where(value.isna(), np.nan, array)
        numbers = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{argument} must hold only numbers, in rows of one length ({error}).") from None
    return np.where(value.mask, np.nan, numbers) if isinstance(value, np.ma.MaskedArray) else numbers


def as_vector(argument: str, value: Any) -> Floats:
    """`as_floats` for one number, or one row or column of them."""
    numbers = as_floats(argument, value)
    if sum(length > 1 for length in numbers.shape) > 1:
        raise InputError(f"{argument} must be a vector; its shape is {numbers.shape}.")
    return numbers.ravel()
