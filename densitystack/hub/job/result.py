"""A round's submission and its account, and their files."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from densitystack import __version__
from densitystack.core.files import PathLike, atomic_folder, check_outputs, together, write_text, writing_as
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.hub.job.destination import Destination, check_method_is_stated, model_named_by
from densitystack.hub.layouts import find_hub
from densitystack.hub.paths import table_stem
from densitystack.hub.settings import as_paths
from densitystack.io.writing import write_table

_TABLES = ("targets", "models", "left_out", "settings", "inputs")


@dataclass(frozen=True, eq=False, repr=False)
class HubEnsemble:
    """What `hub_ensemble` made: a submission, and its account.

    Attributes
    ----------
    round_id : str
        The round.
    forecasts : Forecasts
        The submission.
    targets : DataFrame
        A row for each target and output type, with its `method`, and the share of the built-in members as
        `builtin_weight`. A pretrained one adds `pretrained_model` and `pretrained_revision`. If one of
        `auto`'s safeguards acted, `safeguards` says so, and `gate` names the series in which the median
        took the method's place.
    models : DataFrame
        Each member's `weight`, `previous_weight`, `tasks`, `recent_score`, `relative_score`,
        `rounds_of_history` and `importance`.
    left_out : DataFrame
        The reason for each other model.
    settings, inputs : DataFrame
        The settings in force, and the SHA-256 of each input.
    notes, briefing : tuple of str
        The warnings, and a few lines on the pool, the truth and what was taken as known.
    """

    round_id: str
    forecasts: Forecasts
    targets: pd.DataFrame
    models: pd.DataFrame
    left_out: pd.DataFrame
    settings: pd.DataFrame
    inputs: pd.DataFrame
    notes: tuple[str, ...]
    _hub: str = field(compare=False)
    _read: tuple[str, ...] = field(compare=False)
    briefing: tuple[str, ...] = ()
    _form: dict[str, str] = field(default_factory=dict, compare=False)
    # The submission under the columns of the loaded hub, where `forecasts` has those of its files.
    _as_loaded: Forecasts | None = field(default=None, compare=False)
    _default_method: str | None = field(default=None, compare=False)
    _method_is_for: tuple[str, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        shown = self.targets[[names.TARGET, names.OUTPUT_TYPE, "method", "models", "tasks"]]
        return f"<HubEnsemble of round {self.round_id}>\n{shown.to_string(index=False)}"

    def write(self, path: PathLike, *, account: PathLike | None = None, force: bool = False) -> list[str]:
        """Write the submission and its account, with the same bytes each time, and return their paths.

        Parameters
        ----------
        path : path
            A CSV, Parquet or Arrow file. "{round}" stands for the round.
        account : path, optional
            The account's folder: by default the submission's, or the hub's auxiliary-data/ensemble-accounts
            if the submission goes among the hub's forecasts.
        force : bool
            Whether to replace a submission of the ensemble that is in the hub already, or an account that
            has been edited.
        """
        with writing_as(force=force):
            return self._write(path, account)

    def _write(self, path: PathLike, account: PathLike | None, within: Path | None = None) -> list[str]:
        from densitystack.report.pages.account import account_page

        place = Destination.of(path, self.round_id, find_hub(Path(self._hub)))
        file = place.file
        usual = (
            place.hub.auxiliary_folder / "ensemble-accounts" if place.hub and place.in_hub else file.parent
        )
        folder, stem = usual if account is None else as_paths(account)[0], f"{table_stem(file)}-account"
        paths = [file, *(folder / f"{stem}.{suffix}" for suffix in ("html", "csv", "json"))]
        if place.hub:
            check_method_is_stated(place.hub, model_named_by(file), self._default_method, self._method_is_for)
        with writing_as("ensemble", inputs=[self._hub]), together():
            check_outputs(paths, map(Path, self._read))
            place.write(self.forecasts, self._form, within)
            with writing_as(stem), atomic_folder(folder) as staging:
                account_page(self).write(staging / f"{stem}.html")
                write_table(self.models, staging / f"{stem}.csv")
                write_text(staging / f"{stem}.json", self._as_json())
        return list(map(str, paths))

    def _as_json(self) -> str:
        content = {"round_id": self.round_id, "version": __version__, "notes": self.notes}
        content["briefing"] = self.briefing
        tables = {
            name: json.loads(getattr(self, name).to_json(orient="records", double_precision=15))
            for name in _TABLES
        }
        return json.dumps(content | tables, indent=1, ensure_ascii=False) + "\n"
