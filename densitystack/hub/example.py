"""Small hubs of real data: the manual's, of sea temperature, and the demo's, of the US economy."""

import json
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist
from typing import Any

import pandas as pd

from densitystack.core.arguments import check_integer
from densitystack.core.errors import InputError
from densitystack.core.files import PathLike, atomic_folder, writing_as
from densitystack.core.folders import read_record
from densitystack.core.labels import label
from densitystack.datasets.economy import forecast_growth, load_growth
from densitystack.datasets.sea_temperature import forecast_temperatures, load_temperatures
from densitystack.forecasts import names
from densitystack.hub.settings import as_paths

_JOB = "example_hub"
_LOCATION = "Nino 1+2"
_ECONOMY_ROUNDS = 80
_HORIZONS = (1, 2, 3)
_LEVELS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99)


@dataclass(frozen=True)
class _Example:
    """The hub's baseline is a copy of the model `baseline`. The column `series` tells series apart."""

    name: str
    target: str
    target_name: str
    units: str
    step: str
    series: str
    baseline: str
    about: str


_SEA = _Example(
    name="SeaHub",
    target="sea temperature",
    target_name="monthly mean sea surface temperature",
    units="degrees Celsius",
    step="month",
    series=names.LOCATION,
    baseline="persistence",
    about="Four simple models forecast NOAA's monthly sea temperature off Peru",
)
_ECONOMY = _Example(
    name="EconomyHub",
    target="growth",
    target_name="quarterly growth",
    units="percent a year",
    step="quarter",
    series="indicator",
    baseline="no_change",
    about="Six simple models forecast the growth of six of the St. Louis Fed's series on the US economy",
)
_README = """# {0.name}

An example hub. {0.about}, each from the past alone.
{0.name}-ensemble is their median, and {0.name}-baseline is a copy of simple-{0.baseline}.

The observations are in the public domain, by way of statsmodels. That copy has no record of
revisions, so `as_of` takes each {0.step}'s figure as known when the {0.step} ends.
"""


def example_hub(folder: PathLike, *, rounds: int = 60) -> str:
    """Write a small hub's folder to try the commands on, and return its path.

    Four simple models forecast NOAA's monthly sea temperature off Peru, one to three months ahead. The hub
    has its own median ensemble and baseline.

    Parameters
    ----------
    folder : path
        Where to write. No file is replaced but those of an earlier example that nobody has changed.
    rounds : int
        The number of rounds, which end in September 2010.

    Returns
    -------
    str
        The hub's folder.

    See Also
    --------
    hub_backtest : Replays it.
    hub_ensemble : Makes one round's ensemble of it.

    Examples
    --------
    >>> import tempfile
    >>> from densitystack import read_forecasts
    >>> read_forecasts(example_hub(tempfile.mkdtemp(), rounds=2))
    <Forecasts: 36 forecasts of 6 models for 6 tasks (quantile)>
    """
    rounds = check_integer("rounds", rounds, at_least=1, at_most=400)
    temperatures = load_temperatures()
    normal = forecast_temperatures(temperatures, _HORIZONS)
    days = temperatures.index[: -max(_HORIZONS)][-rounds:]
    normal = normal[normal[names.REFERENCE_DATE].isin(days)].assign(location=_LOCATION)
    return _write_hub(folder, _SEA, normal, temperatures.to_frame(_LOCATION))


def economy_hub(folder: PathLike) -> str:
    """The demo's hub, whose members differ in skill from series to series and from decade to decade."""
    growth = load_growth()
    return _write_hub(folder, _ECONOMY, forecast_growth(growth, _ECONOMY_ROUNDS), growth)


def _write_hub(folder: PathLike, example: _Example, normal: pd.DataFrame, history: pd.DataFrame) -> str:
    """`normal` has each forecast's `mean` and `sd`, and `history` a column for each series."""
    root = as_paths(folder)[0]
    if (root / "hub-config").exists() and _JOB not in read_record(root):
        raise InputError(f"{root} holds another hub, whose files would be replaced. Choose a new folder.")
    columns = [example.series if name == names.LOCATION else name for name in names.USUAL_TASKS]
    table = _submissions(example, normal, columns)
    observed = history.rename_axis(names.TARGET_DATE).reset_index()
    observed = observed.melt(names.TARGET_DATE, var_name=example.series, value_name=names.OBSERVATION)
    observed = observed.assign(target=example.target, as_of=observed[names.TARGET_DATE])
    observed = observed[[names.TARGET_DATE, names.OBSERVATION, names.TARGET, example.series, names.AS_OF]]
    files = {
        "README.md": _README.format(example),
        "hub-config/admin.json": json.dumps({"name": example.name, "file_format": ["csv", "parquet"]}),
        "hub-config/tasks.json": json.dumps(_tasks(example, table[columns]), indent=1),
        "target-data/time-series.csv": _as_csv(observed),
    }
    for (model, day), own in table.groupby([names.MODEL, names.REFERENCE_DATE]):
        files[f"model-output/{model}/{day}-{model}.csv"] = _as_csv(own.drop(columns=names.MODEL))
        files[f"model-metadata/{model}.yml"] = f"designated_model: {str(example.name not in model).lower()}\n"
    with writing_as(_JOB), atomic_folder(root) as staging:
        for name, text in files.items():
            Path(staging, name).parent.mkdir(parents=True, exist_ok=True)
            Path(staging, name).write_text(text, encoding="utf-8", newline="\n")
    return str(root)


def _as_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, lineterminator="\n")


def _submissions(example: _Example, normal: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    table = normal.merge(
        pd.DataFrame({names.OUTPUT_ID: _LEVELS, "z": map(NormalDist().inv_cdf, _LEVELS)}), how="cross"
    )
    table = table.assign(
        **{name: table[name].map(label) for name in (names.REFERENCE_DATE, names.TARGET_DATE)},
        model_id="simple-" + table[names.MODEL],
        target=example.target,
        output_type="quantile",
        value=(table["mean"] + table["sd"] * table["z"]).round(3),
    )
    keys = [*columns, names.OUTPUT_TYPE, names.OUTPUT_ID]
    median = table.groupby(keys, as_index=False)[names.VALUE].median().round(4)
    baseline = table[table[names.MODEL] == f"simple-{example.baseline}"]
    own = [
        median.assign(model_id=f"{example.name}-ensemble"),
        baseline.assign(model_id=f"{example.name}-baseline"),
    ]
    return pd.concat([table, *own])[[names.MODEL, *keys, names.VALUE]]


def _tasks(example: _Example, tasks: pd.DataFrame) -> dict[str, Any]:
    model_task = {
        "task_ids": {name: {"required": None, "optional": tasks[name].unique().tolist()} for name in tasks},
        "output_type": {
            "quantile": {
                "output_type_id": {"required": _LEVELS},
                "is_required": True,
                "value": {"type": "double"},
            }
        },
        "target_metadata": [
            {
                "target_id": example.target,
                "target_name": example.target_name,
                "target_units": example.units,
                "target_keys": {names.TARGET: example.target},
                "target_type": "continuous",
                "is_step_ahead": True,
                "time_unit": example.step,
            }
        ],
    }
    due = {"relative_to": names.REFERENCE_DATE, "start": 0, "end": 7}
    entry = {"round_id_from_variable": True, "round_id": names.REFERENCE_DATE, "submissions_due": due}
    return {"rounds": [entry | {"model_tasks": [model_task]}]}
