"""A table of members, from the forms in which hubs keep one."""

import re

import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.core.labels import label, plain_name
from densitystack.core.tables import as_pandas
from densitystack.forecasts import names
from densitystack.forecasts.parsing.columns import FORECAST_ALIASES, Naming, rename_roles
from densitystack.forecasts.parsing.times import is_date_text, parse_times
from densitystack.forecasts.teams import MEMBER, ROLES

INCLUDED, ROLE, START, END = "included", "role", "start", "end"

_ALIASES = {
    names.MODEL: (*FORECAST_ALIASES[names.MODEL], "model_abbr", "models", "member", "members", "name"),
    names.REFERENCE_DATE: (*FORECAST_ALIASES[names.REFERENCE_DATE], "round", "round_id"),
    names.TARGET: FORECAST_ALIASES[names.TARGET],
    START: ("start_date", "from", "from_date", "since", "valid_from", "first_round", "first_date", "joined"),
    END: ("end_date", "until", "to", "to_date", "till", "valid_to", "last_round", "last_date", "through"),
    ROLE: (),
}
_YES = {"true", "t", "yes", "y", "1", "x", "included", "include", "active", "in"}
_NO = {"false", "f", "no", "n", "0", "excluded", "exclude", "inactive", "retired", "out"}
_KEEPS = re.compile(
    r"(is_)?(included?|designated|eligible|active|member|use|used|pooled|selected|keep|in|status)"
    r"(_(in_)?(model|ensemble|pool))?"
)
_DROPS = re.compile(r"(is_)?(excluded?|retired|dropped|inactive)(_(from_)?(model|ensemble|pool))?")


def as_roster(source: object) -> pd.DataFrame:
    """`model_id` and `included`, with `reference_date` or `start` and `end`, and any further columns.

    A column that may decide who is pooled is either followed or refused.

    >>> as_roster(pd.DataFrame({"Model": ["a", "b"], "Designated_Model": ["TRUE", "FALSE"]}))
      model_id  included
    0        a      True
    1        b     False
    """
    table = as_pandas(source)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"members must be a table with a column 'model_id'; got {type(source).__name__}.")
    table = table.rename(columns=label).reset_index(drop=True)
    roles = Naming.of(None, None).assign(list(table.columns), _ALIASES)
    if names.MODEL not in roles:
        raise InputError(f"There is no column 'model_id', only {listing(table.columns)}. Add a header.")
    table = _with_rounds_as_rows(rename_roles(table, roles).dropna(subset=names.MODEL))
    if table.empty:
        raise InputError("The table of members has no rows.")
    if names.REFERENCE_DATE in table and {START, END} & set(table):
        raise InputError("The table of members has both a date for each list and spans. Keep one of the two.")
    included, flags = pd.Series(True, table.index), []
    for name in (name for name in table if name not in _ALIASES):
        if (keeps := _KEEPS.fullmatch(plain_name(name))) or _DROPS.fullmatch(plain_name(name)):
            included &= _marks(table[name]) == bool(keeps)
            flags.append(name)
        elif name not in names.USUAL_TASKS or name == names.TARGET_DATE:
            _refuse_if_it_decides(table[name])
    table = table.drop(columns=flags).assign(**{names.MODEL: table[names.MODEL].map(label).str.strip()})
    if ROLE in table:
        table[ROLE] = table[ROLE].map(label, na_action="ignore").fillna(MEMBER).str.lower()
        if unknown := sorted(set(table[ROLE]) - set(ROLES)):
            raise InputError(f"The column 'role' has {listing(unknown)}. Choose from {listing(ROLES)}.")
        included &= table[ROLE] == MEMBER
    return table.assign(**{INCLUDED: included})


def _with_rounds_as_rows(table: pd.DataFrame) -> pd.DataFrame:
    """From a row for each model and a column of marks for each round."""
    rounds = [name for name in table if is_date_text(name)]
    if not rounds or names.REFERENCE_DATE in table:
        return table
    dates = parse_times(rounds, names.REFERENCE_DATE)
    lists = [
        table.drop(columns=rounds).assign(**{names.REFERENCE_DATE: date, INCLUDED: _marks(table[name])})
        for name, date in zip(rounds, dates, strict=True)
    ]
    return pd.concat(lists, ignore_index=True)


def _words(column: pd.Series) -> pd.Series:
    return column.dropna().astype(object).map(lambda cell: label(cell).strip().lower()).loc[lambda s: s != ""]


def _marks(column: pd.Series) -> pd.Series:
    """A blank means no, unless the only marks are noes."""
    words = _words(column)
    if unknown := sorted(set(words) - _YES - _NO):
        raise InputError(f"The column {column.name!r} has {listing(unknown)}. Write TRUE or FALSE.")
    says_yes = words.isin(_YES)
    blank = not says_yes.any() and not _DROPS.fullmatch(plain_name(column.name)) and len(words) > 0
    return says_yes.reindex(column.index, fill_value=blank).astype(bool)


def _refuse_if_it_decides(column: pd.Series) -> None:
    words, name = _words(column), plain_name(column.name)
    if "date" in name.split("_") or (len(words) and all(map(is_date_text, words))):
        raise InputError(
            f"The table of members has a column {column.name!r}. Its dates go in {names.REFERENCE_DATE!r}, "
            "for a list a date, or in 'start' and 'end', for a span a model."
        )
    if "weight" in name:
        raise InputError(f"The column {column.name!r} would not be used: members have no weights. Remove it.")
    if len(words) and set(words) <= _YES | _NO:
        raise InputError(
            f"The column {column.name!r} may say who is pooled. Call it 'included' or 'excluded' if it does, "
            "and otherwise remove it."
        )
