"""Tables 1 to 3 and Figures 11 to 14 of Yu, Taylor and Meng, "Quantile-adaptive probabilistic forecast
combining", with rows that the paper lacks: the median, and tuning that pools the locations.

Usage: radial_covid_deaths.py [FOLDER]. It prints the tables, and writes them and the figures in FOLDER.
The data, under DENSITYSTACK_DATA, is a reconstruction of the paper's: expect its ordering, not its digits.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import densitystack as ds
from densitystack.report.plots.figures import GREY, panels, styled

sys.path.insert(0, str(Path(__file__).parent.parent / "benchmarks"))
from measure import data_folder

FIRST_TEST_DATE = "2021-03-27"
LAST_TRAINING_DATE = "2021-03-20"
BASELINE = "Vertical"
PAPER = {"vertical": BASELINE, "horizontal": "Horizontal", "angular": "Angular", "radial": "Radial"}
METHODS = PAPER | {
    "median": "Median",
    "angular(by=horizon)": "Angular, pooled",
    "radial(by=horizon)": "Radial, pooled",
}
GROUPS = ["US", "High", "Medium", "Low"]
PATTERNS = ["V-H", "H-V", "H-V-H", "V-H-V", "V-H-V-H"]
METRICS = ["wis", "quantile_score", "quantile_coverage", "interval_width_50", "interval_width_95"]


def by_group(values):
    """From a row a method and a column a (group, location), the mean in each group and over all."""
    return pd.DataFrame(
        {group: values[group].mean(axis=1) for group in GROUPS} | {"All": values.mean(axis=1)}
    )


def location_means(scores, column):
    return scores.pivot_table(column, "model_id", ["group", "location"]).loc[list(METHODS.values())]


def score_table(scores):
    mqs = location_means(scores, "wis")
    mqss = 100 * (1 - np.exp(by_group(np.log(mqs / mqs.loc[BASELINE]))))
    return pd.concat({"MQS": by_group(mqs), "MQSS (%)": mqss}, axis=1)


def tables(scores):
    widths = {"IQR": "interval_width_50", "Width of 95% interval": "interval_width_95"}
    return {
        1: score_table(scores),
        2: pd.concat({horizon: score_table(part) for horizon, part in scores.groupby("horizon")}),
        3: pd.concat({name: by_group(location_means(scores, each)) for name, each in widths.items()}, axis=1),
    }


def pattern_of(skill):
    """Which average wins along the levels, as in "V-H", and its least clear win."""
    runs = skill.groupby((np.sign(skill) != np.sign(skill).shift()).cumsum())
    return "-".join("H" if total > 0 else "V" for total in runs.sum()), runs.sum().abs().min()


@styled
def figure_11(training_scores, place_names):
    """The paper shows a location of each pattern. These are the clearest ones."""
    skill = ds.quantile_skill_scores(training_scores, "vertical", by="location")
    skill = skill[skill["model_id"] == "horizontal"].pivot_table("qss", "quantile_level", "location")
    found = pd.DataFrame([pattern_of(own) for _, own in skill.items()], skill.columns, ["pattern", "clarity"])
    print(f"Locations with one of the five patterns: {found['pattern'].isin(PATTERNS).sum()} of {len(found)}")
    clearest = found.groupby("pattern")["clarity"].idxmax().reindex(PATTERNS).dropna()
    figure, [row] = panels(1, len(clearest), width=2.6, height=2.6)
    for axes, (pattern, location) in zip(row, clearest.items(), strict=True):
        axes.axhline(0, color=GREY, lw=1)
        axes.plot(skill[location], ".-")
        axes.set(title=f"{place_names[location]}: {pattern}", xlabel="quantile level")
    row[0].set_ylabel("skill of horizontal over vertical, %")
    return figure


def main(out):
    folder = data_folder() / "us_covid_deaths"
    forecasts = ds.read_forecasts(folder / "quantiles.parquet")
    observations = ds.read_observations(folder / "observed.csv")
    places = pd.read_csv(folder / "locations.csv", dtype={"location": str}).set_index("location")

    tested = ds.backtest(forecasts, observations, list(METHODS), start=FIRST_TEST_DATE, lag="0D", n_jobs=-1)
    scores = ds.score_forecasts(tested.forecasts, observations, metrics=METRICS)
    scores["model_id"] = scores["model_id"].astype(str).map(METHODS)
    out.mkdir(parents=True, exist_ok=True)
    for number, table in tables(scores.assign(group=scores["location"].map(places["group"]))).items():
        table.round(2).to_csv(out / f"table_{number}.csv")
        print(f"Table {number}\n{table.round(2).to_string()}\n")

    print(
        tested.summary("vertical", builtin=False)[["model_id", "rounds_won"]].round(2).to_string(index=False),
        end="\n\n",
    )
    chosen = tested.details.groupby(["method", "horizon"])[["relative_angle", "focal_p", "focal_y"]].median()
    print(f"Median choices\n{chosen.to_string()}\n")

    training = ds.backtest(
        forecasts, observations, ["vertical", "horizontal"], end=LAST_TRAINING_DATE
    ).forecasts
    drawn = scores[scores["model_id"].isin([*PAPER.values(), "Median"])]
    figures = {
        11: figure_11(
            ds.score_forecasts(training, observations, metrics="quantile_score"), places["location_name"]
        ),
        12: ds.plot_skill_by_location(drawn, BASELINE),
        13: ds.plot_skill_by_level(drawn, BASELINE),
        14: ds.plot_reliability(drawn),
    }
    for number, figure in figures.items():
        figure.savefig(out / f"figure_{number}.png", dpi=130)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "radial_covid_deaths"))
