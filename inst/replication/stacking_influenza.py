"""Mean log density of stacking on held-out influenza seasons.

Four models' scores for 11 regions and 7 targets, floored at -10. Each of the seven seasons is predicted from
the other six, and all tuning happens inside those six. Give words to run only the rows that contain them.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from densitystack import StackFit, density_stack, fit_stack

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from measure import data_folder

MODELS = ["kde", "kcde", "sarima1", "sarima2"]
SCORES = [f"{model}_log_score" for model in MODELS]
BASE = "s(season_week) + re(region)"
CONFIDENCE = [f"{model}_log_confidence" for model in MODELS]
COVARIATES = " + ".join([*CONFIDENCE, "log_wili"])

Fitter = Callable[[pd.DataFrame], StackFit]


def formula(terms: str) -> str:
    return f"{' + '.join(SCORES)} ~ {terms}"


def tuned(terms: str, learner: str = "spline") -> Fitter:
    return partial(fit_stack, formula(terms), groups="season", learner=learner)


ROWS: dict[str, tuple[list[str], Fitter]] = {
    "constant, for each region and target": (["region", "target"], partial(fit_stack, formula("1"), ridge=0)),
    "density_stack, df=5, for each region and target": (
        ["region", "target"],
        partial(density_stack, formula("season_week"), df=5, tol=1e-3),
    ),
    "fit_stack, week and region": (["target"], tuned(BASE)),
    "fit_stack, plus lines in confidence and wILI": (["target"], tuned(f"{BASE} + {COVARIATES}")),
    "boosting, on the same columns": (
        ["target"],
        tuned(f"season_week + region + {COVARIATES}", "boost"),
    ),
}


def load() -> pd.DataFrame:
    data = pd.read_parquet(data_folder("flu_ili") / "log_scores.parquet")
    data[SCORES] = data[SCORES].clip(lower=-10)
    data[CONFIDENCE] = np.log(data[[f"{model}_confidence" for model in MODELS]])
    # A week with no first report takes the region's latest earlier one.
    data = data.sort_values(["year", "epiweek"], kind="stable")
    data["log_wili"] = np.log(data.groupby(["region", "target"])["wili_first_report"].ffill().fillna(1.0))
    return data


def held_out_scores(data: pd.DataFrame, by: list[str], fitter: Fitter) -> pd.Series:
    return pd.concat(
        fitter(rows[rows["season"] != season]).log_density(test)
        for _, rows in data.groupby(by)
        for season, test in rows.groupby("season")
    )


def main(words: list[str]) -> None:
    data, first = load(), None
    print(f"best single model: {data[SCORES].mean().max():.4f}")
    print(f"equal: {logsumexp(data[SCORES], axis=1, b=1 / len(SCORES)).mean():.4f}")
    for name, (by, fitter) in ROWS.items():
        if first is None or not words or any(word in name for word in words):
            start, scores = time.process_time(), held_out_scores(data, by, fitter)
            first = scores if first is None else first
            gains = (scores - first).groupby(data["season"]).mean()
            print(
                f"{name}: {scores.mean():.4f}; gain over constant {(scores - first).mean():.4f}, standard "
                f"error {gains.sem():.4f} across seasons; {time.process_time() - start:.0f} CPU s",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
