"""A command's warnings, in a few lines."""

import re
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from densitystack.cli.console import printable

_MOST_LINES, _LONGEST = 8, 450
# Quoted labels, examples in brackets, and words with a digit or a mark, as the names of files have.
_PARTICULARS = re.compile(r"'[^']*'|\([^)]*\)|\S*[\d_/=-]\S*")


@contextmanager
def warnings_in_brief() -> Iterator[None]:
    """Print the block's warnings when it ends."""
    messages: list[str] = []
    warnings.showwarning = lambda message, *_, **__: messages.append(str(message))
    try:
        yield
    finally:
        with suppress(OSError):
            for line in brief_lines(messages):
                print(f"Warning: {printable(line)}", file=sys.stderr)


def brief_lines(messages: Iterable[str]) -> list[str]:
    """The first warning of each kind.

    >>> brief_lines(["Skipped a-1.csv: No rows.", "Skipped b-2.csv: No value."])[0]
    'Skipped a-1.csv: No rows. (And 1 more like it.)'
    """
    distinct = list(dict.fromkeys(messages))
    kinds: dict[tuple[str, ...], list[str]] = {}
    for message in distinct:
        words = _PARTICULARS.sub("", message.partition(": ")[0]).split()
        kinds.setdefault(tuple(words[:8]), []).append(message)
    lines = []
    for first, *others in list(kinds.values())[:_MOST_LINES]:
        text = first if len(first) <= _LONGEST else textwrap.shorten(first, _LONGEST, placeholder=" ...")
        lines.append(text + f" (And {len(others):,} more like it.)" * bool(others))
    if lines != distinct:
        lines.append(
            f"That is {len(distinct):,} in brief. An account or a site lists them in full, and so does "
            "`densitystack --all-warnings COMMAND`."
        )
    return lines
