"""A hub's baseline for one round."""

import warnings
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.arguments import as_list, check_seed
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, InputWarning, check_choice, listing, suggestion, warn
from densitystack.core.files import PathLike, check_outputs
from densitystack.core.tables import as_pandas
from densitystack.ensembles.engine.stream import Stream
from densitystack.ensembles.members.baseline import MODELS, baseline_forecasts
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import reference_dates
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.parsing.columns import Columns, Names
from densitystack.forecasts.parsing.findings import located
from densitystack.forecasts.parsing.labels import convert_like, label
from densitystack.forecasts.parsing.times import is_date_text
from densitystack.forecasts.selection import Selection
from densitystack.hub.config import HubRound
from densitystack.hub.job import pools, rounds
from densitystack.hub.job.derived import derive, known_at
from densitystack.hub.job.destination import Destination
from densitystack.hub.job.inputs import Inputs
from densitystack.hub.job.own_form import members_form, members_round
from densitystack.hub.job.records import check_fresh
from densitystack.hub.job.samples import with_numbered_samples
from densitystack.hub.job.template import OUTPUT_TYPES, round_template
from densitystack.hub.layouts import Hub, find_hub, open_hub
from densitystack.hub.read_forecasts import read_files
from densitystack.hub.truth.derived import derived_targets
from densitystack.hub.validation.conformance import as_submission
from densitystack.hub.validation.optional import OptionalChecks

_SETTINGS = ("model", "model_id", "output_type", "seed")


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

    def write(self, path: PathLike) -> str:
        """Write the submission, with the same bytes each time, and return its path.

        Parameters
        ----------
        path : path
            A CSV, Parquet or Arrow file. "{round}" stands for the round.
        """
        with ExitStack() as stack:
            return self._stage(stack, path)

    def _stage(self, stack: ExitStack, path: PathLike) -> str:
        place = Destination.of(path, self.round_id, find_hub(Path(self._hub)))
        check_outputs([place.file], map(Path, self._read))
        place.stage(stack, self.forecasts, self._form)
        return str(place.file)


@documented()
def hub_baseline(
    hub: PathLike,
    *,
    date: Any = None,
    model: str | None = None,
    settings: PathLike | None = None,
    target: Names | None = None,
    output_type: Names | None = None,
    where: dict[str, Any] | None = None,
    observed: PathLike | pd.DataFrame | Observations | None = None,
    max_age: float | None = None,
    lag: Lag = None,
    seed: int | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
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
        The round: by default the latest with a submission. "today" is the hub's round nearest today.
    model : str, optional
        Any model of `baseline_forecasts`. By default "flat": the last value, widened by the series' past
        changes and their negatives.
    settings : path, optional
        A TOML file, read over the hub's own `densitystack.toml`.
    target : str or list of str, optional
        By default all that are observed, and those derived from them.
    output_type : str or list of str, optional
        Of "quantile", "sample", "mean" and "median". By default all that the hub takes.
    where : dict, optional
        The tasks to keep, as in `{"horizon": [0, 1]}`.
    observed : path, DataFrame or Observations, optional
        By default the hub's target data.
    max_age : float, optional
        How many days before the round the observations may end; by default 21, or three of their steps.
    lag : duration or int, optional
        Without vintages, how long after its time an observation is known.
    seed : int, optional
        The seed of the sample paths; 0 by default.
    {columns}
    {series}

    Returns
    -------
    HubBaseline
        Its `write` saves the submission.

    Examples
    --------
    >>> import tempfile
    >>> from densitystack import example_hub
    >>> hub_baseline(example_hub(tempfile.mkdtemp(), rounds=2))
    <HubBaseline of round 2010-09-30: 3 forecasts>
    """
    chosen = {
        "target": target,
        "where": where,
        "observed": as_pandas(observed),
        "max_age": max_age,
        "lag": lag,
    }
    home = open_hub(hub, settings, columns=columns, series=series, **chosen)
    given = {"model": model, "output_type": output_type, "seed": seed}
    own = _checked(baseline_settings(home) | {name: each for name, each in given.items() if each is not None})
    date = rounds.checked_date(home, date)
    latest = _latest_round(home, date)
    if date is None and latest is None:
        date = rounds.checked_date(home, "today")
    if latest is not None:
        made = latest.tasks[names.REFERENCE_DATE]
        date = made.iloc[0] if date is None else convert_like(pd.Series([date], name=made.name), made).iloc[0]
    rounds.warn_of_unused_rules(home, config := rounds.rules_at(home, date))
    if config is not None:
        round_id, hub_round = rounds.find_round(config, latest, date)
    elif latest is not None:
        round_id, hub_round = label(date), members_round(latest)
    else:
        raise InputError(f"{home.root} has neither tasks.json nor a submission, so its tasks are not known.")
    inputs, template = Inputs.of(home), round_template(home, hub_round, date, latest)
    joined, briefing = _forecast(inputs, template, hub_round, own)
    form = {}
    if config is not None:
        joined = rounds.without_unreadable_rows(joined, hub_round)
        joined = as_submission(joined, hub_round, OptionalChecks(home))
    elif latest is not None:
        form = members_form(list(latest.sources), joined, home.naming())
    submission = replace(joined, models=(own.get("model_id", "baseline"),))
    return HubBaseline(round_id, submission, briefing, str(home.root.absolute()), tuple(inputs.paths), form)


def baseline_settings(hub: Hub) -> dict[str, Any]:
    with located(f"{hub.settings.file}, [baseline]"):
        return _checked(hub.settings.get("baseline") or {})


def _checked(entries: dict[str, Any]) -> dict[str, Any]:
    for name in entries.keys() - set(_SETTINGS):
        raise InputError(f"There is no setting {name!r} here. {suggestion(name, _SETTINGS)}")
    if not isinstance(entries.get("model_id", ""), str):
        raise InputError(f"model_id must be text; got {entries['model_id']!r}.")
    kinds = as_list(entries.get("output_type", list(OUTPUT_TYPES)))
    return entries | {
        "model": check_choice("model", entries.get("model", "flat"), MODELS),
        "output_type": [check_choice("output_type", own, OUTPUT_TYPES) for own in kinds],
        "seed": check_seed(entries.get("seed", 0)),
    }


def _latest_round(hub: Hub, date: Any) -> Forecasts | None:
    """The submissions of the last round up to the date. Their values are not used, so flaws don't matter."""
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
        rules = Rules(hub.naming(), Selection.of(None, None, start, date))
        sent = read_files(paths, hub, rules, skip_broken=True)
    return pools.at_date(sent, reference_dates(sent.tasks).max())


def _forecast(
    inputs: Inputs, template: Forecasts, hub_round: HubRound, own: dict[str, Any]
) -> tuple[Forecasts, tuple[str, ...]]:
    settings, derived = inputs.hub.settings, derived_targets(inputs.hub)
    present = list(pools.targets_of(template).dropna().unique())
    named = settings.get("target")
    wanted = named or [*present, *derived]
    for name in set(wanted) - {*present, *derived}:
        warn(f"A baseline is made only for {listing([*present, *derived])}, not for {name!r}.")
    parts, asked, unobserved, assumed = [], {}, [], []
    for target in present:
        following = [rule for rule in derived.values() if rule.source == target and rule.name in wanted]
        if target not in wanted and not following:
            continue
        rules = settings.rules(target)
        like = pools.filter_tasks(pools.of_target(template, target, own["output_type"]), rules.where)
        with warnings.catch_warnings():
            # The template has no values whose scale could be compared.
            warnings.filterwarnings("ignore", "The observations.* are far ", InputWarning)
            observations = inputs.observations(rules, like, target) if len(like) else None
        if observations is None:
            unobserved += [target] * bool(len(like))
            continue
        first = like.with_blocks(like.blocks[:1])
        stream = Stream(first, observations, rules.lag)
        check_fresh(stream.at(0), rules.max_age, repr(target), is_expected=True)
        assumed.append(stream.timeline.assumption)
        made = baseline_forecasts(observations, like, own["model"], lag=rules.lag, seed=own["seed"])
        made = replace(made, original_names=template.original_names)
        asked[target] = like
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
    lines = [line for line in inputs.briefing(asked, template) if line.startswith(("Truth", "Known"))]
    return with_numbered_samples(joined, hub_round), (*lines, *dict.fromkeys(filter(None, assumed)))
