"""Input past each limit, tried with 2 GB of memory. It prints each refusal."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import densitystack as ds


def main(folder):
    scores = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=["a", "b", "x"])
    many_models = pd.DataFrame({"model_id": np.arange(2001).astype(str), "output_type": "mean", "value": 1.0})
    many_levels = pd.DataFrame(
        {"model_id": "a", "output_type": "quantile", "output_type_id": np.linspace(0, 1, 2001), "value": 1.0}
    )
    one = many_levels.iloc[[500, 1000, 1500]]
    (folder / "bomb.csv.gz").write_bytes(gzip.compress(b"0" * 2**24) * 300)
    (folder / "wide.csv").write_text(",".join(f"c{n}" for n in range(10_001)) + "\n" + "1," * 10_000 + "1\n")
    with (folder / "fit.json").open("wb") as sparse:
        sparse.truncate(2**33)

    cases = {
        "models": lambda: ds.read_forecasts(many_models),
        "levels": lambda: ds.read_forecasts(many_levels),
        "columns": lambda: ds.read_forecasts(folder / "wide.csv"),
        "decompressed": lambda: ds.read_forecasts(folder / "bomb.csv.gz"),
        "bytes in a saved fit": lambda: ds.load_fit(folder / "fit.json"),
        "characters in a formula": lambda: ds.fit_stack("a + b ~ x" + " + x" * 10**6, scores),
        "spline basis": lambda: ds.fit_stack("a + b ~ s(x, k=1000000000)", scores),
        "grid points": lambda: ds.xgbstack(
            "a + b ~ x", scores, cv_params=dict.fromkeys(["eta", "gamma", "alpha"], np.linspace(0.1, 1, 999))
        ),
        "lines has too many": lambda: ds.combine_forecasts(one, "vertical", lines=10**10),
        "cells in one array": lambda: ds.QuantileDistribution([0.25, 0.75], [[0, 1]]).rvs(10**12),
        "resamples": lambda: ds.tail_calibration(norm(), scores["a"], threshold=0, resamples=10**10),
        "thresholds": lambda: ds.tail_calibration(norm(), scores["a"], threshold=np.arange(10**6)),
    }

    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30, 2 * 2**30))
    for named, case in cases.items():
        try:
            case()
        except ds.InputError as error:
            assert named in str(error) and "limit" in str(error), error
            print(error)
        else:
            sys.exit(f"Not refused: {named}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
