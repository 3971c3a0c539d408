import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax


def true_weights(week):
    return softmax(np.column_stack([1.5 * np.sin(week / 52 * 2 * np.pi), 0 * week, 0 * week - 0.5]), axis=1)


def draw_scores(weights, random):
    """Log scores of unit normals three apart, for outcomes drawn from their mixture with these weights."""
    means = 3.0 * np.arange(weights.shape[1])
    chosen = (random.random((len(weights), 1)) > weights.cumsum(axis=1)[:, :-1]).sum(axis=1)
    return -(((means[chosen] + random.normal(size=len(weights)))[:, None] - means) ** 2) / 2 - 0.919


@pytest.fixture(scope="session")
def truth():
    return true_weights


@pytest.fixture(scope="session")
def simulate():
    def table(rows=600, seed=0, weights=lambda frame: true_weights(frame["week"].to_numpy())):
        random = np.random.default_rng(seed)
        frame = pd.DataFrame(
            {
                "week": random.integers(1, 53, rows).astype(float),
                "noise": random.normal(size=rows),
                "region": random.choice(["north", "south", "west"], rows),
                "season": 2010 + np.arange(rows) * 5 // rows,
            }
        )
        frame[["a", "b", "c"]] = draw_scores(weights(frame), random)
        return frame

    return table


@pytest.fixture
def data(simulate):
    return simulate()


@pytest.fixture
def small(simulate):
    return simulate(100)
