"""Which models, averaged and rounded in which way, give a published ensemble's values.

This only proposes. What it finds is then put to the job that makes the ensemble.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from densitystack.core.arrays import Booleans, Floats, Integers

ENOUGH = 0.99
"""The share of its values above which a round is reproduced."""
_MOST_DECIMALS, _RELATIVE_TOLERANCE = 8, 1e-6


@dataclass(frozen=True, eq=False)
class Recipe:
    """`pool` says of each model whether it is a member."""

    method: str
    rounding: str
    complete: bool
    pool: Booleans

    def with_other_choice(self, *models: int) -> "Recipe":
        pool = self.pool.copy()
        pool[list(models)] ^= True
        return replace(self, pool=pool)


@dataclass(frozen=True, eq=False)
class PublishedValues:
    """Each `published` value's `level` (NaN if it is no quantile) and `round`, counted from 0.

    `sent` has a row for each value and a column for each model, with NaN where it gave none.
    """

    published: Floats
    level: Floats
    round: Integers
    sent: Floats
    is_complete: Booleans

    @cached_property
    def tolerance(self) -> Floats:
        return tolerance(self.published)

    def errors(self, recipe: Recipe) -> Floats:
        """Each value's relative error: 0 where it matches, and 1 at most."""
        sent = self.sent[:, recipe.pool]
        if not recipe.pool.any():
            return np.ones(len(sent))
        if recipe.complete:
            sent = np.where(self.is_complete[:, recipe.pool], sent, np.nan)
        counts = np.maximum((~np.isnan(sent)).sum(axis=1), 1)
        if recipe.method == "median":
            ordered, rows = np.sort(sent, axis=1), np.arange(len(sent))
            made = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
        else:
            made = np.nansum(sent, axis=1) / counts
        if recipe.rounding == "outward":
            made = np.select([self.level < 0.5, self.level >= 0.5], [np.floor(made), np.ceil(made)], made)
        if recipe.rounding != "none":
            made = np.round(made)
        gap = np.abs(made - self.published)
        size = np.abs(made) + np.abs(self.published) + np.finfo(float).tiny
        return np.where(gap <= self.tolerance, 0, np.nan_to_num(gap / size, nan=1))

    def are_reproduced(self, recipe: Recipe) -> Booleans:
        """One answer for each round."""
        matched = np.bincount(self.round, self.errors(recipe) == 0)
        return matched > ENOUGH * np.bincount(self.round)

    def distance(self, recipe: Recipe) -> float:
        """The root favours exact matches, and still falls as a wrong pool nears the right one."""
        return float(np.mean(self.errors(recipe) ** 0.25))

    def rank(self, recipe: Recipe) -> tuple[bool, float]:
        """Lower is better. The latest round comes first, since hubs change their rules."""
        return not self.are_reproduced(recipe)[-1], self.distance(recipe)

    def of_last_round(self) -> "PublishedValues":
        return self.take(self.round == self.round.max())

    def take(self, rows: Booleans | Integers) -> "PublishedValues":
        round_ = np.unique(self.round[rows], return_inverse=True)[1]
        return PublishedValues(
            self.published[rows], self.level[rows], round_, self.sent[rows], self.is_complete[rows]
        )


def decimals(published: Floats) -> int | None:
    """The places to which all the values were rounded, if they were."""
    for places in range(_MOST_DECIMALS + 1):
        if np.allclose(np.round(published, places), published, rtol=1e-13, atol=0):
            return places
    return None


def tolerance(published: Floats) -> Floats:
    """A millionth of each value, and half of the last decimal that is printed. Whole numbers get no half."""
    places = decimals(published)
    return _RELATIVE_TOLERANCE * np.abs(published) + (0.5 * 10.0**-places if places else 1e-12)


def find_recipe(values: PublishedValues, pools: list[Booleans]) -> Recipe:
    """The nearest recipe. The `pools` are tried in order before any model is added or dropped."""
    roundings = ("nearest", "outward") if decimals(values.published) == 0 else ("none",)
    plain = [
        Recipe(method, rounding, complete, pool)
        for pool in pools
        for complete in ((False, True) if (~values.is_complete & ~np.isnan(values.sent)).any() else (False,))
        for method in ("median", "mean")
        for rounding in roundings
    ]
    plain.sort(key=values.rank)
    best = plain[0]
    if values.are_reproduced(best).all():
        return best
    for guide in (values, values.of_last_round())[: values.round.max() + 1]:
        for start in _best_of_each_rule(plain):
            few = _thinned(guide)
            start = min(start, _balanced(guide, start), key=few.distance)
            best = min(best, _improved(few, start), key=values.rank)
            if values.are_reproduced(best).all():
                return best
    return best


def _best_of_each_rule(ranked: list[Recipe]) -> Iterator[Recipe]:
    seen = set()
    for recipe in ranked:
        if (rule := (recipe.method, recipe.rounding, recipe.complete)) not in seen:
            seen.add(rule)
            yield recipe


def _thinned(values: PublishedValues, most: int = 1500) -> PublishedValues:
    """Enough values to steer by. A model that sends few gets some of its own among them."""
    order = np.random.default_rng(0).permutation(len(values.published))
    of_each = [order[~np.isnan(sent[order])][:20] for sent in values.sent.T]
    return values.take(np.unique(np.concatenate([order[:most], *of_each])))


def _balanced(values: PublishedValues, recipe: Recipe) -> Recipe:
    """The pool at one stroke, where the hub's is far from the designated one.

    Members' departures from their mean sum to 0, and so do the signs of those from their median. Weights
    that come nearest to that are about equal for the members, and about 0 for the rest.
    """
    from scipy.optimize import nnls

    sent = np.where(values.is_complete | (not recipe.complete), values.sent, np.nan)
    departures = sent - values.published[:, None]
    is_given = ~np.isnan(departures)
    is_tied = np.abs(departures) < (values.tolerance[:, None] if recipe.rounding == "none" else 1)
    if recipe.method == "median":
        departures = np.where(is_tied, 0, np.sign(departures))
    departures = np.nan_to_num(departures)[is_tied.sum(axis=1) < 2]
    departures /= np.abs(departures).max(axis=1, keepdims=True) + np.finfo(float).tiny
    coverage = is_given.mean(axis=0)
    if not len(departures) or not coverage.any():
        return recipe
    design = np.vstack([departures / np.sqrt(len(departures)), coverage])
    weights = nnls(design, np.append(np.zeros(len(departures)), 1), maxiter=100 * len(coverage))[0]
    typical = np.average(weights, weights=weights * coverage)
    return replace(recipe, pool=np.where(coverage > 0, weights > typical / 2, recipe.pool))


def _improved(values: PublishedValues, recipe: Recipe) -> Recipe:
    """Add or drop the model that helps most, until none does.

    A high and a low model cancel in a median, so the most promising are then tried in pairs.
    """
    senders = np.flatnonzero((~np.isnan(values.sent)).any(axis=0)).tolist()
    distance = values.distance(recipe)
    while distance > 0 and senders:
        changed = {model: values.distance(recipe.with_other_choice(model)) for model in senders}
        promising = sorted(senders, key=changed.__getitem__)[:10]
        tried = [recipe.with_other_choice(promising[0])]
        if changed[promising[0]] >= distance:
            tried = [recipe.with_other_choice(a, b) for a in promising for b in promising if a < b] or tried
        best = min(tried, key=values.distance)
        if values.distance(best) >= distance:
            break
        recipe, distance = best, values.distance(best)
    return recipe
