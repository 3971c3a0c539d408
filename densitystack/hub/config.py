"""A hub's `hub-config/tasks.json`, as plain objects. Schema versions 1 to 6 are read."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from densitystack.core.errors import InputError
from densitystack.core.files import PathLike
from densitystack.core.labels import label
from densitystack.core.limits import check_limit
from densitystack.core.located import located
from densitystack.forecasts import names
from densitystack.forecasts.parsing.labels import category_labels
from densitystack.io.raw import read_text

Value = str | int | float

_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DERIVED_ARGUMENT = re.compile(r"(?m)^[^#\n]*derived_task_ids *= *(c\([^)]*\)|[^\s,)]+)")
_TEXT_OR_COMMENT = re.compile(r'("(?:[^"\\]|\\.)*+")|//[^\r\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)


@dataclass(frozen=True)
class Allowed:
    """The values that a submission must have in a column, and those that it may have."""

    required: tuple[Value, ...] = ()
    optional: tuple[Value, ...] = ()

    @property
    def values(self) -> tuple[Value, ...]:
        """All of them. None at all means that the column is left empty."""
        return self.required + self.optional

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(label, self.values))

    @cached_property
    def positions(self) -> dict[str | None, int]:
        """The place of each value, by the only spelling that the hub takes. None is an empty cell."""
        # Among numbers, R reads the text NA as a missing one.
        are_texts = all(isinstance(own, str) for own in self.values)
        texts = [None if own == "NA" and not are_texts else spell(own) for own in self.values]
        return {text: place for place, text in enumerate(dict.fromkeys(texts or [None]))}

    @cached_property
    def required_count(self) -> int:
        """How many of the `positions`, from the first, are required."""
        return len(set(self.required))

    @cached_property
    def is_rising(self) -> bool:
        """False for numbers that are listed out of order, the required ones first."""
        numbers = [own for own in self.values if not isinstance(own, str)]
        return numbers == sorted(numbers)


@lru_cache(maxsize=4096, typed=True)
def spell(value: Value) -> str:
    """A value of the configuration as the hub's validator wants it written, which is Arrow's way.

    >>> spell(0.00001), spell(2.0), spell(True)
    ('0.00001', '2', 'true')
    """
    if isinstance(value, bool | float):
        return str(pa.scalar(value).cast(pa.string()).as_py())
    return str(value)


@dataclass(frozen=True)
class SampleRule:
    """How many draws a task takes, how they are named, and which task columns one joint draw holds fixed."""

    fewest: int
    most: float
    id_type: str
    longest_id: float
    compound_columns: tuple[str, ...] | None


@dataclass(frozen=True)
class OutputRule:
    """One output type of a model task. `value_type` is "integer" or "double"."""

    name: str
    is_required: bool
    ids: Allowed
    value_type: str
    minimum: float
    maximum: float
    samples: SampleRule | None = None


@dataclass(frozen=True)
class Target:
    """A target's metadata. `keys` has the values of the task columns that identify it."""

    id: str
    name: str
    keys: dict[str, Value]
    type: str
    units: str
    is_step_ahead: bool
    time_unit: str | None

    @property
    def label(self) -> str:
        """What its rows have in the column `target`."""
        return str(next(iter(self.keys.values()))) if len(self.keys) == 1 else self.id


@dataclass(frozen=True)
class ModelTask:
    """A group of tasks: every combination of its columns' values, for each of its output types."""

    columns: dict[str, Allowed]
    output_types: dict[str, OutputRule]
    targets: tuple[Target, ...]


@dataclass(frozen=True)
class HubRound:
    """One round, or one for each value of `id_column`. `derived_columns` follow from the other columns.

    `types` has the hub's one type for each column: "character", "double", "integer", "logical" or "Date".
    `due` is the entry `submissions_due`, and `version` the schema's.
    """

    ids: tuple[str, ...]
    id_column: str | None
    model_tasks: tuple[ModelTask, ...]
    derived_columns: tuple[str, ...]
    file_formats: tuple[str, ...]
    due: dict[str, Any] = field(default_factory=dict)
    version: int = 6
    types: dict[str, str] = field(default_factory=dict)

    @cached_property
    def task_columns(self) -> tuple[str, ...]:
        """The task columns, by the hub's own names."""
        return tuple(dict.fromkeys(name for task in self.model_tasks for name in task.columns))


@dataclass(frozen=True)
class HubConfig:
    rounds: tuple[HubRound, ...]

    def round(self, round_id: object) -> HubRound:
        """The round of that id, which may be a date."""
        for own in self.rounds:
            if label(round_id) in own.ids:
                return own
        known = sorted(name for own in self.rounds for name in own.ids) or ["none"]
        raise InputError(
            f"The hub has no round {label(round_id)!r}. Its rounds run from {known[0]} to {known[-1]}: "
            "choose one that hub-config/tasks.json lists."
        )

    def model_tasks(self) -> Iterator[ModelTask]:
        return (task for own in self.rounds for task in own.model_tasks)

    def category_orders(self) -> tuple[tuple[str, ...], ...]:
        """The categories of each ordinal target, which the hubverse lists from lowest to highest."""
        return tuple(
            tuple(category_labels(output.ids.labels))
            for task in self.model_tasks()
            for output in task.output_types.values()
            if output.name == "cdf"
            or (output.name == "pmf" and any(t.type == "ordinal" for t in task.targets))
            if not (output.ids.required and output.ids.optional)
        )

    def horizon_units(self) -> dict[str, str]:
        """The unit of each target's horizon, by "" where there is no column `target`."""
        targets = (target for task in self.model_tasks() for target in task.targets)
        return {
            target.label if target.keys else "": target.time_unit for target in targets if target.time_unit
        }


def read_hub_config(path: PathLike) -> HubConfig:
    """Read `tasks.json`, given that file or the hub's folder."""
    file = Path(path) / "hub-config" / "tasks.json" if Path(path).is_dir() else Path(path)
    return _config(read_json(file), file)


def config_of_text(text: str, file: Path) -> HubConfig:
    """Another version of the `tasks.json` that lies at `file`."""
    return _config(_json_object(text), file)


def _config(content: dict[str, Any], file: Path) -> HubConfig:
    admin = read_json(beside) if (beside := file.with_name("admin.json")).is_file() else {}
    if content.get("derived_task_ids") is None:
        content["derived_task_ids"] = _derived_in_workflows(file.parent.parent)
    with located(str(file)):
        try:
            rounds = [_round(own, content, admin) for own in content["rounds"]]
            types = _column_types(rounds, str(content.get("output_type_id_datatype") or "auto"))
            return HubConfig(tuple(replace(own, types=types) for own in rounds))
        except KeyError as error:
            raise InputError(f"The entry {error} is missing. Follow the hubverse's tasks schema.") from error
        except (TypeError, AttributeError, ValueError, OverflowError) as error:
            raise InputError(
                f"An entry has the wrong type ({error}). Follow the hubverse's schema."
            ) from error


def _derived_in_workflows(root: Path) -> list[str]:
    """Before schema 4, a hub names its derived columns where its workflow calls the validator."""
    files = sorted(file for file in root.glob(".github/workflows/*.y*ml") if file.is_file())
    calls = (_DERIVED_ARGUMENT.search(file.read_text(errors="replace")) for file in files)
    return next((re.findall(r"[\"'](\w+)[\"']", call[1]) for call in calls if call), [])


def read_json(file: Path) -> dict[str, Any]:
    """A JSON object, which may have comments, since R's jsonlite takes them."""
    with located(str(file)):
        return _json_object(read_text(file))


def _json_object(text: str) -> dict[str, Any]:
    check_limit("bytes in a saved fit or settings file", len(text), "The file")
    try:
        content = json.loads(_TEXT_OR_COMMENT.sub(_without_comment, text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON: {error}. Correct it.") from error
    if not isinstance(content, dict):
        raise InputError("This is not a JSON object. Follow the hubverse's schema.")
    return content


def _without_comment(match: re.Match[str]) -> str:
    return match[1] or " " + "\n" * match[0].count("\n")


def _round(entry: dict[str, Any], content: dict[str, Any], admin: dict[str, Any]) -> HubRound:
    tasks = tuple(_model_task(own) for own in entry["model_tasks"])
    column = str(entry["round_id"]) if entry["round_id_from_variable"] else None
    ids = [text for task in tasks for text in task.columns[column].labels] if column else [entry["round_id"]]
    derived = (
        content["derived_task_ids"] if entry.get("derived_task_ids") is None else entry["derived_task_ids"]
    )
    formats = entry.get("file_format") or admin.get("file_format")
    stated = re.search(r"/v(\d+)\.", str(content.get("schema_version")))
    outputs = [own for task in entry["model_tasks"] for own in task["output_type"].values()]
    return HubRound(
        tuple(dict.fromkeys(map(label, ids))),
        column,
        tasks,
        _texts(derived),
        _texts(formats),
        due=dict(entry.get("submissions_due") or {}),
        version=int(stated[1]) if stated else 6 if any("is_required" in own for own in outputs) else 3,
    )


def _column_types(rounds: list[HubRound], id_type: str) -> dict[str, str]:
    """For each column, the simplest type that holds its values in every round."""
    tasks = [task for own in rounds for task in own.model_tasks]
    listed: dict[str, list[Value]] = {}
    for name, allowed in (item for task in tasks for item in task.columns.items()):
        listed.setdefault(name, []).extend(allowed.values)
    outputs = [own for task in tasks for own in task.output_types.values()]
    ids = [value for own in outputs for value in own.ids.values]
    ids += [0 if own.samples.id_type == "integer" else "" for own in outputs if own.samples]
    if id_type == "auto":
        id_type = _simplest_type(ids).replace("Date", "character")
    return {name: _simplest_type(values) for name, values in listed.items()} | {
        names.OUTPUT_TYPE: "character",
        names.OUTPUT_ID: id_type,
        names.VALUE: "integer" if all(own.value_type == "integer" for own in outputs) else "double",
    }


def _simplest_type(values: list[Value]) -> str:
    values = [own for own in values if own != "NA"]
    kinds = set(map(type, values))
    if kinds == {str} and all(_DATE.fullmatch(str(own)) for own in values):
        return "Date"
    if str in kinds or not kinds:
        return "character"
    return "double" if float in kinds else "integer" if int in kinds else "logical"


def _model_task(entry: dict[str, Any]) -> ModelTask:
    return ModelTask(
        {name: _allowed(own) for name, own in entry["task_ids"].items()},
        {name: _output_type(name, own) for name, own in entry["output_type"].items()},
        tuple(_target(own) for own in entry.get("target_metadata") or ()),
    )


def _output_type(name: str, entry: dict[str, Any]) -> OutputRule:
    # Version 1 says type_id. Before version 4, an output type is required if any of its ids is.
    ids = entry.get("output_type_id") or entry.get("type_id") or {}
    parameters = entry.get("output_type_id_params") or {}
    value = entry["value"]
    return OutputRule(
        name,
        is_required=bool(entry.get("is_required", parameters.get("is_required", ids.get("required")))),
        ids=Allowed() if name in names.POINT_TYPES else _allowed(ids),
        value_type="integer" if value.get("type") == "integer" else "double",
        minimum=_bound(value.get("minimum"), -math.inf),
        maximum=_bound(value.get("maximum"), math.inf),
        samples=_samples(parameters) if parameters else None,
    )


def _samples(entry: dict[str, Any]) -> SampleRule:
    compound = entry.get("compound_taskid_set")
    return SampleRule(
        fewest=int(entry.get("min_samples_per_task", 1)),
        most=_bound(entry.get("max_samples_per_task"), math.inf),
        id_type=str(entry.get("type", "character")),
        longest_id=_bound(entry.get("max_length"), math.inf),
        compound_columns=None if compound is None else _texts(compound),
    )


def _target(entry: dict[str, Any]) -> Target:
    return Target(
        id=str(entry["target_id"]),
        name=str(entry.get("target_name", "")),
        keys={
            name: _values(own)[0] for name, own in (entry.get("target_keys") or {}).items() if _values(own)
        },
        type=str(entry.get("target_type", "")),
        units=str(entry.get("target_units", "")),
        is_step_ahead=bool(entry.get("is_step_ahead")),
        time_unit=str(entry["time_unit"]) if entry.get("time_unit") else None,
    )


def _allowed(entry: dict[str, Any]) -> Allowed:
    return Allowed(_values(entry.get("required")), _values(entry.get("optional")))


def _values(entry: Any) -> tuple[Value, ...]:
    values = [own for own in (entry if isinstance(entry, list) else [entry]) if own is not None]
    if not all(isinstance(own, str | int | float) for own in values):
        raise TypeError("a list of values holds a list or an object")
    return () if values == ["NA"] else tuple(values)


def _texts(entry: Any) -> tuple[str, ...]:
    return tuple(map(str, _values(entry)))


def _bound(entry: Any, otherwise: float) -> float:
    return otherwise if entry is None else float(entry)
