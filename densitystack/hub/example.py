"""A small real hub, made from the demo's forecasters of sea temperature."""

import json
from pathlib import Path
from statistics import NormalDist
from typing import Any

import pandas as pd

from densitystack.core.arguments import check_integer
from densitystack.core.errors import InputError
from densitystack.core.files import PathLike, atomic_folder, writing_as
from densitystack.core.folders import read_record
from densitystack.core.labels import label
from densitystack.datasets.sea_temperature import forecast_temperatures, load_temperatures
from densitystack.forecasts import names
from densitystack.hub.settings import as_paths

_JOB = "example_hub"
_NAME = "SeaHub"
_TARGET, _LOCATION = "sea temperature", "Nino 1+2"
_HORIZONS = (1, 2, 3)
_LEVELS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99)
_README = f"""# {_NAME}

An example hub. Four simple models forecast the monthly sea temperature off Peru, each from the past alone.
{_NAME}-ensemble is their median, and {_NAME}-baseline says that the latest anomaly will last.

The observations are NOAA's, in the public domain, by way of statsmodels. That copy has no record of
revisions, so `as_of` takes each month's figure as known when the month ends.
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

    Examples
    --------
    >>> import tempfile
    >>> from densitystack import read_forecasts
    >>> read_forecasts(example_hub(tempfile.mkdtemp(), rounds=2))
    <Forecasts: 36 forecasts of 6 models for 6 tasks (quantile)>
    """
    rounds = check_integer("rounds", rounds, at_least=1, at_most=400)
    root = as_paths(folder)[0]
    if (root / "hub-config").exists() and _JOB not in read_record(root):
        raise InputError(f"{root} holds another hub, whose files would be replaced. Choose a new folder.")
    temperatures = load_temperatures()
    table = _submissions(temperatures, rounds)
    observed = temperatures.rename_axis(names.TARGET_DATE).reset_index()
    observed = observed.assign(target=_TARGET, location=_LOCATION, as_of=observed[names.TARGET_DATE])
    files = {
        "README.md": _README,
        "hub-config/admin.json": json.dumps({"name": _NAME, "file_format": ["csv", "parquet"]}),
        "hub-config/tasks.json": json.dumps(_tasks(table), indent=1),
        "target-data/time-series.csv": _as_csv(observed),
    }
    for (model, day), own in table.groupby([names.MODEL, names.REFERENCE_DATE]):
        files[f"model-output/{model}/{day}-{model}.csv"] = _as_csv(own.drop(columns=names.MODEL))
        files[f"model-metadata/{model}.yml"] = f"designated_model: {str(_NAME not in model).lower()}\n"
    with writing_as(_JOB), atomic_folder(root) as staging:
        for name, text in files.items():
            Path(staging, name).parent.mkdir(parents=True, exist_ok=True)
            Path(staging, name).write_text(text, encoding="utf-8", newline="\n")
    return str(root)


def _as_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, lineterminator="\n")


def _submissions(temperatures: pd.Series, rounds: int) -> pd.DataFrame:
    normal = forecast_temperatures(temperatures, _HORIZONS)
    days = temperatures.index[: -max(_HORIZONS)][-rounds:]
    table = normal[normal[names.REFERENCE_DATE].isin(days)].merge(
        pd.DataFrame({names.OUTPUT_ID: _LEVELS, "z": map(NormalDist().inv_cdf, _LEVELS)}), how="cross"
    )
    table = table.assign(
        **{name: table[name].map(label) for name in (names.REFERENCE_DATE, names.TARGET_DATE)},
        model_id="simple-" + table[names.MODEL],
        target=_TARGET,
        location=_LOCATION,
        output_type="quantile",
        value=(table["mean"] + table["sd"] * table["z"]).round(3),
    )
    keys = [*names.USUAL_TASKS, names.OUTPUT_TYPE, names.OUTPUT_ID]
    median = table.groupby(keys, as_index=False)[names.VALUE].median().round(4)
    baseline = table[table[names.MODEL] == "simple-persistence"]
    own = [median.assign(model_id=f"{_NAME}-ensemble"), baseline.assign(model_id=f"{_NAME}-baseline")]
    return pd.concat([table, *own])[[names.MODEL, *keys, names.VALUE]]


def _tasks(table: pd.DataFrame) -> dict[str, Any]:
    model_task = {
        "task_ids": {
            name: {"required": None, "optional": table[name].unique().tolist()} for name in names.USUAL_TASKS
        },
        "output_type": {
            "quantile": {
                "output_type_id": {"required": _LEVELS},
                "is_required": True,
                "value": {"type": "double"},
            }
        },
        "target_metadata": [
            {
                "target_id": _TARGET,
                "target_name": "monthly mean sea surface temperature",
                "target_units": "degrees Celsius",
                "target_keys": {names.TARGET: _TARGET},
                "target_type": "continuous",
                "is_step_ahead": True,
                "time_unit": "month",
            }
        ],
    }
    due = {"relative_to": names.REFERENCE_DATE, "start": 0, "end": 7}
    entry = {"round_id_from_variable": True, "round_id": names.REFERENCE_DATE, "submissions_due": due}
    return {"rounds": [entry | {"model_tasks": [model_task]}]}
