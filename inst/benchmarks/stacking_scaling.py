"""How `fit_stack` scales with rows: 10 models and 3 smooths, at a fixed ridge and smoothness."""

import numpy as np
import pandas as pd
from measure import best_time, peak_megabytes, report

from densitystack import fit_stack

MODELS = [f"m{number}" for number in range(10)]
FORMULA = f"{' + '.join(MODELS)} ~ s(x1) + s(x2) + s(x3)"


def simulate(rows: int) -> pd.DataFrame:
    """Normal forecasts whose errors each wax and wane with one covariate."""
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.random((rows, 3)), columns=["x1", "x2", "x3"])
    for number, model in enumerate(MODELS):
        spread = np.exp(0.7 * np.sin(6 * data[f"x{number % 3 + 1}"] + number))
        data[model] = -((spread * random.normal(size=rows)) ** 2) / 2
    return data


def fit(data: pd.DataFrame) -> None:
    assert fit_stack(FORMULA, data, ridge=1, smoothness=10).converged


def main() -> None:
    fit(simulate(1000))
    small, large = simulate(100_000), simulate(1_000_000)
    few, many = best_time(lambda: fit(small)), best_time(lambda: fit(large), repeats=2)
    report("100,000 rows, CPU s", few)
    report("1,000,000 rows, CPU s", many)
    report("time for ten times the rows", many / few, at_most=12)
    megabytes = large.memory_usage().sum() / 1e6
    report("the whole process's peak memory, over the input's", peak_megabytes() / megabytes, at_most=20)


if __name__ == "__main__":
    main()
