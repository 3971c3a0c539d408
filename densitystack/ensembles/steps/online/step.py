"""The step `online`."""

import numpy as np

from densitystack.core.arguments import check_flag, check_number
from densitystack.core.arrays import Floats
from densitystack.core.errors import check_choice
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.auto.guard import Guard
from densitystack.ensembles.steps.ledger import Ledger, filled_quantiles
from densitystack.ensembles.steps.online.learner import Learners, PoolHistory
from densitystack.ensembles.steps.online.rules import RULES
from densitystack.ensembles.steps.task_index import Ageing
from densitystack.scoring.losses import squared_errors

# The shares forgotten each round, among which `forget=None` chooses, by whether the series share weights.
_FORGETTING = {False: (0.0, 0.01), True: (0.0, 0.05, 0.25)}
_CHOICE_MEMORY = 0.99
# In units of its series' usual loss, one task counts against a learner up to this much. A mean is right
# because of a few large outcomes, so those must count in full.
_MOST_FROM_ONE_TASK, _MOST_FROM_ONE_MEAN = 10, 300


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
    their recent loss. Written alone, the step takes the horizontal average. Means are judged by their
    squared error. Samples and parametric forecasts are judged on their quantiles, and get the mean weight
    over the levels.
    """

    skips_rounds = True
    looks_back = False
    unsaved = ("_weights",)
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
        self.groups = [
            Learners(rule, shared=shared, forget=given or _FORGETTING[shared], smooth=smooth)
            for shared in ((False, True) if share is None else (check_flag("share", share),))
        ]
        self.guard = Guard() if check_flag("guard", guard) else None
        self.ledger, self.pool = Ledger(), PoolHistory()
        self.losses = np.zeros(sum(len(group.keep) for group in self.groups))
        self.gap = 0.0
        self._weights = np.empty(0)

    def learn_round(self, now: Round) -> None:
        kind, pool, ledger = now.current.kind, self.pool, self.ledger
        if kind.holds_probabilities:
            self._weights = np.ones(len(now.current))
            return
        ageing, changed = pool.index.update(now), ledger.update(now)
        log_confidence = np.zeros(len(now.current))
        if self.guard:
            log_confidence = self.guard.log_confidence(now, pool.index, ledger, changed, ageing)
        current, judged = filled_quantiles(now.current), filled_quantiles(changed.forecasts)
        pool.update(now, current, log_confidence, ledger.usual_losses(now, current.tasks))
        for group in self.groups:
            group.learn(now, pool, judged, ageing)
        shares = self._shares(now, ageing)
        weights = shares @ np.concatenate(
            [group.weights(now, pool, current) for group in self.groups], axis=1
        )
        self._weights = weights if kind.has_levels else weights.mean(axis=1)

    def weights(self, now: Round) -> Floats:
        return self._weights

    def _shares(self, now: Round, ageing: Ageing) -> Floats:
        """AdaHedge (de Rooij et al. 2014) on the learners' discounted losses, in units of their series'."""
        if len(self.losses) == 1:
            return np.ones(1)
        changes, losses = now.changes, np.zeros(len(self.losses))
        issued = np.concatenate([group.predictions.values[changes.tasks] for group in self.groups], axis=1)
        scale = self.pool.scale.values[changes.tasks]
        most = _MOST_FROM_ONE_MEAN if now.current.kind.is_mean else _MOST_FROM_ONE_TASK
        for sign, outcomes in ((1, changes.observed), (-1, changes.previous)):
            if (known := ~np.isnan(outcomes) & (scale > 0)).any():
                each = self._losses_of(now, issued[known], outcomes[known])
                excess = (each - each.min(axis=1, keepdims=True)) / scale[known, None]
                losses += sign * _CHOICE_MEMORY ** ageing.age[known] @ np.minimum(excess, most)
        shares = self._hedged()
        # How much the mix lost beyond its soft minimum, which sets the learning rate.
        losses -= losses.min()
        rate = self._rate()
        soft = -np.log(max(float(shares @ np.exp(-rate * losses)), 1e-300)) / rate
        kept = _CHOICE_MEMORY ** (1 + ageing.skipped)
        self.gap = float(kept * self.gap + max(shares @ losses - soft, 0))
        self.losses = kept * self.losses + losses
        return self._hedged()

    def _losses_of(self, now: Round, issued: Floats, outcomes: Floats) -> Floats:
        """From (task, learner, level) to (task, learner)."""
        if now.current.kind.is_mean:
            return squared_errors(issued[:, :, 0], outcomes[:, None])
        errors, levels = outcomes[:, None, None] - issued, self.pool.levels
        return np.asarray(np.maximum(levels * errors, (levels - 1) * errors).mean(axis=2))

    def _rate(self) -> float:
        return float(np.log(len(self.losses)) / max(self.gap, 1e-150))

    def _hedged(self) -> Floats:
        shares = np.exp(-self._rate() * (self.losses - self.losses.min()))
        return np.asarray(shares / shares.sum())
