"""Stacking weights straight from forecasts: those under which the pool's recent log score is best."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse

from densitystack.core.arguments import as_names, check_number
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import ConvergenceWarning, warn
from densitystack.core.limits import check_limit
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.ledger import recency
from densitystack.ensembles.steps.skill import from_log_weights
from densitystack.ensembles.steps.stack_terms import Design
from densitystack.forecasts.block import Block
from densitystack.scoring.losses import relative_log_scores

# Older tasks are not worth their time.
_HALF_LIVES = 6


class StackWeights:
    """softmax(rho), where rho maximises sum_i c_i log sum_m softmax(rho_i)_m f_im(y_i) - ridge |theta|^2 / 2.

    c_i halves every `half_life` rounds, and f is each forecast's density, or its probability of a count or a
    category. A model's rho is its own constant plus its own effect of each of `covariates`: any task column,
    "trend" (the series' latest change, when the forecast was made) or "width" (the forecast's own, relative
    to the pool's). The `ridge` shrinks all of them, and so the weights towards equal ones.
    """

    skips_rounds = True

    def __init__(
        self, *, half_life: float = 2, ridge: float = 10, covariates: str | Sequence[str] = ()
    ) -> None:
        self.half_life = check_number("half_life", half_life, above=0)
        self.ridge = check_number("ridge", ridge, above=0, at_most=1e12)
        self.design = Design(tuple(as_names("covariates", covariates)))
        # Each forecast's log score, and the outcome that each task was scored on.
        self._scores, self._scored_on = Growing(per="forecast"), Growing(per="task")
        # A revision starts the trends afresh, from the first round.
        self.looks_back = "trend" in self.design.covariates

    def needed_tasks(self, now: Round, closed: Integers) -> Integers:
        return recency(now, self.half_life, _HALF_LIVES)[0]

    def weights(self, now: Round) -> Floats:
        training, counts = recency(now, self.half_life, _HALF_LIVES)
        terms = self.design.terms(now, now.forecasts_of(np.append(training, now.current.tasks)))
        if not len(training):
            return np.ones(len(now.current))
        past = now.forecasts_of(training)
        theta = self._fit(terms[: len(past)], past, self._log_scores(now, training), counts)
        return from_log_weights(terms[len(past) :] @ theta, now.current)

    def _log_scores(self, now: Round, tasks: Integers) -> Floats:
        self._scores.fill_to(now.first_row, np.nan)
        self._scored_on.fill_to(len(now.task_round), np.nan)
        stale = tasks[now.observed_at(tasks) != self._scored_on.values[tasks]]
        if len(stale):
            block, observed = now.forecasts_of(stale), now.observed_at(stale)
            self._scores.values[now.rows_of(stale)] = relative_log_scores(
                block, block.by_task.spread(observed)
            )
            self._scored_on.values[stale] = observed
        return self._scores.values[now.rows_of(tasks)]

    def _fit(self, terms: sparse.csr_array, members: Block, scores: Floats, counts: Floats) -> Floats:
        by_task = members.by_task
        shape = (by_task.sizes.max(), len(counts))
        check_limit("cells in one array", shape[0] * shape[1])
        # A column a task, so that the sums over members run along whole rows.
        cells = (np.arange(len(members)) - by_task.spread(members.starts[:-1])) * shape[
            1
        ] + by_task.run_of_row
        logits, densities = np.full(shape, -np.inf), np.zeros(shape)
        densities.reshape(-1)[cells] = np.exp(scores)
        # Scaling by the curvature at equal weights puts common and rare effects on one footing.
        scale = (terms.power(2).T @ by_task.spread(counts / by_task.sizes) + self.ridge) ** -0.5
        transposed = terms.T

        def loss(scaled: Floats) -> tuple[float, Floats]:
            theta = scale * scaled
            logits.reshape(-1)[cells] = terms @ theta
            weights = np.exp(logits - logits.max(axis=0))
            weights /= weights.sum(axis=0)
            # No score is far below its task's best, so this can't underflow.
            mixture = (weights * densities).sum(axis=0)
            value = (counts * np.log(mixture)).sum() - self.ridge * (theta**2).sum() / 2
            slopes = counts * weights * (densities / mixture - 1)
            return -value, -scale * (transposed @ slopes.reshape(-1)[cells] - self.ridge * theta)

        settings = {"gtol": 1e-3, "ftol": 0, "maxiter": 500}
        best = optimize.minimize(loss, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options=settings)
        if np.abs(best.jac).max() > 1e-2:
            warn("The stacking weights did not converge. A larger ridge would help.", ConvergenceWarning)
        return scale * best.x
