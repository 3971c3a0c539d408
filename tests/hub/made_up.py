"""A made-up hub that is unlike FluSight: `origin_date`, age groups, no target dates, and no designations."""

import json

import numpy as np
import pandas as pd

from tests.hubs import save

DAYS = [str(day.date()) for day in pd.date_range("2025-01-05", periods=10, freq="7D")]
LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
SPREAD = np.array([-1.96, -0.67, 0, 0.67, 1.96])
BIAS = {"a-sharp": 0.0, "b-ensemble": 0.25, "c-low": -0.4, "WardHub-baseline": 0.5, "WardHub-ensemble": 0.2}
UNITS = {"cases": 1, "share": 0.001}
AGES = {"young": 40, "old": 100}
DRAWS = 6


def truth(target, age, week):
    return (AGES[age] + 3 * week) * UNITS[target]


def submission(model, week, *, samples=True):
    """Quantiles around the truth times 1 + the model's bias. A path of draws rises by 1000 a horizon."""
    rows = []
    for target, age, horizon in ((t, a, h) for t in UNITS for a in AGES for h in (1, 2)):
        task = {"origin_date": DAYS[week], "target": target, "horizon": horizon, "age_group": age}
        centre = truth(target, age, week + horizon) * (1 + BIAS.get(model, 0))
        outputs = [("quantile", p, centre * (1 + 0.1 * z)) for p, z in zip(LEVELS, SPREAD, strict=True)]
        if target == "cases" and samples:
            own = 10 * list(BIAS).index(model)
            outputs += [("sample", f"{AGES[age] + n}", 1000 * horizon + own + n) for n in range(DRAWS)]
        rows += [task | {"output_type": k, "output_type_id": i, "value": v} for k, i, v in outputs]
    return pd.DataFrame(rows)


def model_task(target, units, value, **more):
    quantile = {"output_type_id": {"required": LEVELS.tolist()}, "is_required": target == "cases"}
    return {
        "task_ids": {
            "origin_date": {"required": None, "optional": DAYS},
            "target": {"required": None, "optional": [target]},
            "horizon": {"required": [1], "optional": [2]},
            "age_group": {"required": None, "optional": list(AGES)},
        },
        "output_type": {"quantile": quantile | {"value": value}, **more},
        "target_metadata": [
            {"target_id": target, "target_keys": {"target": target}, "target_units": units}
            | {"target_type": "continuous", "is_step_ahead": True, "time_unit": "week"}
        ],
    }


def file_of(hub, model, week):
    return hub / "model-output" / model / f"{DAYS[week]}-{model}.csv"


def observations(weeks=12):
    days = pd.date_range(DAYS[0], periods=weeks, freq="7D")
    return pd.DataFrame(
        {
            "date": day,
            "as_of": day,
            "target": target,
            "age_group": age,
            "observation": truth(target, age, week),
        }
        for week, day in enumerate(days)
        for target in UNITS
        for age in AGES
    )


def edit_config(hub, change):
    file = hub / "hub-config" / "tasks.json"
    content = json.loads(file.read_text())
    change(content["rounds"][0])
    file.write_text(json.dumps(content))


def make_hub(hub, weeks=8):
    draws = {"type": "integer", "min_samples_per_task": DRAWS, "max_samples_per_task": DRAWS}
    sample = {
        "output_type_id_params": draws | {"compound_taskid_set": ["origin_date", "target", "age_group"]},
        "is_required": False,
        "value": {"type": "integer", "minimum": 0},
    }
    tasks = [
        model_task("cases", "count", {"type": "double", "minimum": 0}, sample=sample),
        model_task("share", "proportion", {"type": "double", "minimum": 0, "maximum": 1}),
    ]
    config = {"rounds": [{"round_id_from_variable": True, "round_id": "origin_date", "model_tasks": tasks}]}
    (hub / "hub-config").mkdir(parents=True)
    (hub / "hub-config" / "tasks.json").write_text(json.dumps(config))
    for model in BIAS:
        for week in range(weeks):
            save(submission(model, week), file_of(hub, model, week))
    save(observations(), hub / "target-data" / "time-series.csv")
    return hub
