"""What a hub's job reads, and a hash of each piece."""

import hashlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.errors import InputError, warn
from densitystack.core.parallel import Progress
from densitystack.ensembles.engine.method import parse_method
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import reference_dates
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.parsing.columns import Names
from densitystack.forecasts.selection import Selection
from densitystack.forecasts.teams import model_roles
from densitystack.hub.briefing import benchmarks_line, by_target, known_line, pool_line, truth_line
from densitystack.hub.config import HubConfig
from densitystack.hub.job.pools import at_date
from densitystack.hub.layouts import Hub, Hubverse
from densitystack.hub.members import own_benchmarks
from densitystack.hub.paths import tables_in
from densitystack.hub.read_forecasts import read_files
from densitystack.hub.read_observations import observe
from densitystack.hub.settings import OpenQuestion, TargetSettings
from densitystack.hub.truth.truth import Truth


@dataclass
class Inputs:
    """A hub's files. `hashes` has the SHA-256 of each input that was used, by a name free of this machine."""

    hub: Hub
    config: HubConfig | None
    hashes: dict[str, str] = field(default_factory=dict)
    paths: list[str] = field(default_factory=list)
    _truth: Truth | None = None
    _observations: dict[str, Observations] = field(default_factory=dict)

    @classmethod
    def of(cls, hub: Hub) -> "Inputs":
        inputs = cls(hub, hub.config)
        for file in (hub.root / Hubverse.CONFIG / "tasks.json", *hub.settings.files):
            inputs.record(file)
        return inputs

    def forecasts(
        self,
        end: Any,
        own_name: str | None,
        target: Names | None,
        n_jobs: int | None,
        progress: Progress | None,
    ) -> Forecasts:
        """All up to `end`. The ensemble's own earlier output is not read, so that it can't change a rerun."""
        hub = self.hub.updated(model_id=own_name)
        rules = Rules(hub.naming(), Selection.of(None, own_name, None, end, target=target))
        forecasts = read_files([hub.root], hub, rules, skip_broken=True, n_jobs=n_jobs, progress=progress)
        reference_dates(forecasts.tasks)
        return forecasts

    def observations(self, rules: TargetSettings, forecasts: Forecasts, target: str) -> Observations | None:
        """Those of one target. `forecasts` are all that they could be taken to speak of."""
        self._truth = self._truth or Truth(self.hub, forecasts)
        try:
            paired = observe(self._truth, forecasts, [target])
        except InputError as error:
            if rules.observed is not None or rules.max_age is not None or parse_method(rules.method).learns:
                raise
            warn(f"The account has no scores, because the hub's target data can't be read. {error}")
            return None
        if paired is None:
            return None
        observations = self._observations[target] = paired[1]
        for source in observations.sources or [observations.frame]:
            self.record(source, "observations")
        return observations

    def briefing(self, pools: Mapping[str, Forecasts], everyone: Forecasts) -> list[str]:
        """`pools` has each target's members up to the round that is made, and `everyone` all the models."""
        lines: dict[str, dict[str, str]] = {"Pool": {}, "Truth": {}, "Known": {}}
        for target, pool in pools.items():
            current = at_date(pool, pool.tasks[names.REFERENCE_DATE].max())
            lines["Pool"][target] = pool_line(current.models)
            lines["Truth"][target] = truth_line(self._truth, target) if self._truth else "none."
            lag = self.hub.settings.rules(target).lag
            lines["Known"][target] = known_line(pool, self._observations.get(target), lag)
        pooled = {model for pool in pools.values() for model in pool.models}
        own = []
        # The ensemble does not depend on which models are the benchmarks.
        with suppress(OpenQuestion):
            own = [model for model in own_benchmarks(everyone) if model not in pooled]
        pool_lines, *others = (by_target(heading, each) for heading, each in lines.items())
        return [*pool_lines, f"Benchmarks: {benchmarks_line(own, model_roles(everyone))}", *chain(*others)]

    def record_models(self, forecasts: Forecasts, models: Collection[str]) -> None:
        for path in forecasts.sources:
            file = self.hub.file_at(path)
            if not file.is_submission or file.implied[names.MODEL] in models:
                self.record(path)
        for model, path in sorted(self.hub.metadata_files().items()):
            if model in forecasts.models:
                self.record(path)

    def record(self, source: Path | pd.DataFrame, what: str = "") -> None:
        if isinstance(source, pd.DataFrame):
            digest = hashlib.sha256(source.to_csv(index=False, lineterminator="\n").encode()).hexdigest()
            self.hashes[f"a table of {what} ({digest[:8]})"] = digest
        elif source.is_dir():
            for path in tables_in(source):
                self.record(path)
        elif source.is_file():
            with source.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            self.paths.append(str(source.resolve()))
            name = self.name_of(source)
            self.hashes[name if self.hashes.get(name, digest) == digest else f"{name} ({digest[:8]})"] = (
                digest
            )

    def name_of(self, path: Path) -> str:
        return self.hub.name_of(path)

    def without_root(self, message: str) -> str:
        return self.hub.without_root(message)
