"""How much of the true weights a surface's 95% bands cover, on simulated scores."""

import numpy as np
import pandas as pd
from scipy.special import softmax
from scipy.stats import norm

from densitystack import fit_stack

ROWS, SEEDS = 1500, range(100, 108)


def simulate(models: list[str], spread: str, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The log densities of unit normals three apart, and the weights by which the outcomes were drawn."""
    random = np.random.default_rng(seed)
    x = random.uniform(size=ROWS)
    y = random.normal(size=ROWS) if spread == "normal" else random.uniform(-2, 2, ROWS)
    rise = 2.5 * np.sin(2 * np.pi * x) * np.tanh(y)
    weights = softmax(np.outer(rise, [1, 0, -0.5][: len(models)]), axis=1)
    means = 3.0 * np.arange(len(models))
    outcomes = random.normal(random.multinomial(1, weights) @ means)
    data = pd.DataFrame(norm.logpdf(outcomes[:, None], means), columns=models)
    return data.assign(x=x, y=y), weights


def measure(models: list[str], spread: str, seed: int) -> dict[str, float]:
    data, truth = simulate(models, spread, seed)
    fit = fit_stack(f"{' + '.join(models)} ~ te(x, y)", data)
    lower, upper = fit.bands(data)
    return {
        "covered": ((lower <= truth) & (truth <= upper)).mean(axis=None),
        "width": (upper - lower).mean(axis=None),
        "error": np.abs(fit.fitted() - truth).mean(axis=None),
    }


def main() -> None:
    for models, spread in ((["a", "b"], "normal"), (["a", "b", "c"], "uniform")):
        found = pd.DataFrame([measure(models, spread, seed) for seed in SEEDS])
        print(f"{len(models)} models, y {spread}", found.agg(["mean", "min"]).round(3), sep="\n")


if __name__ == "__main__":
    main()
