"""Entries of numpydoc's Parameters section that many functions share, written once."""

import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Documented = TypeVar("Documented")

_SHARED = """
forecasts : Forecasts or DataFrame
    Many models' forecasts: what `read_forecasts` returns, or a table in a layout that it reads.
observations : Observations or DataFrame, optional
    What happened. By default, the observations that came in the forecasts' own table.
columns : dict, optional
    The table's own name for each role, such as `{"reference_date": "origin"}`.
series : list of str, optional
    The columns that tell one target's time series apart, where they are not recognised.
include : str or list of str, optional
    Patterns of the models to use, such as "UMass-*".
exclude : str or list of str, optional
    Patterns of the models to leave out.
encoding : str, optional
    The encoding of text files, such as "cp1252", where it is not UTF-8.
n_jobs : int, optional
    The number of workers, or -1 for every core. By default what joblib is told, else 1. It changes no result.
progress : callable, optional
    Called with the number of pieces done and their total.
seed : int
    The seed of the random numbers.
"""


def documented(*entries: str) -> Callable[[Documented], Documented]:
    """Replace each line `{name}` of a docstring with that parameter's entry.

    `entries` are further Parameters sections, which a package keeps for its own functions.

    >>> @documented("trim : float\\n    The share to drop.")
    ... def average(trim, seed):
    ...     "{trim}\\n{seed}"
    >>> print(average.__doc__)
    trim : float
        The share to drop.
    seed : int
        The seed of the random numbers.
    """
    known = {
        entry[1]: entry[0].rstrip()
        for section in (_SHARED, *entries)
        for entry in re.finditer(r"(?m)^(\w+) : .*(?:\n +.*)*", textwrap.dedent(section))
    }

    def fill(function: Documented) -> Documented:
        if function.__doc__:
            function.__doc__ = re.sub(
                r"(?m)^( *)\{(\w+)\}$",
                lambda line: textwrap.indent(known[line[2]], line[1]),
                function.__doc__,
            )
        return function

    return fill
