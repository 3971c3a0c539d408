"""An ensemble that is fitted once, saved, and carried on with new rounds."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack import __version__
from densitystack.core import codec
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, warn
from densitystack.core.files import PathLike, writing_as
from densitystack.core.labels import describe_row
from densitystack.ensembles.backtest_result import WEIGHT, collect_result
from densitystack.ensembles.engine import fit_file
from densitystack.ensembles.engine.fit_inputs import FitSettings, first_inputs, kept_forecasts, later_inputs
from densitystack.ensembles.engine.fit_observations import merged, pruned
from densitystack.ensembles.engine.membership import Membership, Patterns
from densitystack.ensembles.engine.method import parse_method
from densitystack.ensembles.engine.plan import PARAMETERS, warn_of_idle_steps
from densitystack.ensembles.engine.run import Run
from densitystack.ensembles.engine.saved_run import Plain, load_block
from densitystack.ensembles.engine.saved_stream import resume, save_stream
from densitystack.ensembles.engine.schedule import finish_runs
from densitystack.ensembles.engine.stream import is_latest, join_parametric, target_of
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.splitting import by_target_and_type

Key = tuple[str, str]


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleFit:
    """What a method has learned, as `fit_ensemble` returns it. It never changes: `update` gives a new one.

    Attributes
    ----------
    method : str
        As it was written.
    left_out : dict
        Why each other model of the latest rounds was not pooled.
    late_observations : DataFrame
        The outcomes and revisions that reached the latest rounds too late to be learned from.

    Examples
    --------
    >>> table = pd.DataFrame({
    ...     "reference_date": [1, 2, 3] * 2, "target_end_date": [1, 2, 3] * 2,
    ...     "model_id": list("aaabbb"), "output_type": "mean", "value": [1, 2, 3, 3, 4, 9],
    ... })
    >>> fit = fit_ensemble(table.query("reference_date == 1"), method="mean")
    >>> fit.update(table.query("reference_date == 2"))
    <EnsembleFit: 'mean' of 2 models, after 2 rounds>
    """

    method: str
    left_out: dict[str, str]
    late_observations: pd.DataFrame
    # These are plain data, and are the stored format, in a file and in R.
    _settings: Plain
    _streams: dict[Key, Plain] = field(default_factory=dict)
    _observations: Plain | None = None
    _version: int = fit_file.VERSION
    _package: str = __version__

    def __post_init__(self) -> None:
        fit_file.check_version(self._version, "This fit")

    def __repr__(self) -> str:
        return f"<EnsembleFit: {self.method!r} of {len(self.models):,} models, after {self.rounds:,} rounds>"

    @property
    def rounds(self) -> int:
        """How many it has seen, of the target that has had most."""
        return int(max(stream["state"]["round"] for stream in self._streams.values()))

    @property
    def models(self) -> tuple[str, ...]:
        """The models that it has pooled."""
        return tuple(
            sorted({name for stream in self._streams.values() for name in stream["state"]["models"]})
        )

    @property
    def weights(self) -> pd.DataFrame:
        """`model_id`, the task columns, `output_type` and `weight`, in each series' latest round."""
        tables = []
        for stream in self._streams.values():
            state, tasks = stream["state"], stream["tasks"]
            block = load_block(state["weights"])
            block = block.take(is_latest(tasks, self._settings["series"])[block.task])
            table = Forecasts(tasks, (*state["models"], *state["builtin_names"]), ()).labels(block)
            table[names.OUTPUT_TYPE] = stream["forecasts"]["output_type"]
            tables.append(table.assign(**{WEIGHT: block.values[:, 0]}))
        return pd.concat(tables, ignore_index=True)

    def predict(
        self, forecasts: Forecasts | pd.DataFrame, observations: Observations | pd.DataFrame | None = None
    ) -> Forecasts:
        """The ensemble of new forecasts, as a backtest of the whole history gives it. The fit stays as it is.

        Parameters
        ----------
        forecasts : Forecasts or DataFrame
            One round or more, each later than the last that the fit has seen of its series.
        observations : Observations or DataFrame, optional
            Any that have come since. Each is used only from the round that could know it.

        Returns
        -------
        Forecasts
            With the method as written for `model_id`.
        """
        if forecasts is None:
            raise InputError("Give the forecasts to combine.")
        membership, held = self._inputs(forecasts, observations)
        assert membership is not None
        if not parse_method(self.method).learns:
            membership.refuse_two_scales()
        runs = self._runs(membership, held, every_round=True)
        outputs = finish_runs(list(runs.values()), None, None, None)
        result = collect_result(outputs, [self.method], membership, None)
        _warn_of_late(result.late_observations)
        return result.forecasts

    def update(
        self,
        forecasts: Forecasts | pd.DataFrame | None = None,
        observations: Observations | pd.DataFrame | None = None,
    ) -> "EnsembleFit":
        """A new fit that has also seen these rounds and outcomes.

        Parameters
        ----------
        forecasts : Forecasts or DataFrame, optional
            Rounds that are later than the last that the fit has seen of their series. Series and models may
            be new or absent.
        observations : Observations or DataFrame, optional
            New or revised outcomes, with or without those given before. The next round learns from them.

        Returns
        -------
        EnsembleFit
        """
        if forecasts is None and observations is None:
            raise InputError("Give forecasts, observations or both.")
        fit = self._after(*self._inputs(forecasts, observations))
        if forecasts is not None:
            _warn_of_late(fit.late_observations)
        return fit

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the fit as plain data, for `load_fit`. An earlier file is replaced only by a whole one.

        Parameters
        ----------
        path : str or path
            The file, such as "ensemble.fit".
        force : bool
            In a hub, whether to replace a file that is not an earlier fit. The hub's own are never replaced.
        """
        with writing_as(force=force):
            fit_file.write(path, codec.saved_fields(self))

    def _inputs(self, forecasts: Any, observations: Any) -> tuple[Membership | None, Observations | None]:
        settings = FitSettings(**self._settings)
        held = None if self._observations is None else Observations(**self._observations)
        kept = kept_forecasts(list(self._streams.values()), settings)
        membership, held = later_inputs(forecasts, observations, settings, kept, held)
        return membership, None if held is None else pruned(held, self._streams)

    def _runs(
        self, membership: Membership, held: Observations | None, *, every_round: bool
    ) -> dict[Key, Run]:
        levels = {
            key[0]: each["forecasts"]["ids"] for key, each in self._streams.items() if key[1] == "quantile"
        }
        pool, runs = join_parametric(membership.pool, levels), {}
        for blocks in by_target_and_type(pool):
            key, part = (target_of(pool, blocks), blocks[0].output_type), replace(pool, blocks=blocks)
            lag = self._settings["lag"]
            runs[key] = resume(self._streams.get(key), part, held, lag, self.method, every_round=every_round)
        return runs

    def _after(self, membership: Membership | None, held: Observations | None) -> "EnsembleFit":
        streams, left_out, late = self._streams, self.left_out, self.late_observations
        if membership is not None:
            runs = self._runs(membership, held, every_round=False)
            for key in runs.keys() - streams.keys():
                warn_of_idle_steps(runs[key].stream, [runs[key].method], knows_outcomes=held is not None)
            outputs = finish_runs(list(runs.values()), None, None, None, keep_state=True)
            late = pd.concat([each.late_observations for each in outputs]).drop_duplicates(ignore_index=True)
            left_out = membership.left_out
            streams = streams | {key: save_stream(run) for key, run in runs.items()}
        observations = None
        if held is not None:
            observations = codec.saved_fields(replace(pruned(held, streams), sources=()))
        return EnsembleFit(self.method, left_out, late, self._settings, streams, observations)


@documented(PARAMETERS)
def fit_ensemble(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None = None,
    method: str = "auto",
    *,
    lag: Lag = None,
    include: Patterns = None,
    exclude: Patterns = None,
    columns: dict[str, str] | None = None,
    series: Sequence[str] | None = None,
) -> EnsembleFit:
    """Train a method on past forecasts and outcomes, to combine later forecasts without that history.

    The fit is where a backtest of these rounds ends. However a history is cut into `fit_ensemble`, `update`
    and `predict`, the ensemble is the backtest's. The arguments hold for those later calls too.

    Parameters
    ----------
    {forecasts}
    {observations}
    {method}
    {lag}
    {include}
    {exclude}
    {columns}
    {series}

    Returns
    -------
    EnsembleFit
        With `predict`, `update`, `weights` and `save`.

    See Also
    --------
    load_fit : Opens a saved fit.
    backtest : Scores methods on the past, to choose one.
    ensemble_forecasts : The latest round from the whole history, with nothing to keep.

    Notes
    -----
    Series may end on different dates, and a series' next round has only to be later than its own last. If it
    is dated before the last round of another series, it gets all that the fit has learned, which is more than
    a backtest would have known at that date. The names of pooled draws may differ from a backtest's too,
    since they number the models. statsforecast's `forecast` has no cutoff, so it is taken to be the date
    before the first forecast, or the last date observed.

    A fit keeps what its steps have learned, the forecasts whose outcomes may still arrive or change, and each
    series' last 1,200 observed dates, so its size stops growing. There are exceptions. "tail", and "stack"
    with "trend", keep the whole history. "conformal" and "tail_map" keep three numbers for every outcome,
    unless they have a `half_life`.

    A later "auto" goes on from a saved fit's weights and records, though it may give other numbers.

    Examples
    --------
    >>> table = pd.DataFrame({
    ...     "reference_date": [1, 2, 3] * 2, "target_end_date": [1, 2, 3] * 2,
    ...     "model_id": list("aaabbb"), "output_type": "mean", "value": [1, 2, 3, 3, 4, 9],
    ... })
    >>> observed = pd.DataFrame({"target_end_date": [1, 2], "observation": [1.5, 2.5]})
    >>> fit = fit_ensemble(table.query("reference_date < 3"), observed, "imse+mean")
    >>> fit.predict(table.query("reference_date == 3")).to_frame()["value"].round(2).tolist()
    [3.6]
    """
    parse_method(method)
    lag = pd.Timedelta(lag) if isinstance(lag, datetime.timedelta) else lag
    settings, membership, observations = first_inputs(
        forecasts, observations, lag, include, exclude, columns, series
    )
    empty = EnsembleFit(method, {}, pd.DataFrame(), vars(settings))
    return empty._after(membership, None if observations is None else merged(None, observations))


def load_ensemble(path: PathLike) -> EnsembleFit:
    content = fit_file.read(path)
    try:
        fit: EnsembleFit = codec.from_saved_fields(EnsembleFit, content)
        FitSettings(**fit._settings)
        if not np.isfinite(fit.weights[WEIGHT]).all():
            raise ValueError("its weights are not finite")
    except codec.DAMAGE as error:
        raise fit_file.damaged(str(path), error) from None
    return fit


def _warn_of_late(late: pd.DataFrame) -> None:
    if len(late):
        warn(
            f"{len(late):,} outcomes or revisions came too late to be learned from, such as "
            f"{describe_row(late, 0)}. The updated fit lists them in late_observations."
        )
