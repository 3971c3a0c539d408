"""How often the confidence sequence gives a false verdict in three years, and how soon it finds a real gain.

Two ensembles forecast four horizons of several places. An outcome's surprise is the sum of the weekly shocks
since the round, and each ensemble adds an error of its own, which lasts four weeks. All are Student's t with
3 degrees of freedom, and the scale is ten times as large in winter as in summer. The loss is the absolute
error.
"""

import numpy as np

from densitystack.scoring.comparison.sequential import ratio_and_margin

HORIZONS, WEEKS = 4, 156


def simulate(rng, runs, places, own_error):
    """Each run's weekly totals, for two equally good ensembles."""

    def moving_sums(*shape):
        sums = rng.standard_t(3, (*shape, WEEKS + HORIZONS)).cumsum(axis=-1)
        return [sums[..., h : WEEKS + h] - sums[..., :WEEKS] for h in range(1, HORIZONS + 1)]

    surprises = moving_sums(runs, places)
    errors = own_error * moving_sums(2, runs, places)[-1] / np.sqrt(HORIZONS)
    losses = sum(np.abs(each + np.sqrt(h + 1) * errors) for h, each in enumerate(surprises)).sum(axis=2)
    phase = rng.uniform(0, 2 * np.pi, (runs, 1))
    return losses * 10 ** (np.sin(phase + 2 * np.pi * np.arange(WEEKS) / 52) / 2)


def first_verdicts(losses, reference):
    """Each run's first round with a verdict, or infinity."""
    ratio, margin = ratio_and_margin(losses, reference, HORIZONS, 0.95)
    is_decided = np.abs(ratio - 1) > margin
    return np.where(is_decided.any(axis=1), is_decided.argmax(axis=1) + 1, np.inf)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print("places, weekly spread of the log ratio, false verdicts; for a gain of 10%, rounds to 50% and 80%")
    for places, own_error in ((1, 0.1), (1, 0.5), (5, 0.2), (5, 0.5), (20, 0.5)):
        one, other = simulate(rng, 2000, places, own_error)
        false = np.isfinite(first_verdicts(one, other)).mean()
        needed = np.quantile(first_verdicts(0.9 * one, other), [0.5, 0.8], method="higher")
        print(f"{places:3} {np.log(one / other).std():6.2f} {false:7.1%} {needed[0]:5.0f} {needed[1]:5.0f}")
