"""A pretrained model as a forecaster: what it is shown, and how its answer becomes any quantiles."""

import math
import os

import numpy as np
from scipy.special import ndtri

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError
from densitystack.ensembles.members import chronos
from densitystack.ensembles.members.history import History
from densitystack.ensembles.members.predictors import Transform
from densitystack.ensembles.members.revisions import Revisions

_LEAST_VALUES = 8
# It reads three of the longest season, within these numbers of steps.
_SEASONS, _SHORTEST_CONTEXT, _LONGEST_CONTEXT = 3, 160, 1024
_FARTHEST = 1024
# The models forecast this many steps at the cost of one, so rounds with other horizons share an entry.
_PATCH = 16
_SERIES_AT_ONCE = 100
# It sees this power of a series that is never negative. Revisions are followed with the offset too.
_POWER, _OFFSET = 0.25, 0.05


class Pretrained:
    """`model` is a folder, or a name on the model hub, with "@" and a revision to pin one.

    The model's revision is settled in the first round and kept. The weights are no part of the state.
    """

    DETAILS = ("pretrained_model", "pretrained_revision")
    unsaved = ("_newest",)

    def __init__(self, model: str) -> None:
        if not isinstance(model, str | os.PathLike) or not str(model).strip():
            raise InputError(f"pretrained is a folder, or a name such as 'amazon/chronos-2'; got {model!r}.")
        self.model, self.revision = str(model), ""
        self._revisions, self._newest = Revisions(), np.empty((0, 0))

    @property
    def details(self) -> dict[str, str]:
        return dict(zip(self.DETAILS, (self.model, self.revision), strict=True))

    def update(self, history: History) -> None:
        self.revision = self.revision or chronos.find_revision(self.model)
        scale = Transform.of(history, _POWER, _OFFSET)
        expected = self._revisions.expected(history, scale)[:, -history.values.shape[1] :]
        newest = history.values[:, -expected.shape[1] :]
        revised = scale.undo(scale.apply(newest) + expected, np.arange(len(newest)))
        self._newest = np.where((expected != 0) & np.isfinite(revised), revised, newest)

    def quantiles(self, history: History, levels: Floats) -> Floats:
        result = np.full((len(history.series), len(levels)), np.nan)
        length = round(_SEASONS * max(history.periods, default=0))
        context = history.values[:, -min(max(length, _SHORTEST_CONTEXT), _LONGEST_CONTEXT) :].copy()
        context[:, -self._newest.shape[1] :] = self._newest
        has_enough = (~np.isnan(context)).sum(axis=1) >= _LEAST_VALUES
        is_wanted = has_enough[history.series] & (history.ahead > 0) & (history.ahead <= _FARTHEST)
        wanted = np.unique(history.series[is_wanted])
        if not len(wanted):
            return result
        for batch in np.array_split(wanted, math.ceil(len(wanted) / _SERIES_AT_ONCE)):
            tasks = np.flatnonzero(is_wanted & np.isin(history.series, batch))
            row, ahead = np.searchsorted(batch, history.series[tasks]), history.ahead[tasks]
            values = _ending_together(context[batch], history.values.shape[1] - 1 - history.last[batch])
            floor, power = history.floor[batch, None], np.where(history.signed[batch, None], 1, _POWER)
            values = np.maximum(values, floor)
            # Single precision holds neither huge nor tiny numbers.
            unit = np.nanmax(np.abs(values), axis=1, keepdims=True)
            shown = (values / np.where(unit > 0, unit, 1)) ** power
            steps = _PATCH * math.ceil(ahead.max() / _PATCH)
            known_levels, made = chronos.predict(self.model, self.revision, shown, steps)
            z = _at_levels(known_levels, np.sort(made[row, ahead - 1], axis=1), levels)
            result[tasks] = np.maximum(z, floor[row]) ** (1 / power[row]) * unit[row]
        return result


def _ending_together(values: Floats, behind: np.ndarray) -> Floats:
    """Each row moved on by the steps that it is behind, so that its last value is in the last column."""
    columns = np.arange(values.shape[1]) - behind[:, None]
    return np.where(columns >= 0, np.take_along_axis(values, np.maximum(columns, 0), 1), np.nan)


def _at_levels(known_levels: Floats, quantiles: Floats, levels: Floats) -> Floats:
    """Straight lines against the normal scores, which go on beyond the model's outermost levels."""
    known, scores = ndtri(known_levels), ndtri(np.clip(levels, 1e-4, 1 - 1e-4))
    left = np.clip(np.searchsorted(known, scores) - 1, 0, len(known) - 2)
    share = (scores - known[left]) / (known[left + 1] - known[left])
    values = quantiles[:, left] + share * (quantiles[:, left + 1] - quantiles[:, left])
    return np.asarray(np.maximum.accumulate(values, axis=1))
