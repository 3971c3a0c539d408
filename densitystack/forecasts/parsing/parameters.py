"""Tables whose forecasts are a family of distributions and its parameters."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.core.labels import label, plain_name
from densitystack.distributions.families import family_name, spellings
from densitystack.forecasts import names
from densitystack.forecasts.distinct import encode, group_numbers
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.parsing.leftovers import is_parameter, refuse_unclear
from densitystack.forecasts.parsing.numbers import MISSING, parse_column

_FAMILY = re.compile(r"family|dist|distr|distribution")
_CENTRES = ("mean", "mu", "loc", ".mean", "yhat", names.VALUE)
_SPREADS = ("sd", "std", "stdev", "stddev", "std_dev", "sigma", "variance")
_OF_ANY_FAMILY = (*_CENTRES, "median", "rate", "lambda", "prob", "meanlog")
# Without a family, these may as well be models or tasks.
_BESIDE_A_FAMILY = ("alpha", "beta", "theta", "kappa", "xi", "size", "a", "b", "c", "k", "s", "p")


def as_parameter_rows(
    table: pd.DataFrame, spare: Sequence[str], numeric: Sequence[str], findings: Findings
) -> pd.DataFrame | None:
    """A row for each parameter, or None if the table has none. `numeric` are the spare columns of numbers."""
    column = next((name for name in spare if _FAMILY.fullmatch(plain_name(name))), None)
    families = _known_families(table[column]) if column else set()
    named = next((name for name in spare if plain_name(name) in ("parameter", "param")), None)
    if named and names.VALUE in table and (families or _is_normal(list(map(label, encode(table[named])[1])))):
        return _typed(table, column if families else None, table[named], findings).drop(columns=named)

    own = {name for family in families for name in spellings(family)} | set(_OF_ANY_FAMILY)
    own |= set(_BESIDE_A_FAMILY if families and names.VALUE not in table else ())
    parameters = [name for name in numeric if plain_name(name) in own or is_parameter(name)]
    if names.VALUE in table:
        # A column `family` may as well tell products apart, or say how a point forecast was made.
        if not parameters:
            return None
        parameters, column = [names.VALUE, *parameters], column if families else None
    if not (parameters and (families or _is_normal(parameters))):
        if column and any(map(is_parameter, parameters)):
            return _stacked(table, column, parameters, findings)
        if {"size", "mu"} <= (plain := set(map(plain_name, numeric))) or {"size", "mean"} <= plain:
            raise InputError(
                "Column 'size' looks like a parameter of a distribution. Add a column family, such as "
                "'nbinom'. If it tells series apart, list it in series."
            )
        return None
    if families and names.LOCATION in table and _has_fractions(table[names.LOCATION]):
        parameters.append(names.LOCATION)
    refuse_unclear([name for name in numeric if name not in parameters])
    return _stacked(table, column, parameters, findings)


def _known_families(column: pd.Series) -> set[str]:
    found = set()
    for value in encode(column)[1]:
        with suppress(InputError):
            found.add(family_name(label(value)))
    return found


def _is_normal(parameters: Sequence[str]) -> bool:
    """Whether they are a mean and a standard deviation, and nothing else."""
    plain = set(map(plain_name, parameters))
    return len(parameters) == 2 and bool(plain & set(_CENTRES)) and bool(plain & set(_SPREADS))


def _has_fractions(column: pd.Series) -> bool:
    return any(re.fullmatch(r"-?\d*\.\d+", label(value)) for value in encode(column)[1][:1000])


def _stacked(
    table: pd.DataFrame, family: str | None, parameters: Sequence[str], findings: Findings
) -> pd.DataFrame:
    """A blank cell is a missing value if the model gives that parameter for the family elsewhere."""
    cells = np.column_stack([parse_column(table[name]) for name in parameters])
    alike = group_numbers(table[[name for name in (names.MODEL, family) if name in table]])
    is_used = pd.DataFrame(~np.isnan(cells)).groupby(alike).transform("any").to_numpy(copy=True)
    is_used[~is_used.any(axis=1), 0] = True
    rows, which = np.nonzero(is_used)
    long = pd.DataFrame(
        {
            name: pd.Categorical.from_codes(*encode(column)).take(rows)
            for name, column in table.drop(columns=list(parameters)).items()
        }
        | {names.VALUE: cells[rows, which]},
        index=table.index[rows],
    )
    return _typed(long, family, pd.Series(pd.Categorical(parameters).take(which)), findings)


def _typed(long: pd.DataFrame, family: str | None, parameter: pd.Series, findings: Findings) -> pd.DataFrame:
    codes, spelled = encode(parameter)
    plain = [plain_name(label(name)).replace(".", "") for name in spelled]
    plain = ["mean" if name in ("yhat", names.VALUE) else name for name in plain] + [""]
    if family is None:
        findings.note("With no column 'family', the forecasts were read as normal", 1, listing(spelled))
        family_codes, families = np.zeros(len(long), int), ["norm"]
    else:
        family_codes, values = encode(long[family])
        families = ["" if label(value) in MISSING else label(value) for value in values] + [""]
    pair, pairs = pd.factorize(
        family_codes.astype(int) % len(families) * len(plain) + codes.astype(int) % len(plain)
    )
    ids = [f"{families[each // len(plain)]}.{plain[each % len(plain)]}" for each in pairs]
    typed = {
        names.OUTPUT_TYPE: pd.Categorical.from_codes(np.zeros(len(long), np.int8), ["parametric"]),
        names.OUTPUT_ID: pd.Categorical(ids).take(pair),
    }
    return long.drop(columns=[family] if family else []).assign(**typed)
