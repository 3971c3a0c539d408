"""The vignette's search on the national onset data, and a tuned `fit_stack`, against densitystackr.

densitystackr is timed live where R can load it, which takes minutes. With `--recorded`, or without it, the
time recorded beside the data stands in, and that came from another machine.
"""

import json
import sys

import pandas as pd
from measure import best_time, data_folder, report

from densitystack import density_stack, fit_stack
from rbridge import legacy
from rbridge.installation import RError


def main() -> None:
    folder = data_folder() / "flu_ili" / "legacy_national_onset"
    case, data = json.loads((folder / "case.json").read_text()), pd.read_csv(folder / "data.csv")
    formula, arguments = case["formula"], {**case["arguments"], "cv_folds": "season"}
    smooth = formula.replace("season_week", "s(season_week)")
    fit = density_stack(formula, data, **arguments)
    fit_stack(smooth, data, groups="season")
    search = best_time(lambda: density_stack(formula, data, **arguments), repeats=5)
    tuned = best_time(lambda: fit_stack(smooth, data, groups="season"), repeats=5)

    seconds, how = case["cpu_seconds"], "recorded on another machine"
    if "--recorded" not in sys.argv:
        try:
            seconds, how = legacy.density_stack(formula, data, **arguments).seconds, "live"
        except RError as error:
            print(error)
    report(f"densitystackr's search, CPU s ({how})", seconds)
    report("density_stack, CPU s", search)
    report("fit_stack, CPU s", tuned)
    report("density_stack, times faster", seconds / search, at_least=300)
    report("fit_stack, times faster", seconds / tuned, at_least=100)
    weights = fit.weights(pd.read_csv(folder / "newdata.csv")) - pd.read_csv(folder / "weights.csv")
    fold_sums = fit.cv_results - pd.read_csv(folder / "cv_results.csv")
    report("largest difference from its recorded weights", weights.abs().max().max(), at_most=1e-6)
    report("largest difference from its recorded fold sums", fold_sums.abs().max().max(), at_most=1e-4)


if __name__ == "__main__":
    main()
