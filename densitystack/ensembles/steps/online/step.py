"""The step `online`."""

import numpy as np

from densitystack.core.arguments import check_flag, check_number
from densitystack.core.arrays import Floats
from densitystack.core.errors import check_choice
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.auto.guard import Guard
from densitystack.ensembles.steps.ledger import Ledger
from densitystack.ensembles.steps.online.learner import Learner, PoolHistory, ages, as_quantiles
from densitystack.ensembles.steps.online.rules import RULES

# The shares forgotten each round, among which `forget=None` chooses, by whether the series share weights.
_FORGETTING = {False: (0.0, 0.01), True: (0.0, 0.05, 0.25)}
_CHOICE_MEMORY = 0.99
# In units of its series' usual loss, one task counts against a learner up to this much.
_MOST_FROM_ONE_TASK = 10


class OnlineWeights:
    """Weights for each quantile level, learned from the pinball loss one round at a time.

    Parameters
    ----------
    rule : {"boa", "mlpol", "ewa"}
        Bernstein online aggregation (Wintenberger 2017), ML-Poly (Gaillard, Stoltz and van Erven 2014) or
        exponential weights, each at every level as in Berrisch and Ziel (2023).
    share : bool, optional
        True gives all series and horizons the same weights, and False gives each its own.
    forget : float, optional
        The share of the past that is forgotten each round, from 0 to under 1.
    smooth : float
        The width of a normal kernel that spreads each regret to nearby levels and horizons, as a share of
        their range. 0 keeps them apart.
    guard : bool
        Whether to hold back forecasts that are absurd beside the others, as `auto` does.

    Notes
    -----
    Where `share` or `forget` is not given, several learners run side by side, and their weights are mixed by
    their recent loss. Written alone, the step takes the horizontal average. Points are judged as medians.
    Samples and parametric forecasts are judged on their quantiles, and get the mean weight over the levels.
    """

    skips_rounds = True
    default_combiner = "horizontal"
    acts_on = ("quantile", "sample", "parametric", "mean", "median")

    def __init__(
        self,
        *,
        rule: str = "boa",
        share: bool | None = None,
        forget: float | None = None,
        smooth: float = 0.04,
        guard: bool = True,
    ) -> None:
        check_choice("rule", rule, RULES)
        smooth = check_number("smooth", smooth, at_least=0, at_most=1)
        given = None if forget is None else (check_number("forget", forget, at_least=0, below=1),)
        self.learners = [
            Learner(rule, shared=shared, forget=rate, smooth=smooth)
            for shared in ((False, True) if share is None else (check_flag("share", share),))
            for rate in given or _FORGETTING[shared]
        ]
        self.guard = Guard() if check_flag("guard", guard) else None
        self.ledger, self.pool = Ledger(), PoolHistory()
        self._losses = np.zeros(len(self.learners))
        self._gap = 0.0
        self._weights = np.empty(0)

    def learn_round(self, now: Round) -> None:
        kind, pool = now.current.kind, self.pool
        if kind.holds_probabilities:
            self._weights = np.ones(len(now.current))
            return
        self.ledger.update(now)
        guarded = self.guard.log_weights(now, self.ledger) if self.guard else np.zeros(len(now.current))
        current, judged = as_quantiles(now.current), as_quantiles(now.forecasts_of(now.changes.tasks))
        pool.update(now, current, guarded, self.ledger.typical_expected.values[current.tasks])
        for learner in self.learners:
            learner.learn(now, pool, judged)
        shares = self._shares(now)
        weights = sum(
            share * each.weights(now, pool, current)
            for share, each in zip(shares, self.learners, strict=True)
        )
        self._weights = np.asarray(weights) if kind.has_levels else np.mean(weights, axis=1)

    def weights(self, now: Round) -> Floats:
        return self._weights

    def _shares(self, now: Round) -> Floats:
        """AdaHedge (de Rooij et al. 2014) on the learners' discounted losses over the root of scale."""
        if len(self.learners) == 1:
            return np.ones(1)
        changes, levels = now.changes, self.pool.levels
        issued = np.array([learner.predictions.values[changes.tasks] for learner in self.learners])
        scale, losses = self.pool.scale.values[changes.tasks], np.zeros(len(issued))
        counts = np.divide(
            _CHOICE_MEMORY ** ages(now), np.sqrt(scale), out=np.zeros(len(scale)), where=scale > 0
        )
        for sign, outcomes in ((1, changes.observed), (-1, changes.previous)):
            errors = outcomes[:, None] - issued
            each = np.nan_to_num(np.maximum(levels * errors, (levels - 1) * errors).mean(axis=2))
            losses += sign * np.minimum(each - each.min(axis=0), _MOST_FROM_ONE_TASK * scale) @ counts
        shares = self._hedged()
        # How much the mix lost beyond its soft minimum, which sets the learning rate.
        losses -= losses.min()
        rate = self._rate()
        soft = -np.log(max(float(shares @ np.exp(-rate * losses)), 1e-300)) / rate
        self._gap = _CHOICE_MEMORY * self._gap + max(shares @ losses - soft, 0)
        self._losses = _CHOICE_MEMORY * self._losses + losses
        return self._hedged()

    def _rate(self) -> float:
        return float(np.log(len(self.learners)) / max(self._gap, 1e-150))

    def _hedged(self) -> Floats:
        shares = np.exp(-self._rate() * (self._losses - self._losses.min()))
        return np.asarray(shares / shares.sum())
