"""Tables in, validated arrays out. A message names the column and the row at fault."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError, check_columns, listing, warn
from densitystack.core.limits import check_limit
from densitystack.core.tables import as_pandas
from densitystack.forecasts.parsing.columns import plain_name
from densitystack.stacking.expressions import PAIR, Expression
from densitystack.stacking.pointwise import is_bayesian, read_pointwise
from densitystack.stacking.score_checks import check_all_are_scored, check_sign

# The key, in a table's `attrs`, of the columns whose source says that they are log densities.
DENSITIES = "log_density_columns"
UNSEEN = -1
# A label that asks for the pooled weights, where any other unseen one is warned of.
POOLED = "\ue000pooled"
_LARGEST = 1e30
_YEAR = 366
_PERCENTILES = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Covariate:
    """What a fit remembers of a column: a number's range and median, or a factor's levels.

    A variable that a formula computes from columns has an `expression`. A `dated` one counts days from 1970,
    and a `logical` one is 0 or 1. `seen` has a number's distinct percentiles, which show where its data lay.
    """

    name: str
    levels: tuple[str, ...] | None = None
    low: float = 0.0
    typical: float = 0.0
    high: float = 0.0
    expression: Expression | None = None
    dated: bool = False
    logical: bool = False
    seen: tuple[float, ...] = ()

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The names of the values that `spread` gives, unless they lie along a line."""
        return ("False", "True") if self.logical else self.levels

    def read(self, table: pd.DataFrame, *, allow_missing: bool = False) -> Floats:
        """The column's numbers, or its levels' positions, with `UNSEEN` for a new level and NaN for none."""
        if self.levels is None:
            return _numbers_of(table, self.name, self.expression, allow_missing)
        codes, labels = _labels_of(table, self.name, self.expression, allow_missing)
        places = {level: place for place, level in enumerate(self.levels)}
        if not places.keys() >= set(labels):
            places = _with_respellings(places, labels)
        if new := [label for label in labels if label not in places and POOLED not in label]:
            warn(
                f"The fit never saw {listing(new)} in {self.name!r}, so those rows get pooled weights. "
                f"Its levels are {listing(self.levels)}."
            )
        return np.array([*(places.get(label, UNSEEN) for label in labels), np.nan])[codes]

    def check_kind(self, table: pd.DataFrame) -> None:
        """Refuse numbers for dates, and dates for numbers, unless the numbers can be days from 1970."""
        if self.levels is not None or self.dated == _holds_dates(_column(table, self.name)):
            return
        days = read_numbers(table, self.name, allow_missing=True)
        days = days[~np.isnan(days)]
        if len(days) and (days.max() < self.low - _YEAR or days.min() > self.high + _YEAR):
            kind = "dates" if self.dated else "numbers"
            first = _column(table, self.name).dropna().iloc[0]
            raise InputError(f"{self.name!r} held {kind} in training, and now holds {first}. Give it {kind}.")

    def spread(self, count: int) -> Any:
        """`count` numbers across the range, or the levels, or False and True as numbers."""
        if self.levels is not None:
            return np.array(self.levels, object)
        return np.array([0.0, 1.0]) if self.logical else np.linspace(self.low, self.high, count)

    def is_defined(self, table: pd.DataFrame) -> Booleans:
        """The rows in which the expression has a value."""
        if self.expression is None or self.levels is not None:
            return np.ones(len(table), dtype=bool)
        return np.abs(self.expression.evaluate(lambda name: read_numbers(table, name))) < _LARGEST


def as_table(data: Any, argument: str = "data") -> pd.DataFrame:
    data = as_pandas(data)
    if isinstance(data, Mapping):
        data = {name: as_pandas(column) for name, column in data.items()}
        pointwise = read_pointwise({name: each for name, each in data.items() if is_bayesian(each)})
        try:
            data = pd.DataFrame(data | pointwise)
        except (ValueError, TypeError) as error:
            raise InputError(f"{argument} is not a table of columns of one length: {error}.") from None
        data.attrs = {DENSITIES: [str(name) for name in pointwise]} if pointwise else {}
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"{argument} must be a data frame; got {type(data).__name__}.")
    return data if all(isinstance(name, str) for name in data.columns) else data.rename(columns=str)


def matching_column(name: str, columns: Collection[str]) -> str | None:
    """The column of that name, or else the only one that differs from it in case and spacing alone."""
    if name in columns:
        return name
    wanted = plain_name(name).replace("_", "")
    alike = [column for column in columns if wanted and plain_name(column).replace("_", "") == wanted]
    return alike[0] if len(alike) == 1 else None


def respelled(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """The table, with the columns that match `names` called so."""
    free = [column for column in table if column not in names]
    return table.rename(columns={matching_column(name, free): name for name in names if name not in table})


def refuse_rows(bad: Booleans | np.bool_, table: pd.DataFrame, problem: str, remedy: str) -> None:
    if bad.any():
        first, others = int(np.argmax(bad)), int(bad.sum()) - 1
        more = f", and in {others:,} more" if others else ""
        where = f"row {first + 1} (counting from 1; index {table.index[first : first + 1].tolist()[0]!r})"
        raise InputError(f"{problem} in {where}{more}. {remedy}")


def read_scores(table: pd.DataFrame, models: Sequence[str]) -> Floats:
    """Log densities, one column a model. NaN is an absent model, and -Inf is zero density."""
    check_limit("cells in one array", len(table) * len(models), "The data")
    scores = np.empty((len(table), len(models)))
    for place, name in enumerate(models):
        scores[:, place] = _floats(table, name)
        remedy = "A log density is finite, or -Inf for zero density. The metric log_score has the other sign."
        refuse_rows(scores[:, place] == np.inf, table, f"Score column {name!r} is +Inf", remedy)
    return scores


def read_training_scores(table: pd.DataFrame, models: Sequence[str], *, allow_absent: bool) -> Floats:
    if len(table) == 0:
        raise InputError("The data has no rows. Give one row of log densities for each forecast.")
    scores = read_scores(table, models)
    for place, name in enumerate(() if allow_absent else models):
        remedy = "Fill it in, or use fit_stack, which takes a missing score to mean an absent model."
        refuse_rows(np.isnan(scores[:, place]), table, f"Score column {name!r} is missing", remedy)
    remedy = "No weights can score it. Remove the row, or put a floor under the scores."
    refuse_rows(~np.isfinite(scores).any(axis=1), table, "No model has a finite score", remedy)
    check_all_are_scored(scores, models)
    if not set(models) <= set(table.attrs.get(DENSITIES, ())):
        check_sign(scores)
    return scores


def read_numbers(table: pd.DataFrame, name: str, *, allow_missing: bool = False) -> Floats:
    """A column of finite numbers. Dates count days from 1970."""
    column = _column(table, name)
    if _holds_dates(column):
        since = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
        values = (since / pd.Timedelta(days=1)).to_numpy(dtype=float)
    else:
        values = _floats(table, name)
    is_bad = np.abs(values) >= _LARGEST if allow_missing else ~(np.abs(values) < _LARGEST)
    problem = f"Column {name!r} is {'' if allow_missing else 'missing, '}infinite or beyond 1e30"
    refuse_rows(is_bad, table, problem, "Fill it in, or remove the row.")
    return values


def read_labels(
    table: pd.DataFrame, name: str, *, in_training: bool = False, allow_missing: bool = False
) -> tuple[Integers, list[str]]:
    """Each row's position among the column's labels, which are in order of first appearance, or -1."""
    try:
        codes, values = pd.factorize(_column(table, name))
    except TypeError:
        raise InputError(f"Column {name!r} holds lists or tables. Give one label a row.") from None
    if not allow_missing:
        refuse_rows(codes < 0, table, f"Column {name!r} is missing", "Fill it in, or remove the row.")
    merged, labels = pd.factorize(np.array([_label(value) for value in values], dtype=object))
    if in_training:
        _refuse_near_twins(name, list(labels))
    return np.append(merged, -1)[codes], list(labels)


def holds_labels(table: pd.DataFrame, name: str) -> bool:
    """Whether a bare column is a factor. Text that is mostly numbers is a numeric column with a mistake."""
    column = _column(table, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    is_text = pd.api.types.infer_dtype(column) == "string"
    return is_text and bool(
        pd.to_numeric(column.dropna().astype(object), errors="coerce").isna().mean() > 0.5
    )


def is_measured(table: pd.DataFrame, name: str) -> bool:
    """Whether a column's values look like amounts: not whole, or mostly different."""
    column = _column(table, name)
    return column.dtype.kind in "iuf" and bool((column % 1).any() or column.nunique() > len(column) / 2)


def describe_covariate(
    table: pd.DataFrame, name: str, *, factor: bool, expression: Expression | None = None
) -> Covariate:
    if factor:
        labels = (
            _labels_of(table, name, expression) if expression else read_labels(table, name, in_training=True)
        )[1]
        numbers = pd.to_numeric(np.array(labels, dtype=object), errors="coerce")
        levels = tuple(labels[place] for place in np.lexsort((labels, numbers)))
        return Covariate(name, levels, expression=expression)
    values = _numbers_of(table, name, expression)
    low, typical, high = np.quantile(values, [0, 0.5, 1]).tolist()
    if expression is not None:
        return Covariate(name, None, low, typical, high, expression)
    column = _column(table, name)
    return Covariate(
        name,
        low=low,
        typical=typical,
        high=high,
        dated=_holds_dates(column),
        logical=pd.api.types.infer_dtype(column) == "boolean",
        seen=tuple(np.unique(np.quantile(values, _PERCENTILES, method="nearest")).tolist()),
    )


def read_features(
    table: pd.DataFrame, covariates: Sequence[Covariate], *, allow_missing: bool = False
) -> Floats:
    features = np.empty((len(table), len(covariates)))
    for place, covariate in enumerate(covariates):
        features[:, place] = covariate.read(table, allow_missing=allow_missing)
    return features


def with_column(table: pd.DataFrame, argument: str, given: Any) -> tuple[pd.DataFrame, str]:
    """A table and the name in it of `given`, which is a column's name or one value a row."""
    if isinstance(given, str):
        return table, given
    given = as_pandas(given)
    if not pd.api.types.is_list_like(given) or getattr(given, "ndim", 1) != 1 or len(given) != len(table):
        raise InputError(f"{argument} must be a column's name, or one value for each of {len(table)} rows.")
    return pd.DataFrame({argument: pd.Series(list(given), index=table.index)}), argument


def read_case_weights(table: pd.DataFrame, given: Any) -> Floats:
    if given is None:
        return np.ones(len(table))
    source, name = with_column(table, "case_weights", given)
    weights = read_numbers(source, name)
    refuse_rows(weights < 0, table, f"The case weight {name!r} is negative", "Give weights of 0 or more.")
    if not weights.any():
        raise InputError("Every case weight is 0. Give some rows a positive weight.")
    return np.array(weights)


def _numbers_of(
    table: pd.DataFrame, name: str, expression: Expression | None, allow_missing: bool = False
) -> Floats:
    if expression is None:
        return read_numbers(table, name, allow_missing=allow_missing)
    columns = {each: read_numbers(table, each, allow_missing=allow_missing) for each in expression.columns}
    values = expression.evaluate(columns.__getitem__)
    is_given = ~np.isnan(list(columns.values())).any(axis=0)
    remedy = "Change the term, as to log(x + 1) where x can be 0, or remove the row."
    problem = f"{name} is undefined, infinite or beyond 1e30"
    refuse_rows(is_given & ~(np.abs(values) < _LARGEST), table, problem, remedy)
    return values


def _labels_of(
    table: pd.DataFrame, name: str, expression: Expression | None, allow_missing: bool = False
) -> tuple[Integers, list[str]]:
    if expression is None:
        return read_labels(table, name, allow_missing=allow_missing)
    (first, firsts), (second, seconds) = (
        read_labels(table, each.text, allow_missing=allow_missing) for each in expression.operands
    )
    is_given = (first >= 0) & (second >= 0)
    codes = np.full(len(table), -1)
    codes[is_given], pairs = pd.factorize((first * len(seconds) + second)[is_given])
    firsts = [label.replace("\\", "\\\\").replace(PAIR, f"\\{PAIR}") for label in firsts]
    return codes, [firsts[pair // len(seconds)] + PAIR + seconds[pair % len(seconds)] for pair in pairs]


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    name = matching_column(name, table.columns) or name
    check_columns([name], table.columns)
    column = table[name]
    if isinstance(column, pd.DataFrame):
        raise InputError(f"The data has {column.shape[1]} columns named {name!r}. Rename all but one.")
    return column


def _holds_dates(column: pd.Series) -> bool:
    return column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime")


def _refuse_near_twins(name: str, labels: Sequence[str]) -> None:
    first: dict[str, str] = {}
    for label in labels:
        if (twin := first.setdefault(_plain_label(label), label)) != label:
            raise InputError(
                f"{name!r} has both {twin!r} and {label!r}. If they are one label, spell it one way. "
                "If they are two, give them names that differ more."
            )


def _with_respellings(places: dict[str, int], labels: Sequence[str]) -> dict[str, int]:
    """The levels' places, also under each label that is just one of the levels in another spelling."""
    alike: dict[str, list[int]] = {}
    for level, place in places.items():
        alike.setdefault(_plain_label(level), []).append(place)
    matches = {label: alike.get(_plain_label(label), []) for label in labels}
    return {label: found[0] for label, found in matches.items() if len(found) == 1} | places


def _plain_label(label: str) -> str:
    """Without what saving a table may change: case, spacing, a last full stop, and a code's leading zeros."""
    plain = " ".join(unicodedata.normalize("NFKC", label).split()).rstrip(".")
    if plain.isdecimal():
        return plain.lstrip("0")
    # Single letters are often codes that differ by case alone.
    return plain.casefold() if len(plain) > 1 else plain or label


def _floats(table: pd.DataFrame, name: str) -> Floats:
    column = _column(table, name)
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    cells = column.astype(object).where(column.notna(), np.nan).to_numpy()
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = float(cell)
        except (TypeError, ValueError, OverflowError):
            problem = f"Column {name!r} holds {str(cell)[:60]!r}, which is not a number,"
            refuse_rows(np.arange(len(cells)) == row, table, problem, "Correct it, or remove the row.")
    return values


def _label(value: Any) -> str:
    """One spelling for a level, whether it arrives as 3, 3.0 or "3", or as a date or a timestamp."""
    if isinstance(value, Real) and not isinstance(value, bool | int) and float(value).is_integer():
        return str(int(value))  # type: ignore[call-overload]
    return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)
