"""The settings of a combination, and the weights that they give: Lee and Sul's equation 7."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from densitystack.core.arguments import as_names, check_flag, check_integer, check_number
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError, check_choice
from densitystack.core.limits import check_limit
from densitystack.depth import measures
from densitystack.depth.discounts import Discount
from densitystack.depth.inputs import apply_function

DEFAULT_WINDOW = 2

_DISCOUNTING = ("discount", "discount_parameter", "scale", "joint", "projection")
_WEIGHTING = ("trim", "threshold", "smoothing", "power", "weight_function")
SETTINGS_OF_METHOD = {
    "depth": (*_DISCOUNTING, *_WEIGHTING, "short_history"),
    "deepest": (*_DISCOUNTING, "short_history"),
    "mahalanobis": _WEIGHTING,
    "imse": (*_WEIGHTING, "short_history"),
    "equal": (),
    "trimmed_mean": ("trim",),
    "median": (),
}

PARAMETERS = """
method : str
    "depth", or a comparison: "imse" (inverse mean squared error), "mahalanobis", "deepest", "equal",
    "median", or "trimmed_mean" (half of `trim` from each end of the current forecasts).
discount : str, array or callable
    For period j of k: "geometric" (p^(k - j)), "polynomial" ((j/k)^p), "boxcox" ((j^p - 1)/p), "inverse_mse"
    (of the period, over forecasters), "equal", k numbers, or a function of j/k. They are scaled to sum to 1.
discount_parameter : float, optional
    p. By default 0.2, 4 and 0.5 for those three kernels.
scale : str
    "mad", the median of |m'e|, or "rmse", its root mean square.
trim : float
    Drop the floor(trim x n) least deep. The deepest, and all who tie with one that is kept, always stay.
threshold : float, optional
    Instead, drop those whose depth is below this.
smoothing : float, optional
    The c of the paper's footnote 4: below the cutoff weights fade, the faster the greater c is.
power : float
    W(d) = d^power.
weight_function : callable, optional
    Instead, any W that is not negative.
short_history : str
    For a forecaster that lacks a past forecast: "drop" it, or "shorten" its discount vector.
projection : bool
    For several variables, take |m'e| / s in the direction where it is greatest, which allows for their
    correlation and needs many more forecasters than variables. By default, its root mean square over them.
variance : str
    "simple" is the estimate under equation 20. "full" is that of Theorem 1, which adds the sampling error
    of the scale and the cutoff; it is for the method "depth" and one variable.
"""


@dataclass(eq=False, kw_only=True)
class Rule:
    """Validated settings, which `depth_combine` describes."""

    method: str = "depth"
    discount: Any = "geometric"
    discount_parameter: float | None = None
    scale: str = "mad"
    trim: float = 0.0
    threshold: float | None = None
    smoothing: float | None = None
    power: float = 1.0
    weight_function: Callable[[Any], Any] | None = None
    short_history: str = "drop"
    joint: Any = None
    projection: bool = False
    _discount: Discount = field(init=False, repr=False)

    def __post_init__(self) -> None:
        check_choice("method", self.method, SETTINGS_OF_METHOD)
        check_choice("scale", self.scale, measures.SCALES)
        check_choice("short_history", self.short_history, ("drop", "shorten"))
        self._discount = Discount.parse(self.discount, self.discount_parameter)
        self.trim = check_number("trim", self.trim, at_least=0, below=1)
        self.power = check_number("power", self.power, at_least=0)
        if self.threshold is not None:
            self.threshold = check_number("threshold", self.threshold, at_least=0, at_most=1)
        if self.smoothing is not None:
            self.smoothing = check_number("smoothing", self.smoothing, above=0)
        if self.weight_function is not None and not callable(self.weight_function):
            raise InputError("weight_function must be a function of depth. For a power of depth, set power.")
        self.joint = None if self.joint is None else tuple(as_names("joint", self.joint)) or None
        if check_flag("projection", self.projection) and not self.joint:
            raise InputError("projection is for several variables at once, and there is only one.")
        self._check_settings_agree()

    def _check_settings_agree(self) -> None:
        given = self.changed_settings()
        for name in given:
            if name != "method" and name not in SETTINGS_OF_METHOD[self.method]:
                raise InputError(f"{name} has no effect on method={self.method!r}. Leave it out.")
        for first, second in (("trim", "threshold"), ("power", "weight_function")):
            if first in given and second in given:
                raise InputError(f"Give {first} or {second}, not both.")

    def changed_settings(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        settings = {each.name: getattr(self, each.name) for each in fields(Rule) if each.init}
        return {
            name: value
            for name, value in settings.items()
            if np.ndim(value) > 0 or value != getattr(Rule, name)
        }

    def check_window(self, window: int | None) -> int:
        """The number of training periods: as given, else as many as there are discounts, else the default."""
        fixed = self._discount.periods
        if window is None:
            window = fixed or DEFAULT_WINDOW
        window = check_integer("window", window, at_least=1)
        check_limit("periods in a training window", window)
        if fixed not in (None, window):
            raise InputError(
                f"discount has {fixed} numbers for {window} training periods. Give one for each."
            )
        return window

    def weigh(self, errors: Floats, current: Floats, group: Integers | None = None) -> tuple[Floats, Floats]:
        """Weights and depths, both shaped like `current`, (cases, forecasters).

        `errors` is (cases, periods, forecasters), oldest first. NaN marks a missing error or forecast.
        Where no forecaster has a usable history, all count equally and their depths are NaN. With `joint`,
        the cases of a `group` are the variables of one forecast, and share their depths.
        """
        present = ~np.isnan(current)
        if self.method in ("trimmed_mean", "median"):
            kept = _central_forecasts(current, 1.0 if self.method == "median" else self.trim)
            return measures.shares(kept), np.full(current.shape, np.nan)
        if self.method == "equal" or not errors.shape[1]:
            return measures.shares(present.astype(float)), np.full(current.shape, np.nan)
        depth = self._depth(errors, present, group)
        return self._weights(depth, present, self.trim), depth

    def check_variance(self, variance: str) -> bool:
        """Whether the full variance is asked for."""
        is_full = check_choice("variance", variance, ("simple", "full")) == "full"
        if is_full and (self.method != "depth" or self.joint):
            raise InputError("variance='full' is Theorem 1's, for method='depth' and one variable at a time.")
        return is_full

    def full_standard_error(self, errors: Floats, current: Floats) -> Floats:
        """The root of the sum of squares of Theorem 1's influence function, over n.

        The paper's terms for the scale and the cutoff hold densities. Here they are differences of the
        combination itself, over a range of ranks that shrinks as n^(-1/3), so that any W is allowed for.
        """
        weights, _ = self.weigh(errors, current)
        forecast, simple = weighted_mean(weights, current)
        if not errors.shape[1]:
            return simple
        present = ~np.isnan(current)
        distance = np.abs(self._discounted(errors, present))
        spread, count = measures.dispersion(distance, self.scale), (~np.isnan(distance)).sum(1, keepdims=True)
        step = 0.5 * np.maximum(count, 2) ** (-1 / 3)

        def combination(spread: Floats, trim: Any) -> Floats:
            depth = measures.forecast_depth(distance, spread)
            return weighted_mean(self._weights(depth, present, trim), current)[0][:, None]

        if self.scale == "rmse":
            low, high = spread * (1 - step), spread * (1 + step)
            influence = ((distance / np.where(spread > 0, spread, np.nan)) ** 2 - 1) / 2
        else:
            ranks = (np.clip((0.5 + side * step) * count, 0, count - 1).astype(int)[:, 0] for side in (-1, 1))
            low, high = (measures.order_statistic(np.sort(distance), rank) for rank in ranks)
            influence = np.sign(distance - spread) / 2
        influence *= (combination(high, self.trim) - combination(low, self.trim)) / (2 * step)
        if self.trim:
            less, more = np.maximum(self.trim - step, 0), np.minimum(self.trim + step, 1)
            slope = (combination(spread, more) - combination(spread, less)) / (more - less)
            depth = measures.forecast_depth(distance, spread)
            is_cut = 1 - _kept_fraction(depth, _cutoff_for_share(depth, self.trim), None)
            influence = np.nan_to_num(influence) + slope * (self.trim - is_cut)
        influence = np.where(np.isnan(distance), 0, np.nan_to_num(influence)) / np.maximum(count, 1)
        direct = np.where(weights > 0, weights * (current - forecast[:, None]), 0)
        return np.hypot.reduce(np.abs(direct + influence), axis=1)

    def _weights(self, depth: Floats, present: Booleans, trim: Any) -> Floats:
        kept = _kept_fraction(depth, self._cutoff(depth, trim), self.smoothing)
        weights = kept * self._heights(depth)
        for fallback in (kept, present):
            empty = ~weights.any(axis=1)
            weights[empty] = fallback[empty]
        return measures.shares(weights)

    def _usable(self, errors: Floats, present: Booleans) -> tuple[Floats, Booleans]:
        usable = ~np.isnan(errors) & present[:, None, :]
        if self.short_history == "drop":
            # A period that nobody forecast, such as one before the panel began, is held against nobody.
            excused = ~usable.any(axis=2, keepdims=True)
            usable &= (usable | excused).all(axis=1, keepdims=True)
        return np.where(usable, errors, 0.0), usable

    def _discounted(self, errors: Floats, present: Booleans) -> Floats:
        errors, usable = self._usable(errors, present)
        return measures.discounted_errors(errors, self._discount.vectors(errors, usable))

    def _depth(self, errors: Floats, present: Booleans, group: Integers | None) -> Floats:
        if self.method == "imse":
            return measures.relative_inverse_mse(*self._usable(errors, present))
        if self.method == "mahalanobis":
            return measures.mahalanobis_depth(*self._usable(errors, present))
        discounted = self._discounted(errors, present)
        if not self.joint or group is None:
            return measures.forecast_depth(discounted, measures.dispersion(discounted, self.scale))
        measure = measures.projection_depth if self.projection else measures.joint_depth
        return np.where(
            present, measure(discounted, np.unique(group, return_inverse=True)[1], self.scale), np.nan
        )

    def _cutoff(self, depth: Floats, trim: Any) -> Floats:
        if self.method == "deepest":
            return _cutoff_for_threshold(depth, 1.0)
        if self.threshold is not None:
            return _cutoff_for_threshold(depth, self.threshold)
        return _cutoff_for_share(depth, trim)

    def _heights(self, depth: Floats) -> Floats:
        """W(depth), up to a factor for each case."""
        judged = ~np.isnan(depth)
        heights = np.where(judged, depth, 0.0)
        if self.weight_function is not None and judged.any():
            heights[judged] = apply_function("weight_function", self.weight_function, depth[judged])
        elif self.power != 1:
            # Measured from the deepest, so that a high power can't underflow everyone.
            deepest = heights.max(axis=1, keepdims=True)
            heights = (heights / np.where(deepest > 0, deepest, 1)) ** self.power
        return heights


def weighted_mean(weights: Floats, current: Floats) -> tuple[Floats, Floats]:
    """The combination (equation 11) and its standard error (under equation 20), along the last axis."""
    counted = weights > 0
    forecast = np.sum(weights * current, axis=-1, where=counted)
    terms = np.where(counted, weights * (current - forecast[..., None]), 0.0)
    return forecast, np.hypot.reduce(np.abs(terms), axis=-1)


def _count_trimmed(share: Any, count: Integers) -> Integers:
    """floor(share x count), where 0.29 x 100 is 29, and never everyone."""
    return np.minimum(np.floor(share * count + 1e-9).astype(np.intp), np.maximum(count - 1, 0))


def _cutoff_for_share(depth: Floats, share: Any) -> Floats:
    """The least depth that is kept. Forecasters tied at it all stay, so that their order can't matter."""
    return measures.order_statistic(
        np.sort(depth, axis=1), _count_trimmed(np.ravel(share), np.sum(~np.isnan(depth), axis=1))
    )


def _cutoff_for_threshold(depth: Floats, threshold: float) -> Floats:
    """The threshold, lowered to the greatest depth if nobody reaches it."""
    return np.minimum(threshold, np.fmax.reduce(depth, axis=1, keepdims=True))


def _kept_fraction(depth: Floats, cutoff: Floats, smoothing: float | None) -> Floats:
    """1 from the cutoff up. Below it 0, or (exp(-c (1 - d/tau)^2) - exp(-c)) / (1 - exp(-c))."""
    # Counts often give equal depths, which rounding error must not tell apart.
    reach = cutoff * (1 - 1e-15 - 1e-10 * (1 - cutoff))
    kept = (depth >= reach).astype(float)
    if smoothing is not None:
        below = depth < reach
        shortfall = (1 - depth[below] / np.broadcast_to(cutoff, depth.shape)[below]) ** 2
        rise = np.expm1(-smoothing * (1 - shortfall)) / np.expm1(-smoothing)
        kept[below] = np.exp(-smoothing * shortfall) * rise
    return kept


def _central_forecasts(current: Floats, share: float) -> Floats:
    """1 for the forecasts left once half of `share` goes from each end. A share of 1 leaves the median."""
    count = np.sum(~np.isnan(current), axis=1)
    dropped = np.minimum(_count_trimmed(share / 2, count), (count - 1) // 2)
    rank = np.argsort(np.argsort(current, axis=1, kind="stable"), axis=1)
    return ((rank >= dropped[:, None]) & (rank < (count - dropped)[:, None])).astype(float)
