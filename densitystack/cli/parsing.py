"""The small syntaxes of flags' values: lists, pairs and grids."""

from collections.abc import Sequence
from typing import TypeVar

from densitystack.core.errors import InputError

Entries = Sequence[str] | None
Value = TypeVar("Value")


def split_list(entries: Entries) -> list[str]:
    """
    >>> split_list(["zone, fuel", "", "day"])
    ['zone', 'fuel', 'day']
    """
    return [name.strip() for entry in entries or () for name in entry.split(",") if name.strip()]


def parse_pairs(flag: str, form: str, entries: Entries) -> dict[str, list[str]]:
    """Each name's values, from a flag that is repeated.

    >>> parse_pairs("--column", "ROLE=NAME", ["value=price", "model_id=a", "model_id=b"])
    {'value': ['price'], 'model_id': ['a', 'b']}
    """
    pairs: dict[str, list[str]] = {}
    for entry in entries or ():
        name, _, value = (part.strip() for part in entry.partition("="))
        if not name or not value:
            raise InputError(f"{flag} takes {form}; got {entry!r}.")
        pairs.setdefault(name, []).append(value)
    return pairs


def parse_grid(flag: str, entries: Entries) -> dict[str, list[float | str]]:
    """Each name's values. The name is "" if there is none, and may itself hold a "=".

    >>> parse_grid("--df", ["week=2,5", "s(x, by=g)=1e3"])
    {'week': [2.0, 5.0], 's(x, by=g)': [1000.0]}
    """
    parts = [entry.rpartition("=") for entry in entries or ()]
    grid = {name.strip(): list(map(number_or_text, listed.split(","))) for name, _, listed in parts}
    if len(grid) < len(parts) or ("" in grid and len(grid) > 1):
        raise InputError(f"Give {flag} once, or once for each name, as in {flag} NAME=VALUE.")
    return grid


def single_values(flag: str, values: dict[str, list[Value]]) -> dict[str, Value]:
    if any(len(each) > 1 for each in values.values()):
        raise InputError(f"{flag} takes one value for each name here, not a list.")
    return {name: each[0] for name, each in values.items()}


def parse_numbers(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.strip("()[] ").split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between them; got {text!r}.") from None


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()
