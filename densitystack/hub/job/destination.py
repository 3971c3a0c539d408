"""Where a round's submission goes, and whether the hub would take it under that name."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from densitystack.core.errors import InputError, listing, warn
from densitystack.core.files import PathLike, atomic_path
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.teams import ENSEMBLE
from densitystack.hub.job.own_form import Form, write_in_form
from densitystack.hub.job.rounds import rules_at
from densitystack.hub.layouts import Hub
from densitystack.hub.paths import TableFile
from densitystack.hub.protected import own_models
from densitystack.hub.settings import as_paths
from densitystack.hub.validation.placement import Placement, parse_name
from densitystack.hub.validation.submission import RefusalError
from densitystack.hub.write_forecasts import write_forecasts

ROUND = "{round}"


@dataclass(frozen=True)
class Destination:
    file: Path
    round_id: str
    hub: Hub | None

    @classmethod
    def of(cls, path: PathLike, round_id: str, hub: Hub | None) -> "Destination":
        return cls(Path(str(as_paths(path)[0]).replace(ROUND, round_id)), round_id, hub)

    @property
    def in_hub(self) -> bool:
        if self.hub is None or self.file.resolve().parent == self.hub.root.resolve():
            return False
        return self.file.resolve().is_relative_to(self.hub.output_folder.resolve())

    def write(self, forecasts: Forecasts, form: Form, within: Path | None) -> None:
        """`within` is a folder that is laid out as the hub is."""
        for problem in self._refusals():
            message = f"The hub would refuse {self.file.name}: {problem}"
            if self.in_hub or self._named_round != self.round_id:
                raise InputError(message)
            warn(message)
        with atomic_path(self.file, submitted_in=within) as partial:
            if form:
                write_in_form(forecasts, form, partial)
            else:
                write_forecasts(forecasts, partial, model_id=False, original_names=True)

    @property
    def _named_round(self) -> str:
        return TableFile.at(self.file).implied.get(names.REFERENCE_DATE, self.round_id)

    def _refusals(self) -> list[str]:
        file, config = self.file, rules_at(self.hub, self.round_id) if self.hub else None
        dated = self._named_round
        formats = config.round(self.round_id).file_formats if config else ()
        is_misnamed = parse_name(file.name) != (self.round_id, file.parent.name)
        problems = {
            f"it is named for the round {dated}, and holds {self.round_id}": dated != self.round_id,
            f"the hub takes only {listing(formats)} files": formats and file.suffix[1:] not in formats,
            f"the hub expects the name {self.round_id}-{file.parent.name}, of the form ROUND-TEAM-MODEL": (
                config and self.in_hub and is_misnamed
            ),
        }
        refusals = [f"{text}. Choose another name." for text, is_there in problems.items() if is_there]
        if config and self.in_hub and not refusals:
            try:
                found = list(Placement(config, self.hub).problems(file))
            except RefusalError as refusal:
                found = [refusal.problem]
            refusals = [own.text for own in found if own.check != "metadata_exists"]
            for own in found if not refusals else ():
                warn(f"The hub's validator will refuse {file.name} for now. {own.text}")
        return refusals


def check_method_is_stated(
    hub: Hub, model: str | None, defaulted: str | None, stated_for: Sequence[str] = ()
) -> None:
    """Neither a default nor another ensemble's method must change what the hub's published ensemble is.

    `defaulted` is the method if it is only the default. `stated_for` is `Settings.method_is_for`.
    """
    if model is None or not hub.is_a_folder:
        return
    if defaulted is not None:
        why = f"{defaulted} is only the default"
        setting = "`method`"
    elif stated_for and model.casefold() not in map(str.casefold, stated_for):
        why = f"the settings state that of {stated_for[0]}"
        setting = "`model_id` and its `method`"
    else:
        return
    submitted = {file.implied[names.MODEL] for file in hub.files}
    for published, role in own_models(hub).items():
        if role == ENSEMBLE and published in submitted and published.casefold() == model.casefold():
            raise InputError(
                f"{published} is the hub's published ensemble, so its method must be stated, and {why}. "
                f"Give --method, as in --method median, or for the weekly ensemble set {setting} in "
                "densitystack.toml. Or choose another name for the ensemble."
            )


def model_named_by(path: Path) -> str | None:
    """The model of a submission's name, ROUND-MODEL.

    >>> model_named_by(Path("{round}-Hub-ensemble.csv")), model_named_by(Path("out.csv"))
    ('Hub-ensemble', None)
    """
    file = TableFile.at(path.with_name(path.name.replace(ROUND, "2000-01-01")) if path.name else path)
    if names.REFERENCE_DATE not in file.implied:
        return None
    # Some hubs put the target between the round and the model.
    is_in_folder = file.implied[names.MODEL].endswith(f"-{path.parent.name}") and "-" in path.parent.name
    return path.parent.name if is_in_folder else file.implied[names.MODEL]
