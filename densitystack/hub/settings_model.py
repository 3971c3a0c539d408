"""Every setting of a hub, with its type, default and description.

Files and arguments are checked against these definitions, and the flags, `init`'s template, the functions'
parameters and the manual's tables are made from them. `--help` imports this module, so it loads no heavy
library until a value is checked.
"""

# ruff: noqa: RUF009 (`_setting` returns a field)

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError, ValidationInfo

from densitystack.core.errors import InputError, check_choice, listing, suggestion

if TYPE_CHECKING:
    from pandas import DataFrame

    from densitystack.forecasts.clock import Lag
    from densitystack.forecasts.observations import Observations
else:
    DataFrame = Observations = Lag = Any

Role = Literal["member", "ensemble", "baseline", "other"]
OF_THE_TRUTH = (
    *("observed", "vintages", "snapshots", "max_delay", "sum_over"),
    *("anomalies", "ignore_anomalies", "columns"),
)


def _one_or_several(value: Any) -> list[Any]:
    from densitystack.core.arguments import as_list

    return as_list(value)


def _whole(value: Any) -> Any:
    """R sends every number as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _path(value: Any, info: ValidationInfo) -> Path:
    """A relative path starts at the folder of the settings file."""
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise ValueError
    return (info.context or Path()) / os.path.expanduser(value)  # noqa: PTH111 (Path's raises for ~name)


def _paths(value: Any, info: ValidationInfo) -> list[Path]:
    return [_path(path, info) for path in (value if isinstance(value, list | tuple) and value else [value])]


def _observed(value: Any, info: ValidationInfo) -> Any:
    import pandas as pd

    from densitystack.forecasts.observations import Observations

    return value if isinstance(value, pd.DataFrame | Observations) else _paths(value, info)


def _roster(value: Any, info: ValidationInfo) -> Any:
    import pandas as pd

    return value if isinstance(value, pd.DataFrame) else _path(value, info)


def _anomalies(value: Any, info: ValidationInfo) -> Path | bool:
    return value if value is False else _path(value, info)


def _where(table: dict[Any, Any]) -> dict[str, list[Any]]:
    from pandas.api.types import is_scalar

    where = {str(column): _one_or_several(values) for column, values in table.items()}
    for column, values in where.items():
        if not values or not all(map(is_scalar, values)):
            raise InputError(f"where needs one value or a list of them for {column!r}; got {values!r}.")
    return where


def _output_types(value: Any) -> list[str]:
    from densitystack.forecasts.output_types import OUTPUT_TYPES

    return [check_choice("output_type", name, OUTPUT_TYPES) for name in _one_or_several(value)]


def _span(value: Any) -> str:
    from densitystack.forecasts.sums import check_sum_over

    return check_sum_over(value)


def _columns(value: Any) -> dict[str, list[str]]:
    from densitystack.forecasts.parsing.columns import Naming

    return Naming.of(value, None).given


def _series(value: Any) -> list[str]:
    return list(dict.fromkeys(map(str, _one_or_several(value))))


def _encoding(name: str) -> str:
    from densitystack.io.raw import check_encoding

    check_encoding(name)
    return name


def _roles(table: dict[str, Any]) -> dict[str, str]:
    for model, role in table.items():
        if model in definitions(HubSettings) and role not in get_args(Role):
            raise InputError(f"{model!r} stands in the table [roles]. Put it at the top of the file.")
        check_choice(f"roles.{model}", role, get_args(Role))
    return table


def _baseline(table: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    return checked(table, BaselineSettings, info.context, table="baseline")


def _derived(tables: dict[str, Any], info: ValidationInfo) -> dict[str, dict[str, Any]]:
    return {
        target: checked(table, DerivedSettings, info.context, table=f"derived.{target!r}")
        for target, table in tables.items()
    }


def _ensembles(tables: dict[str, Any], info: ValidationInfo) -> dict[str, dict[str, Any]]:
    ensembles = {}
    for name, table in tables.items():
        if not re.fullmatch(r"\w[\w+.-]*", name):
            raise InputError(f"[ensembles.{name!r}] needs a name that suits a file, such as hub-auto.")
        ensembles[name] = checked(table, EnsembleSettings, info.context, table=f"ensembles.{name}")
        for key in ensembles[name].keys() & {*OF_THE_TRUTH, "lag"}:
            raise InputError(
                f"[ensembles.{name}]: All ensembles share {key!r}. Put it at the top of the file."
            )
    return ensembles


# The text in each type says what a value must be, in a message and in a function's help.
_Text = Annotated[str, "text", Field(strict=True, min_length=1)]
_Flag = Annotated[bool, "True or False", Field(strict=True)]
_Whole = Annotated[int, "a whole number", Field(strict=True), BeforeValidator(_whole)]
_Number = Annotated[float, "a finite number, at least 0", Field(strict=True, ge=0, allow_inf_nan=False)]
_Path = Annotated[Path, "a path", BeforeValidator(_path)]
_Names = Annotated[
    list[Annotated[str, Field(strict=True)]],
    "a name or a list of names",
    BeforeValidator(_one_or_several),
    AfterValidator(lambda names: list(dict.fromkeys(names))),
]
_OutputTypes = Annotated[list[str], "a name or a list of names", BeforeValidator(_output_types)]
_TABLE = "a table of names and values"


def _setting(default: Any, description: str, **shown: str) -> Any:
    """`shown` may have the `key` in a file, an `example` in TOML, and the `flag` and its `metavar`."""
    metadata = {"description": description, **shown}
    if default == {}:
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, eq=False)
class TargetSettings:
    """How one target's ensemble is made and its truth read. Each may be set for the hub or for the target."""

    method: _Text = _setting(
        "auto",
        "Any method of `backtest`, such as 'median' or 'skill+vertical'.",
        metavar="M",
    )
    observed: Annotated[
        list[Path] | DataFrame | Observations | None,
        "a path, a list of paths or a table",
        BeforeValidator(_observed),
    ] = _setting(
        None,
        "The observations: a file or folder, or several in order of trust. By default the hub's target data.",
        example='"truth.csv"',
        metavar="FILE",
    )
    members: Annotated[Path | DataFrame | None, "a path or a table", BeforeValidator(_roster)] = _setting(
        None,
        "A roster of the models to pool: model_id, and optionally included, start and end. It replaces "
        "the hub's designations.",
        example='"members.csv"',
        metavar="FILE",
    )
    designated: _Flag = _setting(
        True,
        "Whether to pool only the models that their metadata designates, or all but the hub's own.",
        flag="--designated/--all-models",
    )
    include: _Names | None = _setting(
        None,
        "Patterns of the models to pool, such as 'UMass-*'.",
        example='["team-*"]',
        flag="--model --include",
        metavar="PATTERN",
    )
    exclude: _Names | None = _setting(
        None, "Patterns of the models to leave out.", example='["team-*"]', metavar="PATTERN"
    )
    unscreened: _Names | None = _setting(
        None,
        "The models to pool even where they are misdated, negative, on another scale or the others' average.",
        example='["team-model"]',
    )
    where: Annotated[dict[Any, Any], _TABLE, AfterValidator(_where)] = _setting(
        {},
        "The tasks to keep: the values of each column that is named.",
        example="{ horizon = [1, 2, 3, 4] }",
        metavar="COLUMN=A,B",
    )
    output_type: _OutputTypes | None = _setting(
        None,
        "The output types to make. By default all that the hub takes, but for optional samples.",
        example='["quantile"]',
        metavar="TYPE",
    )
    rounding: Literal["auto", "none", "nearest", "outward"] = _setting(
        "auto", "How values are rounded. 'auto' rounds where the hub wants integers.", metavar="RULE"
    )
    min_models: Annotated[_Whole, "a whole number, at least 1", Field(ge=1)] | None = _setting(
        None,
        "The fewest sound members for a task to get an ensemble: 2 by default, and 1 outside a hub.",
        example="2",
        metavar="N",
    )
    max_age: _Number | None = _setting(
        None,
        "How many days before the round the observations may end. By default 21, or three of their steps.",
        example="21",
        metavar="DAYS",
    )
    lag: Annotated[Lag, "a duration or a number of periods"] = _setting(
        None,
        "Without vintages, how long an observation takes to be known, such as '7D', or a number of periods.",
        example='"7D"',
        metavar="DURATION",
    )
    complete: _Flag = _setting(
        False,
        "Whether to pool only forecasts with all the horizons and levels that half of the models give.",
        flag="--complete/--incomplete",
    )
    gate_members: _Number | None = _setting(
        None,
        "How many widths the ensemble's centre may lie beyond all the members'. By default 1 in a hub.",
        example="1",
    )
    gate_median: _Number | None = _setting(
        None, "How many widths its centre may lie from that of the members' median.", example="0.5"
    )
    gate_width: Annotated[_Number, "a finite number, at least 1", Field(ge=1)] | None = _setting(
        None, "How many times as wide or as narrow as the members' median it may be.", example="4"
    )
    gate_latest: _Number | None = _setting(
        None,
        "How many widths further from the latest observation than the median's its centre may lie.",
        example="0.5",
    )
    vintages: Literal["auto", "snapshots", "git", "increments", "totals", "none"] = _setting(
        "auto",
        "Where the figures as first reported are found. 'increments' and 'totals' say what a reporting "
        "triangle holds: the counts added at each delay, or running totals.",
        metavar="NAME",
    )
    snapshots: Annotated[list[Path], "a path or a list of paths", BeforeValidator(_paths)] | None = _setting(
        None,
        "The folders of dated snapshots, or a reporting triangle, where they are not inferred.",
        example='["archive"]',
    )
    max_delay: _Number | None = _setting(
        None, "The days of delay that a reporting triangle counts.", example="28"
    )
    sum_over: Annotated[str, "text", BeforeValidator(_span)] | None = _setting(
        None,
        "The span over which daily observations are summed: 'week', 'week-sunday', 'month' or 'none'.",
        example='"week"',
        metavar="SPAN",
    )
    anomalies: Annotated[Path | bool, "a path, or false", BeforeValidator(_anomalies)] | None = _setting(
        None,
        "A table of outcomes to leave unscored, or false for none. By default the hub's own.",
        example='"anomalies.csv"',
    )
    ignore_anomalies: _Names | None = _setting(
        None, "Patterns of the reasons in the table of anomalies to disregard.", example='["REASON"]'
    )
    columns: Annotated[dict[str, Any], _TABLE, BeforeValidator(_columns)] = _setting(
        {},
        "A table's own name for each role. Under a target, it is for the truth alone.",
        example='{ observation = "NAME" }',
        flag="--column",
        metavar="ROLE=NAME",
    )


@dataclass(frozen=True, eq=False)
class HubSettings(TargetSettings):
    """What may stand at the top of a file: a target's settings, and these of the whole hub."""

    target: _Names | None = _setting(
        None,
        "The targets to work on. By default all that are forecast, and those derived from them.",
        example='["NAME"]',
        metavar="NAME",
    )
    series: Annotated[list[str], "a name or a list of names", BeforeValidator(_series)] | None = _setting(
        None,
        "The columns that tell one target's time series apart, where they are not recognised.",
        example='["location"]',
        metavar="NAME",
    )
    cutoff: Annotated[_Whole, "a whole number, from -366 to 366", Field(ge=-366, le=366)] | None = _setting(
        None,
        "The last day of data that a round knows, in days from its date. By default the day of its "
        "deadline, or its own if that is earlier.",
        example="-3",
        metavar="DAYS",
    )
    submissions: Literal["on-time", "latest"] = _setting(
        "on-time",
        "Whether to take submissions and designations as git had them before the outcomes, or as they are.",
        metavar="WHICH",
    )
    host: _Text | None = _setting(
        None,
        "The team that runs the hub, or 'none'. Its ensembles and baselines are never pooled.",
        example='"TEAM"',
    )
    model_id: _Text | None = _setting(
        None,
        "The name of the hub's own ensemble. Its earlier files are never pooled.",
        example='"TEAM-ensemble"',
    )
    layout: Literal["hubverse", "covid", "teams"] | None = _setting(
        None, "How the hub's folders are laid out.", example='"hubverse"'
    )
    forecasts: _Path | None = _setting(None, "The folder of forecasts.", example='"model-output"')
    ignore: _Names | None = _setting(
        None,
        "Patterns of the files and folders among the forecasts that are not read.",
        example='["drafts/*"]',
    )
    skip_broken: _Flag = _setting(
        False,
        "Whether to go on without a file that can't be read. A hub's jobs always do.",
        flag="--skip-broken",
    )
    encoding: (
        Annotated[_Text, "the name of an encoding, such as 'cp1252'", AfterValidator(_encoding)] | None
    ) = _setting(
        None, "The encoding of the text files, where it is not UTF-8.", example='"cp1252"', metavar="NAME"
    )
    roles: Annotated[dict[str, Any], _TABLE, AfterValidator(_roles)] = _setting(
        {}, "The role of each model or pattern: 'member', 'ensemble', 'baseline' or 'other' (never pooled)."
    )
    baseline: Annotated[dict[str, Any], _TABLE, AfterValidator(_baseline)] = _setting(
        {}, "How the hub's baseline is made."
    )
    derived: Annotated[dict[str, Any], _TABLE, AfterValidator(_derived)] = _setting(
        {}, "A table for each target that follows from another."
    )
    shadow_only: _Flag = _setting(
        False,
        "Whether `week` makes only the shadows, and leaves the official files to another pipeline.",
        flag="--shadow-only/--publish",
    )
    ensembles: Annotated[dict[str, Any], _TABLE, AfterValidator(_ensembles)] = _setting(
        {}, "A table for each further ensemble that `week` makes."
    )


@dataclass(frozen=True, eq=False)
class EnsembleSettings(TargetSettings):
    """A table `[ensembles.NAME]`. It overrides any setting of a target but `lag` and those of the truth."""

    shadow: _Flag = _setting(False, "Whether it is frozen outside the hub's forecasts, and not published.")


@dataclass(frozen=True, eq=False)
class BaselineSettings:
    """The table `[baseline]`."""

    model: _Text = _setting(
        "flat",
        "Any model of `baseline_forecasts`. 'flat' is the last value, widened by the series' past changes "
        "and their negatives, and 'empirical' is climatology.",
        metavar="NAME",
    )
    model_id: _Text | None = _setting(None, "The name of the hub's own baseline.", example='"TEAM-baseline"')
    output_type: _OutputTypes | None = _setting(
        None,
        "Of 'quantile', 'sample', 'mean' and 'median'. By default all that the hub takes.",
        example='["quantile"]',
        metavar="TYPE",
    )
    seed: Annotated[_Whole, "a whole number, from 0 to 4294967295", Field(ge=0, lt=2**32)] = _setting(
        0, "The seed of the sample paths.", metavar="N"
    )


@dataclass(frozen=True, eq=False)
class DerivedSettings:
    """A table `[derived.NAME]`: categories of another target's level, or of its change."""

    source: _Text | None = _setting(None, "The target that it follows from.", key="from")
    kind: Literal["level", "change"] = _setting("level", "What the categories are of.")
    categories: Annotated[list[Any], "a list", BeforeValidator(_one_or_several)] | None = _setting(
        None, "From lowest to highest. By default the hub's."
    )
    thresholds: Annotated[list[Any] | dict[str, Any], "a list, or a table of lists"] | None = _setting(
        None,
        "A rising list, or one for each horizon. An entry is a number, or a column of `table` such as "
        "'high' or '-high'.",
    )
    until: Annotated[dict[str, Any], "a table of dates and thresholds"] | None = _setting(
        None, "Earlier thresholds, each under the last `target_end_date` for which they held."
    )
    table: _Path | None = _setting(
        None,
        "A row for each location, or for each combination of the task columns that it has. By default the "
        "hub's `locations.csv`.",
    )
    per: Annotated[_Number, "a finite number, above 0", Field(gt=0)] | None = _setting(
        None, "The thresholds are rates for so many of the `population` in `table`."
    )
    min_change: _Number = _setting(0, "A threshold of change that is nearer 0 moves out to this.")
    since: Annotated[_Whole, "a whole number, at least -1000", Field(ge=-1000)] | None = _setting(
        None,
        "The horizon from whose value a change is counted. By default -1 if the hub has a horizon 0, else 0.",
    )
    pooled: _Flag = _setting(
        False, "Whether to pool the teams' own probabilities, with weights learned on the derived outcomes."
    )


@dataclass(frozen=True)
class Definition:
    """One field of the classes above. `key` is its name in a file, and `form` what its value must be."""

    name: str
    key: str
    type: Any
    form: str
    choices: tuple[str, ...]
    default: Any
    description: str
    shown: Mapping[str, str]

    @property
    def help(self) -> str:
        """The description, with the choices and the default."""
        choices = [f"Choose from {listing(self.choices)}."] if self.choices else []
        shown = str(self.default).lower() if isinstance(self.default, bool) else repr(self.default)
        default = [f"By default {shown}."] if self.default is not None else []
        return " ".join([self.description, *choices, *default])

    @property
    def example(self) -> str | None:
        """A value in TOML: the default, if there is one. A setting that is a table of its own has none."""
        return self.shown.get("example") if self.default is None else json.dumps(self.default)


@cache
def definitions(model: type) -> dict[str, Definition]:
    """The settings of one of the classes above, by their keys."""
    found = {}
    for each in fields(model):
        # `X | None` says that a setting may be absent. A value that is stated must be an X.
        kind: Any = each.type if get_origin(each.type) in (Annotated, Literal) else get_args(each.type)[0]
        choices = get_args(kind) if get_origin(kind) is Literal else ()
        form = "text" if choices else [text for text in get_args(kind) if isinstance(text, str)][-1]
        default = None if each.default is MISSING else each.default
        key = each.metadata.get("key", each.name)
        found[key] = Definition(
            each.name, key, kind, form, choices, default, each.metadata["description"], each.metadata
        )
    return found


def checked(entries: Any, model: type, folder: Path | None = None, table: str = "") -> dict[str, Any]:
    """The entries of a table of settings as the fields of `model`, without the defaults of the rest."""
    if not isinstance(entries, Mapping):
        raise InputError(f"[{table}] must be {_TABLE}; got {repr(entries)[:100]}.")
    place, known, values = f"[{table}]: " if table else "", definitions(model), {}
    for written, value in entries.items():
        key = str(written).replace("-", "_")
        if key not in known:
            is_of_the_hub = key in definitions(HubSettings)
            advice = "Put it at the top of the file." if is_of_the_hub else suggestion(key, known)
            raise InputError(f"{place}There is no setting {written!r} here. {advice}")
        try:
            values[known[key].name] = _validator(model, key)(_plain(value), context=folder)
        except ValidationError as error:
            raise InputError(place + _problem(known[key], value, error)) from None
    return values


@cache
def _validator(model: type, key: str) -> Callable[..., Any]:
    return TypeAdapter(definitions(model)[key].type).validate_python


def _plain(value: Any) -> Any:
    """Python's own value for one of numpy's, and a DataFrame for another library's table."""
    import numpy as np

    from densitystack.core.tables import as_pandas

    is_numpy = isinstance(value, np.generic) and value.dtype.kind in "biufU"
    return value.item() if is_numpy else as_pandas(value)


def _problem(setting: Definition, value: Any, error: ValidationError) -> str:
    cause = error.errors()[0].get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return str(cause)
    if setting.choices:
        return f"{setting.key}={value!r} is not known. Choose from {listing(setting.choices)}."
    return f"{setting.key} must be {setting.form}; got {repr(value)[:100]}."
