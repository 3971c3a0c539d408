"""The log score of a mixture and its derivatives, on arrays with one column a model.

A score of NaN is an absent model, which takes no weight. A score of -Inf is zero density.
"""

from dataclasses import dataclass

import numpy as np

from densitystack.core.arrays import Booleans, Floats

NEAR_UNDERFLOW = 1e-250


@dataclass(frozen=True)
class RelativeScores:
    """Log scores less their row's `best`, so that no density underflows for being small everywhere."""

    scores: Floats
    densities: Floats
    best: Floats

    @classmethod
    def of(cls, log_scores: Floats) -> "RelativeScores":
        best = np.fmax.reduce(log_scores, axis=1)
        scores = np.subtract(log_scores, best[:, None], order="C")
        return cls(scores, np.nan_to_num(np.exp(scores), copy=False), best)


def log_sum_exp(terms: Floats, axis: int = -1) -> Floats:
    """As scipy's, at a tenth of its cost on the small arrays of cross-validation."""
    top = terms.max(axis=axis, keepdims=True)
    top[~np.isfinite(top)] = 0
    with np.errstate(divide="ignore"):
        return np.log(np.exp(terms - top).sum(axis=axis)) + top.squeeze(axis)


def log_weights(logits: Floats, present: Booleans | None = None) -> Floats:
    """The log of the softmax over the models present; NaN in a row with none."""
    logits = logits if present is None else np.where(present, logits, -np.inf)
    with np.errstate(invalid="ignore"):
        logits = logits - logits.max(axis=-1, keepdims=True)
        return logits - log_sum_exp(logits)[..., None]


def mixture_log_score(logits: Floats, scores: Floats) -> Floats:
    """log sum_m pi_m exp(score_m) for each row, where pi is the softmax of the logits.

    >>> mixture_log_score(np.zeros((1, 3)), np.array([[-800.0, -800.0, np.nan]]))
    array([-800.])
    """
    present = ~np.isnan(scores)
    return log_sum_exp(log_weights(logits, present) + np.where(present, scores, 0))


def derivatives(logits: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Each score's derivative in each logit, r - pi, and minus its second, pi (1 - pi) - r (1 - r).

    Here r is the posterior: a model's share of the mixture's density at the outcome.
    """
    present = ~np.isnan(scores)
    log_prior = log_weights(logits, present)
    weights, posterior = np.exp(log_prior), np.exp(log_weights(log_prior + scores, present))
    return posterior - weights, weights * (1 - weights) - posterior * (1 - posterior)


@np.errstate(invalid="ignore", divide="ignore")
def residuals(logits: Floats, scores: Floats, kind: str) -> Floats:
    """r - pi as "response", "pearson" or "deviance" residuals, which are NaN for an absent model."""
    is_absent = np.isnan(scores)
    response = np.where(is_absent, np.nan, derivatives(logits, scores)[0])
    if kind == "pearson":
        weights = np.exp(log_weights(logits, ~is_absent))
        return np.where(response == 0, 0, response / np.sqrt(weights * (1 - weights)))
    if kind == "deviance":
        shortfall = np.fmax.reduce(scores, axis=1) - mixture_log_score(logits, scores)
        return np.sign(response) * np.sqrt(2 * np.maximum(shortfall, 0))[:, None]
    return response
