"""R objects of versions 0.1 and 0.2, as today's records.

Those versions stored every class by its fields, private ones too. Here each is read as a dict, and no class
is looked up, so nothing in this file follows a change to the package's inside.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from densitystack.core.codec import Reader, Record, to_json
from densitystack.stacking.saved_format import fit_file

Fields = dict[str, Any]

_FIT_KINDS = {
    "SplineFit": "spline",
    "BoostFit": "boost",
    "DensityStackFit": "density_stack",
    "XgbStackFit": "xgbstack",
}


class FirstReader(Reader):
    """Reads the kinds of node that only those versions wrote."""

    def _read_instance(self, module: str, name: str, node: Any, version: int = 1) -> Any:
        # Of two fields such as `values` and `_values`, the second was computed from the first.
        stored = self._read(node)
        fields = {key.strip("_"): stored.get(key.strip("_"), value) for key, value in stored.items()}
        if name in _FIT_KINDS:
            return Record(name, _fit(_FIT_KINDS[name], fields))
        return Record(name, _RESULTS[name](fields)) if name in _RESULTS else fields

    def _read_distribution(self, family: str, args: Any, kwds: Any) -> Any:
        return Record("distribution", {"family": family, "args": self._read(args), "kwds": self._read(kwds)})

    def _read_held(self, token: str, kind: str) -> Any:
        return Record("held", {"token": token, "kind": kind})

    def _read_tail_family(self, name: str) -> Any:
        return name

    def _read_extension(self, span: list[int]) -> Any:
        table = pa.ipc.open_stream(bytes(self._buffer(span))).read_all()
        table.validate(full=True)
        return table.to_pandas()["values"].array


def _fit(kind: str, fields: Fields) -> Fields:
    """A fit had the fields of its saved file, whose second version added `computed`."""
    training = fields.pop("training", None)
    return {"json": fit_file(kind, to_json(fields), 2 if "computed" in fields else 1), "training": training}


def _quantile_distribution(fields: Fields) -> Fields:
    values = fields["values"][0] if fields["single"] else fields["values"]
    return {**_only(fields, "levels", "interior", "tails", "lower"), "values": values}


def _average_distribution(fields: Fields) -> Fields:
    geometry = fields["geometry"] or {}
    points = tuple((point["x"], point["y"], point["below"]) for point in geometry.get("points", ()))
    lines = {"shear": geometry.get("shear"), "focal_points": points}
    return _only(fields, "members", "weights", "method") | lines


def _depth_panel(fields: Fields) -> Fields:
    panel, timeline = fields["panel"], fields["panel"]["timeline"]
    return {
        **_only(fields, "combined", "weights", "level", "window", "left_out"),
        "settings": fields["rule"],
        "points": panel["points"],
        "observations": _as_vintages(timeline["frame"], timeline["row_round"], timeline["dates"]),
        "lag": None,
    }


def _as_vintages(released: pd.DataFrame, rounds: Any, dates: pd.Series) -> Record:
    """Observations in which each row is known from its round, whatever rule once decided that."""
    keys = tuple(name for name in released if name not in ("observation", "category"))
    # An empty outcome in the first round leaves no round before the vintages, for a lag to decide.
    empty = released[:1].assign(observation=np.nan)
    frame = pd.concat([empty, released], ignore_index=True)
    frame["as_of"] = dates.array.take(np.append(np.zeros(len(empty), int), rounds))
    return Record("Observations", {"frame": frame, "keys": keys})


def _only(fields: Fields, *keys: str) -> Fields:
    return {key: fields[key] for key in keys}


# `dict` stands for a result whose fields are as they were.
_RESULTS: dict[str, Callable[[Fields], Fields]] = {
    "AverageDistribution": _average_distribution,
    "AverageTuning": dict,
    "BacktestResult": dict,
    "Block": dict,
    "DepthCombination": dict,
    "DepthPanel": _depth_panel,
    "Forecasts": dict,
    "HubBaseline": dict,
    "HubEnsemble": dict,
    "LorenzCurve": dict,
    "MeanDifference": dict,
    "Observations": dict,
    "PartitionedBacktest": dict,
    "PitCalibration": dict,
    "QuantileDistribution": _quantile_distribution,
    "ReliabilityDiagram": dict,
    "SmootherFit": to_json,
    "StackSummary": dict,
    "TailCalibration": dict,
    "TailTraining": dict,
}
