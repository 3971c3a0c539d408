"""YAML as R reads it, since a hub's own tools read its metadata and its checks so."""

import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from densitystack.core.errors import InputError
from densitystack.io.raw import read_text

_LARGEST_FILE = 2**20
_MOST_VALUES = 100_000
_REPEATED = "a field is given twice"
_BOOL, _TIME = "tag:yaml.org,2002:bool", "tag:yaml.org,2002:timestamp"


class Expression(NamedTuple):
    """R code, after `!expr`. It is never run."""

    code: str


def read_yaml(path: Path, encoding: str | None = None, *, strict: bool = True) -> Any:
    """Dates stay text, and y and n are truth values. If `strict`, a field may not be given twice."""
    import yaml

    text = read_text(path, encoding)
    if len(text) > _LARGEST_FILE:
        raise InputError("The file is larger than 1 MB.")
    try:
        content = yaml.load(text, _loader(strict))
    except (yaml.YAMLError, ValueError, TypeError, RecursionError) as error:
        raise InputError(_explained(error, text)) from None
    # A few aliases can stand for more values than any memory holds.
    waiting = [content]
    for count, value in enumerate(waiting):
        if count > _MOST_VALUES:
            raise InputError(f"The file holds more than {_MOST_VALUES:,} values.")
        waiting += value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
        del waiting[2 * _MOST_VALUES :]
    return content


def _explained(error: Exception, text: str) -> str:
    """The parser's own message quotes the file, where teams keep their addresses, and pages repeat it."""
    line = None
    if mark := getattr(error, "problem_mark", None):
        line = mark.line + 1
    elif position := getattr(error, "position", None):
        line = text.count("\n", 0, position) + 1
    start = getattr(error, "context_mark", None)
    place = f" at line {line}" if line else ""
    if start and start.line + 1 != line:
        place += f", in what starts at line {start.line + 1}"
    cause = f": {_REPEATED}" if getattr(error, "problem", None) == _REPEATED else ""
    return f"This is not valid YAML{place}{cause}."


@cache
def _loader(strict: bool) -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        def construct_object(self, node: Any, deep: bool = False) -> Any:
            try:
                return super().construct_object(node, deep)
            except (ValueError, TypeError, LookupError) as error:
                raise yaml.MarkedYAMLError(problem_mark=node.start_mark) from error

        def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
            seen = set()
            for key in (key for key, _ in node.value if strict and isinstance(key.value, str)):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=_REPEATED, problem_mark=key.start_mark)
                seen.add(key.value)
            return {str(key): own for key, own in super().construct_mapping(node, deep).items()}

    Loader.bool_values = Loader.bool_values | {"y": True, "n": False}
    Loader.add_implicit_resolver(_BOOL, re.compile("[yYnN]$"), list("yYnN"))
    Loader.add_constructor(_TIME, lambda _, node: node.value)
    Loader.add_constructor("!expr", lambda _, node: Expression(str(node.value)))
    return Loader
