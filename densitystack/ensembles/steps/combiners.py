"""The averages, as steps of a method. `combine_forecasts` describes their settings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from densitystack.averaging.blocks import average_block
from densitystack.averaging.candidates import Candidates, FocalGrid, RelativeAngles
from densitystack.averaging.members import Members
from densitystack.averaging.settings import Averaging, Point
from densitystack.core.arguments import as_names
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, check_columns
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.tuning import Tuner
from densitystack.forecasts import names
from densitystack.forecasts.block import Block

Columns = str | Sequence[str] | None
_RECORDED = {"relative_angle": "relative_angle", "p": "focal_p", "y": "focal_y"}


class _Average:
    method: ClassVar[str]
    uses_past = False
    skips_rounds = True
    looks_back = False

    def __init__(
        self,
        *,
        trim: float = 0,
        interior: str = "linear",
        tails: str = "bounded",
        lower: float | None = None,
        n_output_samples: int | None = None,
    ) -> None:
        shape: dict[str, Any] = {"trim": trim, "interior": interior, "tails": tails, "lower": lower}
        self.settings = Averaging(self.method, **shape, n_output_samples=n_output_samples)

    def combine(self, now: Round, weights: Floats) -> Block:
        by_level = now.level_weights is not None and self.settings.is_by_column
        current = now.level_weights if by_level else weights[now.first_row :]
        return average_block(now.current, current, self.settings, tasks=now.tasks)


class Horizontal(_Average):
    """The weighted mean of the quantiles."""

    method = "horizontal"


class Median(_Average):
    """The weighted median of the quantiles."""

    method = "median"


class Vertical(_Average):
    """The weighted mean of the probabilities: the linear pool."""

    method = "vertical"


class _Tunable(_Average):
    """An average whose geometry is given, or else tuned for each group of tasks.

    `by` names the columns of a group: by default each series and horizon, and `by=()` pools all tasks. The
    average is vertical until a group has a known outcome. Samples are not tuned on, and stay vertical.
    """

    acts_on: tuple[str, ...] = ("quantile", "sample", "parametric")
    unsaved = ("candidates",)

    def _set_up(self, candidates: Candidates, by: Columns, geometry: dict[str, Any], **shape: Any) -> None:
        self.uses_past = all(value is None for name, value in geometry.items() if name != "inadmissible")
        if not self.uses_past:
            if by is not None:
                raise InputError("by groups the tasks for tuning, but an angle or focal point was given.")
            self.settings = Averaging(self.method, **geometry, **shape)
            return
        self.settings = Averaging("vertical", **geometry, **shape)
        self.by = None if by is None else as_names("by", by)
        self.candidates, self.tuner = candidates, Tuner(candidates, self.settings)
        self.acts_on = ("quantile", "parametric")

    def learn_round(self, now: Round) -> None:
        if self.uses_past and now.current.output_type in self.acts_on:
            self.tuner.note(now)

    def combine(self, now: Round, weights: Floats) -> Block:
        if not self.uses_past or now.current.output_type not in self.acts_on:
            return super().combine(now, weights)
        block = now.current.kind.as_quantiles(now.current)
        members = Members.weighted(block, weights[now.first_row :])
        self.tuner.learn(now, weights, self.groups(now))
        choice, values = self.tuner.choose(members.trimmed(self.settings.trim), self.groups(now))
        # Candidates are compared as exact polylines, so any other form of the chosen one is still to be made.
        is_made = self.settings.has_polylines and not self.settings.lines
        for candidate in np.unique(choice[choice < 0] if is_made else choice):
            rows = members.block.by_task.spread(choice == candidate)
            chosen = {"method": self.method, **self.candidates.settings[candidate]} if candidate >= 0 else {}
            part = average_block(
                members.block.take(rows), members.weights[rows], replace(self.settings, **chosen)
            )
            values[choice == candidate] = part.values
        for name, coordinate in self.candidates.coordinates.items():
            now.record(**{_RECORDED[name]: np.where(choice < 0, np.nan, coordinate[choice])})
        return Block("quantile", block.ids, block.tasks, np.zeros(len(values), int), values)

    def groups(self, now: Round) -> Integers:
        if self.by is None:
            return now.groups((*now.series, names.HORIZON))
        check_columns(self.by, now.tasks.columns, "the tasks")
        return now.groups(self.by)


class Angular(_Tunable):
    """The average along parallel lines, tuned over the 101 relative angles unless an angle is given."""

    method = "angular"

    def __init__(
        self,
        *,
        relative_angle: float | None = None,
        angle: float | None = None,
        by: Columns = None,
        trim: float = 0,
        interior: str = "linear",
        tails: str = "bounded",
        lower: float | None = None,
        lines: int | None = None,
        implementation: int = 2,
    ) -> None:
        geometry = {"relative_angle": relative_angle, "angle": angle}
        shape = {"trim": trim, "interior": interior, "tails": tails, "lower": lower}
        self._set_up(RelativeAngles(), by, geometry, **shape, lines=lines, implementation=implementation)


class Radial(_Tunable):
    """The average along rays, tuned over the 11 by 11 grid unless a focal point is given."""

    method = "radial"

    def __init__(
        self,
        *,
        focal_point: Point | None = None,
        focal_points: Sequence[Point] | None = None,
        inadmissible: str = "error",
        by: Columns = None,
        trim: float = 0,
        interior: str = "linear",
        tails: str = "bounded",
        lower: float | None = None,
        lines: int | None = None,
        implementation: int = 2,
    ) -> None:
        geometry = {"focal_point": focal_point, "focal_points": focal_points, "inadmissible": inadmissible}
        shape = {"trim": trim, "interior": interior, "tails": tails, "lower": lower}
        self._set_up(FocalGrid(), by, geometry, **shape, lines=lines, implementation=implementation)
