"""The validated form of a table of forecasts."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import Names
from densitystack.core.errors import InputError, check_choice, check_columns, listing
from densitystack.forecasts import names
from densitystack.forecasts.block import Block, align_blocks
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.forecasts.parsing.autogluon import as_autogluon_table, as_chronos_table
from densitystack.forecasts.parsing.fable import as_fable_table
from densitystack.forecasts.parsing.nixtla import as_nixtla_table
from densitystack.forecasts.selection import Selection


@dataclass(frozen=True, eq=False, repr=False)
class Forecasts:
    """Many models' forecasts, validated, as `read_forecasts` returns them.

    Attributes
    ----------
    tasks : DataFrame
        A row for each distinct task, in order of `reference_date` where there is one.
    models : tuple of str
        The models' names.
    blocks : tuple of Block
        The values, all finite. They point into `tasks` and `models` by position.
    series : tuple of str
        The task columns that tell one target's time series apart.
    observations : Observations or None
        Those that came with the forecasts.
    metadata : DataFrame or None
        A row for each model that a hub describes.
    hub_team : str or None
        The team name of a hub's own models.
    skipped : dict
        Why each broken submission was left out.
    sources : tuple of path
        The files that were read.
    original_names : dict
        The name that each renamed role had in them.
    id_type, value_type : str or None
        The types in which a hub stores `output_type_id` and `value`.
    has_cutoffs : bool
        Whether each `reference_date` is the last time observed, as statsforecast's are. `lag` is then 0.
    deadlines : dict
        For a hub's rounds, the days from each one's date to the last day of data that it knew. The entry ""
        is for the rounds that have none.
    late : dict
        What became of each submission that came, changed or was deleted after its outcomes were known.
    restored : dict
        The SHA-256 of each of those that was read in an earlier version.

    Examples
    --------
    >>> from densitystack import read_forecasts
    >>> table = pd.DataFrame({"model": ["a", "a", "b"], "horizon": [1, 2, 1], "value": [3, 4, 5]})
    >>> read_forecasts(table).select(horizon=1)
    <Forecasts: 2 forecasts of 2 models for 1 tasks (mean)>
    """

    tasks: pd.DataFrame
    models: tuple[str, ...]
    blocks: tuple[Block, ...]
    series: tuple[str, ...] = ()
    observations: Observations | None = None
    metadata: pd.DataFrame | None = None
    hub_team: str | None = None
    skipped: dict[str, str] = field(default_factory=dict)
    sources: tuple[Path, ...] = ()
    original_names: dict[str, str] = field(default_factory=dict)
    id_type: str | None = None
    value_type: str | None = None
    has_cutoffs: bool = False
    deadlines: dict[str, int] = field(default_factory=dict)
    late: dict[str, str] = field(default_factory=dict)
    restored: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return sum(len(block) for block in self.blocks)

    def __repr__(self) -> str:
        return (
            f"<Forecasts: {len(self):,} forecasts of {len(self.models):,} models "
            f"for {len(self.tasks):,} tasks ({', '.join(self.output_types)})>"
        )

    @property
    def output_types(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(block.output_type for block in self.blocks))

    @property
    def roles(self) -> dict[str, str]:
        """The task column that each renamed column of the source became."""
        renamed = self.original_names.items()
        return {name: role for role, name in renamed if role in self.tasks and name not in self.tasks}

    def task_columns(self, given: Iterable[str]) -> list[str]:
        """The task columns of these names, which may be those that they had in the source."""
        columns = list(dict.fromkeys(self.roles.get(name, name) for name in given))
        check_columns(columns, self.tasks.columns, "the forecasts' tasks")
        return columns

    def aligned(self, output_type: str) -> Block:
        """All forecasts of one type in one block, with NaN where a forecast lacks a level or category."""
        blocks = [block for block in self.blocks if block.output_type == output_type]
        if not blocks:
            raise InputError(f"There are no {output_type} forecasts, only {listing(self.output_types)}.")
        return align_blocks(blocks)

    def labels(self, block: Block) -> pd.DataFrame:
        """`model_id` and the task columns for each row of a block."""
        frame = self.tasks.take(block.task).reset_index(drop=True)
        frame.insert(0, names.MODEL, pd.Index(self.models).take(block.model))
        return frame

    def with_blocks(self, blocks: Iterable[Block], models: Iterable[str] | None = None) -> "Forecasts":
        """Other blocks on the same tasks. Tasks and models that no block uses are removed."""
        kept = [block for block in blocks if len(block)]
        all_models = self.models if models is None else tuple(models)
        task_used, model_used = np.zeros(len(self.tasks), bool), np.zeros(len(all_models), bool)
        for block in kept:
            task_used[block.task] = model_used[block.model] = True
        new_task, new_model = np.cumsum(task_used) - 1, np.cumsum(model_used) - 1
        return replace(
            self,
            tasks=self.tasks[task_used].reset_index(drop=True),
            models=tuple(name for name, used in zip(all_models, model_used, strict=True) if used),
            blocks=tuple(replace(b, task=new_task[b.task], model=new_model[b.model]) for b in kept),
        )

    def select(
        self,
        *,
        target: Names | None = None,
        model: Names | None = None,
        exclude: Names | None = None,
        start: Any = None,
        end: Any = None,
        output_type: Names | None = None,
        **task_values: Any,
    ) -> "Forecasts":
        """The forecasts that pass every filter, each of which takes one value or several.

        Parameters
        ----------
        target : str or list of str, optional
            The targets to keep.
        model, exclude : str or list of str, optional
            The models to keep and to leave out, by names or patterns such as "FluSight-*".
        start, end : date, optional
            The first and last `reference_date`.
        output_type : str or list of str, optional
            The output types to keep.
        **task_values
            The values to keep of any task column, as in `horizon=[0, 1]`.

        Returns
        -------
        Forecasts
        """
        filters = {names.TARGET: target, names.OUTPUT_TYPE: output_type, **task_values}
        seen = {names.MODEL: self.models, names.OUTPUT_TYPE: self.output_types}
        if names.TARGET in self.tasks:
            seen[names.TARGET] = tuple(self.tasks[names.TARGET].dropna().unique())
        return self.filtered(Selection.of(model, exclude, start, end, **filters), seen)

    def filtered(self, selection: Selection, seen: Mapping[str, Collection[str]]) -> "Forecasts":
        """`select`, for a ready `Selection`. `seen` has the names to suggest in place of a mistyped one."""
        dated = [] if selection.start is None and selection.end is None else [names.REFERENCE_DATE]
        check_columns([*selection.values, *dated], [*self.tasks, names.OUTPUT_TYPE], "the forecasts")
        tasks = selection.keeps(self.tasks)
        models = np.array([selection.keeps_model(name) for name in self.models], bool)
        types = selection.values.get(names.OUTPUT_TYPE, OUTPUT_TYPES)
        rows = [(b, tasks[b.task] & models[b.model]) for b in self.blocks if b.output_type in types]
        kept = self.with_blocks(block if keep.all() else block.take(keep) for block, keep in rows)
        selection.explain(seen, is_empty=not len(kept))
        return kept

    def to_frame(self, layout: str = "hubverse") -> pd.DataFrame:
        """The forecasts as a table.

        Parameters
        ----------
        layout : str
            "hubverse" has a row for each value: `model_id`, the task columns, `output_type`,
            `output_type_id`, `value`, and `sample_weight` for weighted draws. "statsforecast" has a row for
            each task: `unique_id`, `ds`, `cutoff`, and columns such as `ETS`, `ETS-lo-80` and `ETS-hi-80`.
            "autogluon", "chronos" and "fable" are those libraries' tables, with a row for each forecast.

        Returns
        -------
        DataFrame
            A table that every function reads back.
        """
        check_choice("layout", layout, ("hubverse", "statsforecast", "autogluon", "chronos", "fable"))
        if layout == "statsforecast":
            return as_nixtla_table(_with_numbered_draws(self.to_frame()), self.original_names)
        if layout == "autogluon":
            return as_autogluon_table(self.to_frame())
        if layout == "chronos":
            return as_chronos_table(self.to_frame())
        if layout == "fable":
            return as_fable_table(self.to_frame(), self.original_names.get(names.TARGET_DATE, "date"))
        if self.blocks:
            return pd.concat(map(self._long_table, self.blocks), ignore_index=True)
        types = {names.MODEL: str, **self.tasks.dtypes, names.OUTPUT_TYPE: str, names.OUTPUT_ID: float}
        return pd.DataFrame(
            {name: pd.Series(dtype=own) for name, own in (types | {names.VALUE: float}).items()}
        )

    def _long_table(self, block: Block) -> pd.DataFrame:
        present = ~np.isnan(block.values)
        frame = self.labels(block).take(np.nonzero(present)[0]).reset_index(drop=True)
        frame[names.OUTPUT_TYPE] = block.output_type
        frame[names.OUTPUT_ID] = np.broadcast_to(block.ids, present.shape)[present]
        frame[names.VALUE] = block.values[present]
        if block.weights is not None:
            frame[names.WEIGHT] = block.weights[present]
        return frame


def _with_numbered_draws(long: pd.DataFrame) -> pd.DataFrame:
    """A column's name ends in its draw's number, so draws with other names are counted, model by model."""
    draws = long[long[names.OUTPUT_TYPE] == "sample"]
    if all(name.isdecimal() for name in draws[names.OUTPUT_ID].unique()):
        return long
    numbers = draws.groupby(names.MODEL)[names.OUTPUT_ID].transform(lambda ids: pd.factorize(ids)[0] + 1)
    return long.assign(
        **{names.OUTPUT_ID: numbers.astype(object).reindex(long.index).fillna(long[names.OUTPUT_ID])}
    )
