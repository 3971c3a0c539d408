"""Made-up hubs with one file each, which `write_case` writes.

tests/reference/hubValidations/cases.csv has the checks that each failed in hubValidations 2.1.1.9000: in
`validate_submission` without the deadline and the check of the configuration, or `validate_model_metadata`.
"""

import datetime
import io
import itertools
import json
import random

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

DAY, NEXT, LAST = "2025-01-11", "2025-01-18", "2025-01-25"
NAME = f"t-a/{DAY}-t-a"
LEVELS = [0.25, 0.5, 0.75]
CASES = {}


def ids(required=None, optional=None):
    return {"required": required, "optional": optional}


def output(required=None, optional=None, *, is_required=True, type="double", **bounds):
    return {
        "output_type_id": ids(required, optional),
        "is_required": is_required,
        "value": {"type": type} | bounds,
    }


def samples(compound=("reference_date", "target", "location"), fewest=2, most=3, **parameters):
    own = {"type": "integer", "min_samples_per_task": fewest, "max_samples_per_task": most} | parameters
    own |= {"compound_taskid_set": list(compound)} if compound else {}
    return {"output_type_id_params": own, "is_required": False, "value": {"type": "double"}}


def model_task(outputs=None, of="hosp", **columns):
    usual = {
        "reference_date": ids(None, [DAY, NEXT]),
        "target": ids(None, [of]),
        "horizon": ids(None, [0, 1]),
        "location": ids(None, ["US", "01"]),
    }
    about = {"target_id": of, "target_name": of, "target_units": "count", "target_keys": {"target": of}}
    about |= {"target_type": "continuous", "is_step_ahead": True, "time_unit": "week"}
    outputs = outputs or {"quantile": output(LEVELS, minimum=0)}
    return {"task_ids": usual | columns, "output_type": outputs, "target_metadata": [about]}


def config(*tasks, version=6, in_round=None, **top):
    """tasks.json, with the output types spelled as that version of the schema has them."""
    tasks = json.loads(json.dumps(tasks or [model_task()]))
    for kind, own in (item for task in tasks for item in task["output_type"].items()):
        if version >= 4:
            own.get("output_type_id", {}).pop("optional", None)
            continue
        is_required = own.pop("is_required")
        if "output_type_id_params" in own:
            own["output_type_id_params"]["is_required"] = is_required
        elif kind in ("mean", "median"):
            own["output_type_id"] = ids(["NA"]) if is_required else ids(None, ["NA"])
        elif not is_required:
            own["output_type_id"] = ids(
                None, [v for part in own["output_type_id"].values() for v in part or ()]
            )
    due = {"relative_to": "reference_date", "start": -6, "end": -3}
    entry = {"round_id_from_variable": True, "round_id": "reference_date", "submissions_due": due}
    number = {2: "2.0.0", 3: "3.0.1"}.get(version, f"{version}.0.0")
    return {
        "schema_version": f"https://raw.githubusercontent.com/hubverse-org/schemas/main/v{number}/tasks-schema.json",
        "rounds": [entry | {"model_tasks": tasks} | (in_round or {})],
    } | top


def rows(kind="quantile", values=None, *, target="hosp", horizons=(0, 1), locations=("US", "01"), day=DAY):
    values = values or dict(zip(LEVELS, [1, 2, 3], strict=True))
    every = itertools.product(horizons, locations, values.items())
    return pd.DataFrame(
        [(day, target, horizon, location, kind, *item) for horizon, location, item in every],
        columns=["reference_date", "target", "horizon", "location", "output_type", "output_type_id", "value"],
        dtype=object,
    )


def draws(count=2, name="{location}{draw}", **tasks):
    table = rows("sample", {draw: draw for draw in range(1, count + 1)}, **tasks)
    spelled = [name.format(draw=row["value"], **row) for row in table.to_dict("records")]
    return table.assign(output_type_id=[text.replace("US", "9").lstrip("0") for text in spelled])


def csv(table, **options):
    return table.to_csv(index=False, **{"lineterminator": "\n", "na_rep": "NA"} | options).encode()


def typed(table, **types):
    usual = {"reference_date": pa.date32(), "horizon": pa.int32()}
    usual |= {"output_type_id": pa.float64(), "value": pa.float64()}
    texts = {
        name: pa.array([None if v is None else str(v) for v in own], pa.string())
        for name, own in table.items()
    }
    return pa.table({name: own.cast((usual | types).get(name, pa.string())) for name, own in texts.items()})


def stored(table, write=pyarrow.parquet.write_table):
    write(table, buffer := io.BytesIO())
    return buffer.getvalue()


def case(name, content=None, tasks=None, *, file=None, others=None):
    content = rows() if content is None else content
    if isinstance(content, pa.Table):
        content, file = stored(content), file or f"{NAME}.parquet"
    content = csv(content) if isinstance(content, pd.DataFrame) else content
    assert name not in CASES
    CASES[name] = tasks or config(), file or f"{NAME}.csv", content, others or {}


def write_case(name, hub):
    """Write the hub, and return the file to check."""
    tasks, file, content, others = CASES[name]
    admin = {"schema_version": tasks["schema_version"].replace("tasks-", "admin-"), "name": "Case"}
    admin |= {"file_format": ["csv", "parquet", "arrow"], "timezone": "US/Eastern"}
    place = file if file.startswith("model-metadata/") else f"model-output/{file}"
    files = {
        "hub-config/tasks.json": json.dumps(tasks),
        "hub-config/admin.json": json.dumps(admin),
        "model-metadata/t-a.yml": "designated_model: true\n",
        place: content,
    }
    for path, own in (files | others).items():
        (hub / path).parent.mkdir(parents=True, exist_ok=True)
        if own is not None:
            (hub / path).write_bytes(own.encode() if isinstance(own, str) else own)
    return hub / place


def changed(table, row, **cells):
    table = table.reset_index(drop=True)
    table.loc[row, list(cells)] = list(cells.values())
    return table


GOOD, TEXT = rows(), csv(rows())


def _names():
    case("sound")
    for name, file in {
        "space": f"t-a/{DAY} -t-a.csv",
        "three parts": f"t-a/{DAY}-t-a-b.csv",
        "one part": f"t-a/{DAY}-ta.csv",
        "dot": f"t-a/{DAY}-t-a.v2.csv",
        "underscore after the date": f"t-a/{DAY}_t-a.csv",
        "other folder": f"t-b/{DAY}-t-a.csv",
        "no folder": f"{DAY}-t-a.csv",
        "folder below": f"t-a/old/{DAY}-t-a.csv",
        "folder above": f"old/t-a/{DAY}-t-a.csv",
        "unknown round": f"t-a/{LAST}-t-a.csv",
        "other round": f"t-a/{NEXT}-t-a.csv",
        "capital suffix": f"{NAME}.CSV",
        "txt": f"{NAME}.txt",
        "compression before csv": f"{NAME}.gz.csv",
        "csv called parquet": f"{NAME}.parquet",
        "csv called arrow": f"{NAME}.arrow",
        "no metadata": f"t-b/{DAY}-t-b.csv",
    }.items():
        case(f"name: {name}", file=file)
    for model in ("t_1-a_2", "t-a+b", "t-é", "1-2"):
        case(
            f"name: {model}",
            file=f"{model}/{DAY}-{model}.csv",
            others={f"model-metadata/{model}.yml": "a: 1"},
        )
    case("name: yaml", others={"model-metadata/t-a.yml": None, "model-metadata/t-a.yaml": "a: 1"})
    case("name: yaml and yml", others={"model-metadata/t-a.yaml": "a: 1"})
    for prefix in ("gzip", "snappy", "zstd", "zip"):
        case(f"name: {prefix}.parquet", typed(GOOD), file=f"{NAME}.{prefix}.parquet")
    case("name: parquet called csv", stored(typed(GOOD)))
    case("name: format of the round", tasks=config(in_round={"file_format": ["parquet"]}))
    case("name: second file", others={f"model-output/{NAME}.parquet": stored(typed(GOOD))})
    case("name: second file, no table", others={f"model-output/{NAME}.txt": "notes"})
    case("name: second file, other name", others={f"model-output/t-a/{DAY}-t-b.csv": TEXT})
    case("name: second file, misnamed", others={f"model-output/t-a/old {DAY}.csv": TEXT})
    case("name: second file, below", others={f"model-output/t-a/old/{DAY}-t-a.csv": TEXT})
    named = config(in_round={"round_id_from_variable": False, "round_id": "round_1"})
    case("named round", tasks=named, file="t-a/round_1-t-a.csv")
    case("named round, two dates", pd.concat([GOOD, rows(day=NEXT)]), named, file="t-a/round_1-t-a.csv")
    case("named round, dated file", tasks=named)


def _text():
    case("csv: quoted", csv(GOOD, quoting=1))
    case("csv: byte-order mark", b"\xef\xbb\xbf" + TEXT)
    case("csv: CRLF", csv(GOOD, lineterminator="\r\n"))
    case("csv: CR", csv(GOOD, lineterminator="\r"))
    case("csv: semicolons", csv(GOOD, sep=";"))
    case("csv: UTF-16", TEXT.decode().encode("utf-16"))
    case("csv: blank lines", b"\n" + TEXT.replace(b"3\n", b"3\n\n"))
    case("csv: row of commas", TEXT + b",,,,,,\n")
    case("csv: short row", TEXT + b"a,b\n")
    case("csv: title", b"Forecasts\n" + TEXT)
    case("csv: spaces in the header", TEXT.replace(b",target", b", target"))
    case("csv: empty", b"")
    case("csv: header alone", GOOD[:0])
    case("csv: header alone, rows required", GOOD[:0], config(_all_required()))
    case("columns: another order", GOOD.iloc[:, ::-1])
    case("columns: extra", GOOD.assign(model_id="t-a"))
    case("columns: lacking", GOOD.drop(columns="target"))
    case("columns: no round", GOOD.drop(columns="reference_date"))
    case("columns: twice", pd.concat([GOOD, GOOD[["location"]]], axis=1))
    case("columns: capital", GOOD.rename(columns={"value": "Value"}))
    case("rows: two rounds", pd.concat([GOOD, rows(day=NEXT)]))
    case("rows: repeated", pd.concat([GOOD, GOOD[:1]]))
    case("rows: shuffled", GOOD.iloc[::-1])
    spellings = {
        "horizon": (1, ["1.0", "01", "+1", " 1", "1 ", "1e0", "0x1", "2", "NA"]),
        "location": ("01", ["1", " 01", "'01", "", "FR"]),
        "target": ("hosp", ["Hosp", "hosp "]),
        "reference_date": (DAY, ["2025-1-11", "01/11/2025", f"{DAY} 00:00:00", f" {DAY}", "NA"]),
        "output_type": ("quantile", ["Quantile", "NA"]),
        "output_type_id": (0.5, ["0.50", ".5", "5e-1", " 0.5", "0.5000000000000001", "0.50000000001", "NA"]),
        "value": (
            3,
            ["3.0", " 3", "3 ", "+3", "3e0", "3,0", "0x3", "Inf", "inf", "NaN", "NA", "", "1e300", "3d0"],
        ),
    }
    for column, (old, texts) in spellings.items():
        for text in texts:
            case(f"spelling: {column} {text!r}", GOOD.replace({column: {old: text}}))
    as_text = config(output_type_id_datatype="character")
    for text in ("0.5", "0.50", ".5", "5e-1", " 0.5", "0.5000000000000001"):
        case(f"spelling: text id {text!r}", GOOD.replace({"output_type_id": {0.5: text}}), as_text)
    for stated, listed in itertools.product(
        ("auto", "character"), ([0.0001, 1.0, 100000.0], [1, 20, 100000])
    ):
        tasks = config(model_task({"cdf": output(listed)}), output_type_id_datatype=stated)
        for texts in (
            ["0.0001", "1", "100000"],
            ["1e-04", "1", "1e+05"],
            ["1e-04", "1.0", "1e+05"],
            ["1", "20", "100000"],
            ["1", "20", "1e+05"],
        ):
            if (texts[1] == "20") == (listed[1] == 20):
                table = rows("cdf", dict(zip(texts, [0.1, 0.2, 0.3], strict=True)))
                case(f"spelling: {stated} thresholds {' '.join(texts)}", table, tasks)
    namibia = config(model_task(location=ids(None, ["US", "NA"])))
    case("spelling: the place NA", GOOD.replace("01", "NA"), namibia)
    case("spelling: the place NA, quoted", csv(GOOD.replace("01", "NA"), quoting=1), namibia)
    shares = config(model_task(location=ids(None, [0.5, 2]), age=ids(None, [True, False])))
    for place, flag in (("2", "TRUE"), ("2.0", "TRUE"), ("2", "true"), ("2", "1")):
        case(
            f"spelling: number {place}, flag {flag}", rows(locations=["0.5", place]).assign(age=flag), shares
        )
    peak = config(model_task(), model_task(of="peak", horizon=ids()))
    for text in ("NA", "", "0", "null", "NaN"):
        case(f"spelling: no horizon {text!r}", pd.concat([GOOD, rows(target="peak", horizons=[text])]), peak)
    for version, text in itertools.product((3, 6), ("NA", "", "0.5", "None", "NaN")):
        tasks = config(model_task({"quantile": output(LEVELS), "mean": output()}), version=version)
        case(f"spelling: v{version} mean's id {text!r}", pd.concat([GOOD, rows("mean", {text: 2})]), tasks)


def _types():
    case("parquet", typed(GOOD))
    case("arrow", stored(typed(GOOD), pyarrow.feather.write_feather), file=f"{NAME}.arrow")
    case("parquet: cut short", stored(typed(GOOD))[:-9], file=f"{NAME}.parquet")
    others = {
        "horizon": [pa.int64(), pa.int8(), pa.uint32(), pa.float64(), pa.string()],
        "reference_date": [pa.string(), pa.timestamp("us")],
        "location": [pa.large_string(), pa.dictionary(pa.int32(), pa.string())],
        "output_type_id": [pa.string(), pa.float32()],
        "value": [pa.int32(), pa.int64(), pa.float32(), pa.string(), pa.decimal128(9, 2)],
    }
    for column, kind in ((column, kind) for column, kinds in others.items() for kind in kinds):
        case(f"parquet: {column} {kind}", typed(GOOD, **{column: kind}))
    feather = stored(typed(GOOD, reference_date=pa.string()), pyarrow.feather.write_feather)
    case("arrow: reference_date string", feather, file=f"{NAME}.arrow")
    tenths = config(model_task({"quantile": output([0.1, 0.9])}))
    case(
        "parquet: tenths as floats", typed(rows(values={0.1: 1, 0.9: 2}), output_type_id=pa.float32()), tenths
    )
    case("parquet: tenths off by a bit", typed(rows(values={0.10000000000000002: 1, 0.9: 2})), tenths)
    whole = config(model_task({"quantile": output(LEVELS, type="integer")}))
    mixed = config(
        model_task({"quantile": output(LEVELS, type="integer"), "mean": output(is_required=False)})
    )
    for (name, tasks), kind in itertools.product(
        {"whole": whole, "mixed": mixed}.items(), ("int32", "double")
    ):
        case(f"parquet: {name} values as {kind}", typed(GOOD, value=kind), tasks)
    for (name, tasks), text in itertools.product(
        {"whole": whole, "mixed": mixed}.items(), ("3", "3.0", "3.5", "3e1", "3.00000001", "3000000000")
    ):
        case(f"values: {name} {text}", GOOD.replace({"value": {3: text}}), tasks)
    means, table = config(model_task({"mean": output()})), rows("mean", {None: 2})
    case("csv: means alone", table, means)
    for kind in ("string", "double", "bool", "int32"):
        case(f"parquet: means' id {kind}", typed(table, output_type_id=kind), means)
    case("parquet: means' id 'NA'", typed(rows("mean", {"NA": 2}), output_type_id="string"), means)
    nothing = typed(table).set_column(5, "output_type_id", pa.nulls(len(table)))
    case("parquet: means' id null", nothing, means)
    old_means = config(model_task({"mean": output()}), version=3)
    for kind in ("string", "double", "bool"):
        case(f"parquet: v3 means' id {kind}", typed(table, output_type_id=kind), old_means)
    unused = config(model_task(age=ids()))
    case("csv: unused column", GOOD.assign(age=None), unused)
    for kind in ("string", "bool"):
        case(f"parquet: unused column {kind}", typed(GOOD.assign(age=None), age=kind), unused)
    weeks = config(model_task({"pmf": output([DAY, NEXT])}))
    for kind in ("string", "date32"):
        case(
            f"parquet: weeks as {kind}", typed(rows("pmf", {DAY: 0.5, NEXT: 0.5}), output_type_id=kind), weeks
        )
    for kind in ("string", "int32", "double"):
        case(
            f"parquet: sample ids {kind}",
            typed(draws(), output_type_id=kind),
            config(model_task({"sample": samples()})),
        )


def _values():
    case("values: below the minimum", changed(GOOD, 0, value=-1e-9))
    case("values: above the maximum", tasks=config(model_task({"quantile": output(LEVELS, maximum=2.5)})))
    case("values: at the maximum", tasks=config(model_task({"quantile": output(LEVELS, maximum=3)})))
    case("values: all missing", GOOD.assign(value=None))
    for value in (1, 1 - 1e-12, 0.5):
        case(f"values: median {value}", changed(GOOD, 1, value=value))
    case("values: missing between falling", changed(changed(GOOD, 1, value=None), 2, value=0))
    backwards = config(model_task({"quantile": output(LEVELS[::-1])}))
    case("values: levels listed backwards", tasks=backwards)
    split = config(model_task({"quantile": output([0.5], [0.25, 0.75])}), version=3)
    case("values: optional levels", tasks=split)
    case("values: optional levels crossing", changed(GOOD, 0, value=2.5), split)
    for order in (["a", "b", "c"], ["c", "b", "a"], ["1", "2", "10"]):
        table = rows("cdf", dict(zip(sorted(order), [0.1, 0.2, 0.3], strict=True)))
        case(f"values: cdf over {' '.join(order)}", table, config(model_task({"cdf": output(order)})))
    case("values: cdf above 1", rows("cdf", {1: 0.5, 2: 1.5}), config(model_task({"cdf": output([1, 2])})))
    trend = config(model_task({"pmf": output(["down", "up"])}))
    for excess in (1e-9, 1.4e-8, 1.6e-8, -1.6e-8, 1e-6, 0.1):
        case(f"values: sum off by {excess}", rows("pmf", {"down": 0.5, "up": 0.5 + excess}), trend)
    halves = rows("pmf", {"down": 0.5, "up": 0.5})
    case("values: one sum off by 2e-08", changed(halves, 0, value=0.5 + 2e-8), trend)
    case("values: missing probability", changed(halves, 0, value=None), trend)
    case("values: negative probability", rows("pmf", {"down": -0.5, "up": 1.5}), trend)


def _samples():
    paths = config(model_task({"sample": samples()}))
    for count, name in itertools.product(
        (1, 2, 4), ("{location}{draw}", "{draw}", "{location}{horizon}{draw}", "{horizon}{draw}")
    ):
        case(f"samples: {count} named {name}", draws(count, name), paths)
    uneven = pd.concat([draws(2, locations=["US"]), draws(3, locations=["01"])])
    case("samples: more in one place", uneven, paths)
    case("samples: a draw lacks a horizon", draws()[1:], paths)
    case("samples: a place lacks a horizon", draws()[2:], paths)
    case("samples: one horizon", draws(horizons=[1]), paths)
    case("samples: one place", draws(locations=["US"]), paths)
    case("samples: one task", draws(horizons=[1], locations=["US"]), paths)
    case("samples: joint, a place lacks a horizon", draws(name="{draw}")[2:], paths)
    case("samples: joint, a draw lacks a task", draws(name="{draw}")[1:], paths)
    both = pd.concat([draws(1, "7"), draws(2)])
    case("samples: some joint and some not", both, paths)
    case("samples: named in words", draws(name="s{location}{draw}"), paths)
    case("samples: no name", changed(draws(), [0, 4], output_type_id=None), paths)
    case("samples: repeated", pd.concat([draws(), draws()[:1]]), paths)
    short = config(model_task({"sample": samples(type="character", max_length=3)}))
    case("samples: long names", draws(name="draw{location}{draw}"), short)
    beside = config(model_task({"quantile": output(LEVELS), "sample": samples()}))
    for name in ("{location}{draw}", "s{location}{draw}", "{location}.{draw}"):
        case(f"samples: beside quantiles, named {name}", pd.concat([GOOD, draws(name=name)]), beside)
    for compound in (
        None,
        ["reference_date"],
        ["reference_date", "horizon"],
        ["location"],
        ["reference_date", "target", "horizon", "location"],
    ):
        for name in ("{location}{draw}", "{draw}", "{location}{horizon}{draw}"):
            tasks = config(model_task({"sample": samples(compound)}))
            case(f"samples: {name} for {' '.join(compound or ['nothing'])}", draws(name=name), tasks)
    two = config(model_task({"sample": samples()}), model_task({"sample": samples()}, "deaths"))
    case("samples: names shared by targets", pd.concat([draws(), draws(target="deaths")]), two)
    deaths = draws(3, "5{location}{draw}", target="deaths")
    case("samples: names apart by target", pd.concat([draws(), deaths]), two)
    listed = config(model_task({"sample": output([1, 2])}), version=2)
    case("samples: v2", draws(name="{draw}"), listed)
    case("samples: v2, other names", draws(), listed)


def _all_required():
    return model_task(target=ids(["hosp"]), horizon=ids([0, 1]), location=ids(["US"], ["01"]))


def _with_ends(table, days=7):
    start = datetime.date.fromisoformat(DAY)
    return table.assign(target_end_date=[str(start + datetime.timedelta(days * h)) for h in table["horizon"]])


def _derived():
    ended, ends = _with_ends(GOOD), ids(None, [DAY, NEXT, LAST])
    for derived, horizon in itertools.product((None, ["target_end_date"]), (ids(None, [0, 1]), ids([0, 1]))):
        tasks = config(model_task(target_end_date=ends, horizon=horizon), derived_task_ids=derived)
        kind = "required" if horizon["required"] else "optional"
        name = f"{'derived' if derived else 'free'} end, {kind} horizons"
        case(name, ended, tasks)
        case(f"{name}: a week late", ended.replace({"target_end_date": {DAY: NEXT, NEXT: LAST}}), tasks)
        case(f"{name}: not listed", ended.replace({"target_end_date": {NEXT: "2025-02-01"}}), tasks)
        case(f"{name}: one row differs", changed(ended, 0, target_end_date=LAST), tasks)
        case(f"{name}: missing", ended.assign(target_end_date=None), tasks)
        case(f"{name}: twice", pd.concat([ended, ended.assign(target_end_date=LAST)]), tasks)
    in_round = config(
        model_task(target_end_date=ends, horizon=ids([0, 1])),
        in_round={"derived_task_ids": ["target_end_date"]},
    )
    case("derived in the round", ended, in_round)
    for derived in (None, ["target_end_date"]):
        tasks = config(model_task({"sample": samples()}, target_end_date=ends), derived_task_ids=derived)
        case(f"samples: end derived {derived}", _with_ends(draws()), tasks)
        compound = ["reference_date", "target", "location", "horizon"]
        tasks = config(
            model_task({"sample": samples(compound)}, target_end_date=ends), derived_task_ids=derived
        )
        case(
            f"samples: by horizon, end derived {derived}",
            _with_ends(draws(name="{location}{horizon}{draw}")),
            tasks,
        )


def _optional_checks():
    def listed(function, caller="validate_model_data", section="default", **arguments):
        lines = [f"{section}:", f" {caller}:", "  own:", f"   fn: {function}", "   pkg: hubValidations"]
        lines += ["   args:", *(f"    {name}: {value}" for name, value in arguments.items())] * bool(
            arguments
        )
        return "\n".join(lines) + "\n"

    ended, file = _with_ends(GOOD), "hub-config/validations.yml"
    tasks = config(model_task(target_end_date=ids(None, [DAY, "2025-01-12", NEXT, LAST, "2025-02-11"])))
    dates = {"t0_colname": "reference_date", "t1_colname": "target_end_date"}
    weekly = listed("opt_check_tbl_horizon_timediff", **dates)
    for days in (1, 7, 14, 31):
        case(f"horizon of {days} days, weeks expected", _with_ends(GOOD, days), tasks, others={file: weekly})
    for days, step in ((14, "weeks(2)"), (7, "weeks(2)"), (1, "days()"), (31, "period(1, 'month')")):
        text = listed("opt_check_tbl_horizon_timediff", **dates, timediff=f"!expr lubridate::{step}")
        case(f"horizon of {days} days, {step} expected", _with_ends(GOOD, days), tasks, others={file: text})
    for day in (DAY, NEXT):
        text = weekly + listed(
            "opt_check_tbl_horizon_timediff", section=day, **dates, timediff="!expr lubridate::weeks(2)"
        )
        case(f"horizon of 7 days, 14 expected at {day}", ended, tasks, others={file: text})
    for days in (7, 14):
        table = _with_ends(rows(horizons=[1]), days)
        case(
            f"lead of {days} days", table, tasks, others={file: listed("opt_check_tbl_col_timediff", **dates)}
        )
    for people, targets in itertools.product((2, 3, 4), (None, "hosp", "deaths")):
        chosen = {"targets": f"!expr list(target = '{targets}')"} if targets else {}
        others = {file: listed("opt_check_tbl_counts_lt_popn", **chosen)}
        others["auxiliary-data/locations.csv"] = f"location,population\nUS,100\n01,{people}\n"
        case(
            f"population {people} for {targets}",
            tasks=config(model_task(), model_task(of="deaths")),
            others=others,
        )
    others = {file: listed("opt_check_tbl_counts_lt_popn")}
    case("population without a file", others=others)
    case(
        "population without a place",
        others=others | {"auxiliary-data/locations.csv": "location,population\nUS,9\n"},
    )
    others = {
        file: listed(
            "opt_check_tbl_counts_lt_popn",
            popn_file_path="p.csv",
            popn_col="people",
            targets="{target: hosp}",
        )
    }
    case("population in another file", others=others | {"p.csv": "location,people\nUS,2\n01,9\n"})

    properties = {"team_abbr": {"type": "string", "maxLength": 3}, "model_abbr": {"type": "string"}}
    properties |= {"designated_model": {"type": "boolean"}, "model_id": {"type": "string"}}
    properties |= {"version": {"type": "string"}, "people": {"type": "array"}, "email": {"format": "email"}}
    properties |= {"note": {"type": ["string", "null"]}, "site": {"format": "uri"}}
    schema = {"$schema": "http://json-schema.org/draft-07/schema", "type": "object", "properties": properties}
    schema |= {"required": ["designated_model"], "additionalProperties": False}
    others = {"hub-config/model-metadata-schema.json": json.dumps(schema)}
    sound, own = "team_abbr: t\nmodel_abbr: a\ndesignated_model: true\n", "model-metadata/t-a.yml"
    for name, text in {
        "sound": sound,
        "by model_id": "model_id: t-a\ndesignated_model: true\n",
        "no name": "designated_model: true\n",
        "other name": sound.replace(": a", ": b"),
        "other model_id": f"{sound}model_id: t-b\n",
        "lacking": sound.replace("designated_model: true\n", ""),
        "extra": f"{sound}colour: red\n",
        "yes": sound.replace("true", "yes"),
        "y": sound.replace("true", "y"),
        "quoted flag": sound.replace("true", '"true"'),
        "number for text": f"{sound}version: 1.0\n",
        "date for text": f"{sound}version: 2025-01-11\n",
        "nothing for text": f"{sound}version:\n",
        "list of one for text": f"{sound}version: [a]\n",
        "list of one": f"{sound}people: [a]\n",
        "list of two": f"{sound}people: [a, b]\n",
        "list of one table": f"{sound}people: [{{name: a}}]\n",
        "address": f"{sound}email: a@example.org\n",
        "no address": f"{sound}email: nobody\n",
        "nothing for nothing": f"{sound}note:\n",
        "no people": f"{sound}people: []\n",
        "site": f"{sound}site: https://example.org/a\n",
        "no site": f"{sound}site: example.org\n",
        "exponent for text": f"{sound}version: 1e3\n",
        "field twice": f"{sound}team_abbr: t\n",
        "not YAML": "a: [",
    }.items():
        case(f"metadata: {name}", text, file=own, others=others)
    case("metadata: no schema", sound, file=own)
    for most in (1, 2):
        text = listed("opt_check_metadata_team_max_model_n", "validate_model_metadata", n_max=most)
        case(
            f"metadata: two models of {most}",
            sound,
            file=own,
            others=others | {file: text, "model-metadata/t-b.yml": sound},
        )


def _required(count):
    """Random rules of what is required, each with a full submission from which random parts are taken."""
    for seed in range(count):
        pick = random.Random(seed)
        version = pick.choice([2, 3, 3, 4, 5, 6])

        def split(values, pick=pick):
            cut = pick.randint(0, len(values))
            return ids(values[:cut] or None, values[cut:] or None)

        tasks, tables = [], []
        for target in ["hosp", "deaths"][: pick.choice([1, 1, 2])]:
            levels = split(LEVELS) if version < 4 else ids(LEVELS)
            outputs = {"quantile": output(*levels.values(), is_required=pick.random() < 0.7)}
            horizons = [None] if target == "deaths" and pick.random() < 0.5 else [0, 1]
            where = {"target": target, "horizons": horizons}
            tables.append(rows(**where))
            if pick.random() < 0.6:
                outputs["mean"] = output(is_required=pick.random() < 0.3)
                tables.append(rows("mean", {None: 2}, **where))
            if version > 2 and target == "hosp" and pick.random() < 0.3:
                outputs["sample"] = samples() | {"is_required": pick.random() < 0.5}
                tables.append(draws(**where))
            columns = {"target": split([target]), "location": split(["US", "01"])}
            tasks.append(
                model_task(outputs, target, **columns, horizon=split([0, 1]) if horizons[1:] else ids())
            )
        table = pd.concat(tables, ignore_index=True)
        for _ in range(pick.randint(1, 3)):
            columns = pick.sample(
                ["target", "horizon", "location", "output_type", "output_type_id"], pick.randint(1, 3)
            )
            texts = table[columns].map(str)
            kept = (texts != texts.iloc[pick.randrange(len(table))]).any(axis=1)
            table = table[kept] if kept.any() else table
        case(f"required {seed}", table, config(*tasks, version=version))


def _joint(count):
    """Samples that are joint over random columns, for a random rule, from which random parts are taken."""
    for seed in range(count):
        pick = random.Random(seed)
        compound = ["reference_date", *pick.sample(["target", "horizon", "location"], pick.randint(0, 3))]
        rule = {"sample": samples(compound if pick.random() < 0.8 else None, fewest=pick.randint(1, 2))}
        tasks, tables = [], []
        for start, target in enumerate(["hosp", "deaths"][: pick.choice([1, 1, 2])], 1):
            tasks.append(model_task(rule, target))
            name = "".join(f"{{{own}}}" for own in ("location", "horizon") if pick.random() < 0.4)
            tables.append(draws(pick.choice([2, 2, 2, 3]), f"{start}{name}{{draw}}", target=target))
        table = pd.concat(tables, ignore_index=True)
        for _ in range(pick.randint(0, 2)):
            texts = table[pick.sample(["horizon", "location", "value"], pick.randint(1, 2))]
            kept = (texts != texts.iloc[pick.randrange(len(table))]).any(axis=1)
            table = table[kept] if kept.any() else table
        case(f"joint {seed}", table, config(*tasks))


def _across_model_tasks():
    """What a model task requires when the file has nothing for it."""
    means = rows("mean", {None: 2}, horizons=[0], locations=["US"])
    for version, horizon, kind, is_required in itertools.product(
        (3, 6), ([0], None), ("quantile", "mean"), (True, False)
    ):
        outputs = {kind: output(LEVELS if kind == "quantile" else None, is_required=is_required)}
        other = model_task(outputs, "peak", target=ids(["peak"]), horizon=ids(horizon), location=ids(["US"]))
        tasks = config(model_task({"quantile": output(LEVELS), "mean": output()}), other, version=version)
        name = f"absent: v{version} {'required' if is_required else 'optional'} {kind}, horizon {horizon}"
        case(name, pd.concat([rows(horizons=[0], locations=["US"]), means]), tasks)
    ends = ids(None, [DAY, NEXT, LAST])
    peak = model_task(of="peak", horizon=ids(), target_end_date=ids())
    tasks = config(model_task(target_end_date=ends), peak, derived_task_ids=["target_end_date"])
    both = pd.concat([_with_ends(GOOD), rows(target="peak", horizons=[None])])
    case("derived: none for a peak", both, tasks)
    case("derived: none at all", both.assign(target_end_date=None), tasks)
    case("derived: crossing across ends", changed(both, 0, target_end_date=LAST, value=9), tasks)
    trend = model_task({"pmf": output(["down", "up"])}, target_end_date=ends)
    halves = _with_ends(rows("pmf", {"down": 0.5, "up": 0.5}))
    tasks = config(trend, derived_task_ids=["target_end_date"])
    case("derived: a sum across ends", changed(halves, 0, target_end_date=LAST), tasks)
    case("derived: sums twice", pd.concat([halves, halves.assign(target_end_date=LAST)]), tasks)
    case(
        "values: sums off by 2e-08 and 1e-12",
        changed(changed(halves, 0, value=0.5 + 2e-8), 2, value=0.5 + 1e-12),
        tasks,
    )


_joint(50)
_across_model_tasks()
for _add in (_names, _text, _types, _values, _samples, _derived, _optional_checks):
    _add()
_required(120)
