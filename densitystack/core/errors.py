"""The package's errors and warnings, and the phrases that their messages share."""

import difflib
import sys
import traceback
import warnings
from collections.abc import Collection, Iterable
from itertools import islice


class InputError(ValueError):
    """Bad input. The message names the file, column, row or argument, and the remedy."""


class InputWarning(UserWarning):
    """Input that was usable, but was changed, left out or may mislead."""


class ConvergenceWarning(UserWarning):
    """An iteration stopped before it converged."""


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn at the line that called the package, since no line inside it tells the user anything."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())]
    ours = [level for level, name in enumerate(modules, 1) if name.partition(".")[0] == "densitystack"]
    warnings.warn(message, category, stacklevel=min(ours[-1] + 1, len(modules)))


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message.

    >>> listing("abc", most=2)
    "'a', 'b' and 1 more"
    """
    rest = iter(items)
    shown = ", ".join(repr(str(item)) for item in islice(rest, most))
    hidden = sum(1 for _ in rest)
    return f"{shown} and {hidden} more" if hidden else shown


def suggestion(name: object, known: Iterable[object]) -> str:
    """Say what a mistyped name may have meant.

    >>> suggestion("wek", ["week", "season"])
    "Did you mean 'week'?"
    """
    names = [str(item) for item in known]
    close = difflib.get_close_matches(str(name)[:200], names, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from {listing(names, most=12)}." if names else "There are none to choose from."


def check_choice(argument: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument}={value!r} is not known. Choose from {listing(choices, most=20)}.")
    return value


def check_columns(wanted: Iterable[object], present: Collection[object], table: str = "the data") -> None:
    for name in wanted:
        if name not in present:
            raise InputError(f"There is no column {name!r} in {table}. {suggestion(name, present)}")
