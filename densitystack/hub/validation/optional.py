"""The further checks that a hub lists in `hub-config/validations.yml`.

hubValidations' four optional ones are made here. Any other is R code, and is reported as not run.
"""

import ast
import datetime
import inspect
import re
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import as_list
from densitystack.core.errors import InputError, check_columns, listing
from densitystack.core.labels import label
from densitystack.core.located import located
from densitystack.hub.layouts import Hub, Hubverse
from densitystack.hub.r_yaml import Expression, read_yaml
from densitystack.hub.validation.submission import Problem, Submission
from densitystack.io.files import read_table

OF_DATA, OF_METADATA = "validate_model_data", "validate_model_metadata"
_CALLERS = (OF_DATA, OF_METADATA, "validate_model_file")
_DAYS_IN = {"day": 1, "week": 7}
_MONTHS_IN = {"month": 1, "year": 12}
Period = tuple[int, int]
"""Months and days."""


class OptionalChecks:
    """`not_run` gathers the checks that applied to some file, and could not be made."""

    def __init__(self, hub: Hub) -> None:
        self.hub, self.file = hub, hub.root / Hubverse.CONFIG / "validations.yml"
        self._listed: dict[tuple[str, str], dict[str, tuple[Callable[..., Any], dict[str, Any]]]] = {}
        self._populations: dict[tuple[str, str, str], dict[str, float]] = {}
        self.not_run: dict[str, None] = {}

    def problems(self, caller: str, subject: Submission | Path, round_id: str = "") -> Iterator[Problem]:
        for name, (check, arguments) in self.listed(caller, round_id).items():
            try:
                text = check(self, subject, **arguments)
            except (InputError, ValueError, TypeError, OverflowError) as error:
                text = f"This check, which {self.file.name} lists, fails: {error}"
            if text:
                yield Problem(name, text)

    def dates_horizons(self, round_id: str) -> bool:
        """Whether the hub itself says on which date a horizon ends."""
        return any(check is _horizon_timediff for check, _ in self.listed(OF_DATA, round_id).values())

    def listed(self, caller: str, round_id: str) -> dict[str, tuple[Callable[..., Any], dict[str, Any]]]:
        key = (caller, round_id if round_id in self._sections else "default")
        if key not in self._listed:
            section = _merged(self._sections.get("default"), self._sections.get(key[1]))
            checks = {}
            with located(str(self.file)):
                for own in (caller, _CALLERS[2]) if caller == OF_DATA else (caller,):
                    for name, entry in _table(_table(section).get(own)).items():
                        try:
                            checks[name] = _standard(_table(entry), own)
                        except (LookupError, ValueError, TypeError, SyntaxError, RecursionError):
                            self.not_run[name] = None
            self._listed[key] = checks
        return self._listed[key]

    def population(self, file: str, place: str, column: str) -> dict[str, float]:
        if (key := (file, place, column)) not in self._populations:
            path = (self.hub.root / file).resolve()
            if not path.is_relative_to(self.hub.root.resolve()):
                raise InputError(f"{file} lies outside the hub.")
            table = read_table(path, self.hub.settings.get("encoding"))
            check_columns([place, column], table.columns, file)
            self._populations[key] = dict(
                zip(map(label, table[place]), table[column].astype(float), strict=True)
            )
        return self._populations[key]

    @cached_property
    def _sections(self) -> dict[str, Any]:
        with located(str(self.file)):
            return _table(read_yaml(self.file)) if self.file.is_file() else {}


def _table(entry: Any) -> dict[str, Any]:
    if not isinstance(entry, dict | None):
        raise InputError(f"{str(entry)[:80]!r} should be a table of names and values. Correct it.")
    return entry or {}


def _merged(usual: Any, own: Any) -> Any:
    if isinstance(usual, dict) and isinstance(own, dict):
        return {name: _merged(usual.get(name), own.get(name)) for name in usual | own}
    return usual if own is None else own


def _standard(entry: dict[str, Any], caller: str) -> tuple[Callable[..., Any], dict[str, Any]]:
    if entry.get("pkg") != "hubValidations":
        raise LookupError(entry.get("pkg"))
    check = _CHECKS[caller, entry["fn"]]
    arguments = {name: _literal(own) for name, own in _table(entry.get("args")).items()}
    arguments.pop("output_type_id_datatype", None)
    inspect.signature(check).bind(None, None, **arguments)
    return check, arguments


def _literal(value: Any) -> Any:
    """What R code stands for, if it is only lists, texts, numbers and lubridate's periods.

    >>> _literal(Expression("list(list(target = 'a'))")), _literal(Expression("lubridate::weeks(2L)"))
    ([{'target': 'a'}], (0, 14))
    """
    if isinstance(value, Expression):
        code = re.sub(r"""("[^"]*"|'[^']*')|\w+::|(?<=\d)L\b""", lambda match: match[1] or "", value.code)
        return _literal(ast.parse(code.strip(), mode="eval").body)
    if not isinstance(value, ast.Call):
        return ast.literal_eval(value) if isinstance(value, ast.AST) else value
    name = value.func.id if isinstance(value.func, ast.Name) else ""
    given, named = [*map(_literal, value.args)], {own.arg: _literal(own.value) for own in value.keywords}
    if name in ("list", "c"):
        return named or given
    number, unit = [*given, *named.values()] if name == "period" else [[*given, *named.values(), 1][0], name]
    if number != int(number):
        raise ValueError(number)
    unit = {"ddays": "day", "dweeks": "week"}.get(str(unit), str(unit).removesuffix("s"))
    return (_MONTHS_IN[unit] * int(number), 0) if unit in _MONTHS_IN else (0, _DAYS_IN[unit] * int(number))


@lru_cache(maxsize=4096)
def _later(start: str, period: Period, times: int) -> str:
    day = datetime.date.fromisoformat(start) + datetime.timedelta(period[1] * times)
    return str((day + pd.DateOffset(months=period[0] * times)).date() if period[0] else day)


def _horizon_timediff(
    _: OptionalChecks,
    table: Submission,
    t0_colname: str,
    t1_colname: str,
    horizon_colname: str | None = "horizon",
    timediff: Period = (0, 7),
) -> str | None:
    columns = [t0_colname, t1_colname, *filter(None, [horizon_colname])]
    check_columns(columns, table.columns, "the file")
    for row, (start, end, *steps) in table.distinct(columns):
        if not (start and end and all(steps)):
            continue
        if end != (expected := _later(start, timediff, int(str(steps[0])) if steps else 1)):
            what = f"The {t1_colname} disagrees with the {horizon_colname or t0_colname}"
            return f"{what} for {table.describe(np.array([row]))}. It should be {expected}."
    return None


def _col_timediff(
    checks: OptionalChecks, table: Submission, t0_colname: str, t1_colname: str, timediff: Period = (0, 14)
) -> str | None:
    return _horizon_timediff(checks, table, t0_colname, t1_colname, None, timediff)


def _counts_lt_popn(
    checks: OptionalChecks,
    table: Submission,
    targets: Any = None,
    popn_file_path: str = "auxiliary-data/locations.csv",
    popn_col: str = "population",
    location_col: str = "location",
) -> str | None:
    chosen = np.zeros(len(table), bool)
    for keys in targets if isinstance(targets, list) else [targets]:
        check_columns([location_col, *_table(keys)], table.columns, "the file")
        matches = np.ones(len(table), bool)
        for name, wanted in _table(keys).items():
            column, texts = table.columns[name], set(map(label, as_list(wanted)))
            matches &= np.array([text in texts for text in column.texts], bool)[column.codes]
        chosen |= matches
    if not chosen.any():
        return None
    people, places = checks.population(popn_file_path, location_col, popn_col), table.columns[location_col]
    if unknown := [own for own in np.unique(places.codes[chosen]) if places.texts[own] not in people]:
        return f"{popn_file_path} has no {location_col} {listing(places.texts[own] for own in unknown)}."
    limit = np.array([people.get(text or "", np.inf) for text in places.texts])[places.codes]
    if len(rows := np.flatnonzero(chosen & (table.values >= limit))):
        return f"The forecast of {table.describe(rows)} is not below the population, {limit[rows[0]]:,.0f}."
    return None


def _team_max_model_n(checks: OptionalChecks, path: Path, n_max: int = 2) -> str | None:
    team = path.stem.partition("-")[0]
    models = sorted(name for name in {*checks.hub.metadata_files(), path.stem} if name.startswith(f"{team}-"))
    return f"A team may have {n_max} models, not {listing(models)}." if len(models) > n_max else None


_CHECKS: dict[tuple[str, str], Callable[..., str | None]] = {
    (OF_DATA, "opt_check_tbl_horizon_timediff"): _horizon_timediff,
    (OF_DATA, "opt_check_tbl_col_timediff"): _col_timediff,
    (OF_DATA, "opt_check_tbl_counts_lt_popn"): _counts_lt_popn,
    (OF_METADATA, "opt_check_metadata_team_max_model_n"): _team_max_model_n,
}
