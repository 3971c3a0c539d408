"""A hub's baseline for one round."""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, InputWarning, check_choice, listing, warn
from densitystack.core.files import PathLike, check_outputs, writing_as
from densitystack.core.labels import label
from densitystack.ensembles.engine.stream import Stream
from densitystack.ensembles.members.baseline import baseline_forecasts
from densitystack.ensembles.members.forecaster import make_forecaster
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import reference_dates
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.pairing import pair
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.parsing.labels import convert_like
from densitystack.forecasts.parsing.times import is_date_text
from densitystack.forecasts.selection import Selection
from densitystack.hub import subsets
from densitystack.hub.config import HubRound
from densitystack.hub.descriptions import by_target, known_line, truth_lines
from densitystack.hub.job import rounds
from densitystack.hub.job.derived import derive, known_at
from densitystack.hub.job.destination import Destination
from densitystack.hub.job.inputs import configuration_files
from densitystack.hub.job.own_form import members_form, members_round
from densitystack.hub.job.records import check_fresh
from densitystack.hub.job.samples import with_numbered_samples
from densitystack.hub.job.template import OUTPUT_TYPES, round_template
from densitystack.hub.layouts import Hub, find_hub, open_hub
from densitystack.hub.load import LoadedHub
from densitystack.hub.read_forecasts import read_files
from densitystack.hub.read_observations import observe
from densitystack.hub.settings import takes_settings
from densitystack.hub.settings_model import BaselineSettings
from densitystack.hub.truth.derived import derived_targets
from densitystack.hub.truth.truth import Truth
from densitystack.hub.validation.conformance import as_submission
from densitystack.hub.validation.optional import OptionalChecks

_OF_THE_BASELINE = ("model", "output_type", "seed")


@dataclass(frozen=True, eq=False, repr=False)
class HubBaseline:
    """What `hub_baseline` made.

    Attributes
    ----------
    round_id : str
        The round.
    forecasts : Forecasts
        The submission.
    briefing : tuple of str
        A few lines on the truth, and on what was known of it.
    """

    round_id: str
    forecasts: Forecasts
    briefing: tuple[str, ...]
    _hub: str = field(compare=False)
    _read: tuple[str, ...] = field(compare=False)
    _form: dict[str, str] = field(compare=False)

    def __repr__(self) -> str:
        return f"<HubBaseline of round {self.round_id}: {len(self.forecasts):,} forecasts>"

    def write(self, path: PathLike, *, force: bool = False) -> str:
        """Write the submission, with the same bytes each time, and return its path.

        Parameters
        ----------
        path : path
            A CSV, Parquet or Arrow file. "{round}" stands for the round.
        force : bool
            Whether to replace a submission of the baseline that is in the hub already.
        """
        with writing_as(force=force):
            return self._write(path)

    def _write(self, path: PathLike, within: Path | None = None) -> str:
        place = Destination.of(path, self.round_id, find_hub(Path(self._hub)))
        with writing_as("baseline", inputs=[self._hub]):
            check_outputs([place.file], map(Path, self._read))
            place.write(self.forecasts, self._form, within)
        return str(place.file)


@documented()
@takes_settings(
    *("target", "where", "observed", "max_age", "lag", "cutoff", "columns", "series", "encoding"),
    baseline=_OF_THE_BASELINE,
)
def hub_baseline(
    hub: PathLike, *, date: Any = None, settings: PathLike | None = None, **overrides: Any
) -> HubBaseline:
    """Make a hub's baseline for one round, from the observations known then, as a submission that it accepts.

    The tasks are all that `tasks.json` lists for the targets that look ahead, so no team need have submitted.
    Without that file they are those of the latest submissions. An argument that is None comes from the
    settings: `model`, `output_type` and `seed` from their table `[baseline]`.

    Parameters
    ----------
    hub : path
        The hub's folder.
    date : date or "today", optional
        The round: by default the latest with a submission. "today" is the latest round that has closed.
    settings : path, optional
        A TOML file, read over the hub's own `densitystack.toml`.
    {overrides}

    Returns
    -------
    HubBaseline
        Its `write` saves the submission.

    See Also
    --------
    baseline_forecasts : For tables in place of a hub's folder.
    hub_ensemble : For the round's ensemble.

    Notes
    -----
    Stale observations are refused. Without vintages, a past week that the hub still lists as a horizon counts
    as unknown, so give `lag`, or leave that horizon out with `where`. Horizons end on the dates that the
    teams gave them in the last round.

    Examples
    --------
    >>> import tempfile
    >>> from densitystack import example_hub
    >>> hub_baseline(example_hub(tempfile.mkdtemp(), rounds=2))
    <HubBaseline of round 2010-09-30: 3 forecasts>
    """
    arguments = {name: overrides.pop(name, None) for name in _OF_THE_BASELINE}
    home = open_hub(hub, settings, **overrides)
    chosen = baseline_settings(home, **arguments)
    date = rounds.checked_date(home, date)
    latest = _latest_round(home, date)
    if latest is not None:
        made = latest.tasks[names.REFERENCE_DATE]
        date = made.iloc[0] if date is None else convert_like(pd.Series([date], name=made.name), made).iloc[0]
    elif date is None:
        date = rounds.checked_date(home, "today")
    return make_baseline(home, chosen, date, latest)


def baseline_settings(hub: Hub, **arguments: Any) -> BaselineSettings:
    chosen = hub.settings.baseline(**arguments)
    make_forecaster(chosen.model)
    for output_type in chosen.output_type or ():
        check_choice("output_type", output_type, OUTPUT_TYPES)
    return chosen


def make_baseline(
    hub: Hub, chosen: BaselineSettings, date: Any, latest: Forecasts | None, loaded: LoadedHub | None = None
) -> HubBaseline:
    """`latest` are the submissions of the last round up to the date. `loaded` has the truth already."""
    config = rounds.rules_at(hub, date)
    rounds.warn_of_unused_rules(hub, config)
    if config is not None:
        round_id, hub_round = rounds.find_round(config, latest, date)
    elif latest is not None:
        round_id, hub_round = label(date), members_round(latest)
    else:
        raise InputError(f"{hub.root} has neither tasks.json nor a submission, so its tasks are not known.")
    template = round_template(hub, hub_round, date, latest)
    joined, lines, sources = _forecast(hub, loaded, template, hub_round, chosen)
    form = {}
    if config is not None:
        joined = rounds.without_unreadable_rows(joined, hub_round)
        joined = as_submission(joined, hub_round, OptionalChecks(hub))
    elif latest is not None:
        files = [hub.file_at(path) for path in latest.sources]
        last = latest.tasks[names.REFERENCE_DATE].iloc[0]
        sent = [file.path for file in files if rounds.is_of_round(file, label(last), last)]
        form = members_form(sent or list(latest.sources), joined, hub)
    submission = replace(joined, models=(chosen.model_id or "baseline",))
    read = tuple(str(path.resolve()) for path in (*configuration_files(hub), *sources))
    return HubBaseline(round_id, submission, lines, str(hub.root.absolute()), read, form)


def _latest_round(hub: Hub, date: Any) -> Forecasts | None:
    """The submissions of the last round up to the date, without those that the hub refuses."""
    if not hub.files:
        return None
    days, start, paths = hub.round_dates(), None, [hub.root]
    if len(days) and (date is None or is_date_text(label(date))):
        if not len(days := days if date is None else days[days <= pd.Timestamp(date)]):
            return None
        start = days[-1] - pd.Timedelta(days=0 if hub.is_dated_by_round else 7)
        recent = set(map(label, days[days >= start]))
        paths = [file.path for file in hub.files if file.implied.get(names.REFERENCE_DATE) in recent]
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        rules = Rules(hub.naming(), Selection.of(start=start, end=date))
        sent = read_files(paths, hub, rules, skip_broken=True, check=True)
    return subsets.at_date(sent, reference_dates(sent.tasks).max())


def _forecast(
    hub: Hub, loaded: LoadedHub | None, template: Forecasts, hub_round: HubRound, chosen: BaselineSettings
) -> tuple[Forecasts, tuple[str, ...], list[Path]]:
    """The baseline, the lines that say what was known, and the files of observations."""
    settings, derived = hub.settings, derived_targets(hub)
    truth = loaded.truth if loaded else Truth(hub, template)
    present = list(subsets.targets_of(template).dropna().unique())
    named = settings.get("target")
    wanted = named or [*present, *derived]
    for name in set(wanted) - {*present, *derived}:
        warn(f"A baseline is made only for {listing([*present, *derived])}, not for {name!r}.")
    parts, known, unobserved, assumed = [], {}, [], []
    sources: list[Path] = []
    for target in present:
        following = [rule for rule in derived.values() if rule.source == target and rule.name in wanted]
        if target not in wanted and not following:
            continue
        rules = settings.rules(target)
        like = subsets.filter_tasks(
            subsets.of_target(template, target, chosen.output_type or list(OUTPUT_TYPES)), rules.where
        )
        with warnings.catch_warnings():
            # The template has no values whose scale could be compared.
            warnings.filterwarnings("ignore", "The observations.* are far ", InputWarning)
            is_read = loaded is not None and target in truth.by_target and not loaded.has_outcomes_in_table
            read = loaded.observations_of(target) if loaded and is_read else None
            found = None
            if len(like):
                found = observe(truth, like, [target]) if read is None else pair(like, read)
        if found is None:
            unobserved += [target] * bool(len(like))
            continue
        observations = found[1]
        sources += observations.sources
        first = like.with_blocks(like.blocks[:1])
        stream = Stream(first, observations, rules.lag)
        check_fresh(stream.at(0), rules.max_age, repr(target), is_expected=True)
        assumed.append(stream.timeline.assumption)
        made = baseline_forecasts(observations, like, chosen.model, lag=rules.lag, seed=chosen.seed)
        made = replace(made, original_names=template.original_names)
        known[target] = known_line(like, observations, rules.lag)
        parts += [made] * (target in wanted)
        for rule in following if "quantile" in made.output_types else ():
            parts.append(derive(rule, made, known_at(like, observations, rules.lag), hub_round))
    if not (parts := [part for part in parts if len(part)]):
        of_targets = f" of {listing(unobserved)}" * any(unobserved)
        raise InputError(
            f"There are no observations{of_targets} to make a baseline from. Name them in --observed."
        )
    if unobserved:
        warn(f"There are no observations of {listing(unobserved)}, so the baseline has none.")
    joined = merge_forecasts(parts)
    lines = (*truth_lines(truth, known), *by_target("Known", known), *dict.fromkeys(filter(None, assumed)))
    return with_numbered_samples(joined, hub_round), lines, sources
