"""A hub's ensemble for one round, and its account."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_flag
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, listing, warn
from densitystack.core.files import PathLike
from densitystack.core.labels import describe_row, label
from densitystack.core.parallel import Progress
from densitystack.ensembles.backtest_result import BacktestResult
from densitystack.ensembles.engine.membership import OWN_MODEL
from densitystack.ensembles.engine.method import parse_method
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.pairing import pair
from densitystack.hub import pool as reasons
from densitystack.hub.job import inputs, rounds
from densitystack.hub.job.derived import derive, known_at
from densitystack.hub.job.gate import gate_rules
from densitystack.hub.job.own_form import Form, members_form, members_round
from densitystack.hub.job.result import HubEnsemble
from densitystack.hub.job.samples import sample_count, with_numbered_samples
from densitystack.hub.job.target import Part, PartOptions, make_part
from densitystack.hub.layouts import open_hub
from densitystack.hub.load import LoadedHub, load_round
from densitystack.hub.members import warn_of_pool
from densitystack.hub.pool import IN_PART, REASON, ROUND
from densitystack.hub.settings import USUAL_MIN_MODELS, OpenQuestion, takes_settings
from densitystack.hub.subsets import at_date, filter_tasks, of_target, targets_of
from densitystack.hub.truth.derived import Derived, derived_targets
from densitystack.hub.validation.conformance import as_submission
from densitystack.hub.validation.optional import OptionalChecks

_FAULTS = (*reasons.SCREENS, reasons.OTHER_TASK, reasons.OTHER_CATEGORIES)
_MOST_SHORTAGES = 3
_ABSENT = "no forecast this round"


@documented()
@takes_settings(
    *("target", "method", "observed", "members", "designated", "include", "exclude", "complete", "where"),
    *(
        "output_type",
        "rounding",
        "min_models",
        "max_age",
        "lag",
        "cutoff",
        "submissions",
    ),
    *("vintages", "sum_over", "model_id", "skip_broken", "columns", "series", "encoding"),
)
def hub_ensemble(
    hub: PathLike,
    *,
    date: Any = None,
    settings: PathLike | None = None,
    importance: bool = True,
    checkpoint: PathLike | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
    **overrides: Any,
) -> HubEnsemble:
    """Make one round's ensemble of a hub, as a submission that the hub accepts, with its account.

    Without `hub-config/tasks.json`, the submission takes the form of the members' own files. An argument
    that is None comes from the settings, and failing that has the default given here.

    Parameters
    ----------
    hub : path
        The hub's folder.
    date : date or "today", optional
        The round: by default the latest with a forecast. "today" is the latest round that has closed. Where
        forecasts have no dates, it is the round's name.
    settings : path, optional
        A TOML file, read over the hub's own `densitystack.toml`.
    importance : bool
        Whether the account measures what each member added lately, which costs a short backtest for each.
    checkpoint : path, optional
        A folder that keeps what the methods have learned, so that the next round goes on from there, with the
        same numbers. If an earlier round's inputs have changed, or a model has joined, all are done again.
    {n_jobs}
    {progress}
    {overrides}

    Returns
    -------
    HubEnsemble
        Its `write` saves the submission and the account.

    Raises
    ------
    InputError
        If a target that is named or required has too few models, the observations are stale, or
        the hub would refuse the result.

    See Also
    --------
    hub_backtest : The same ensemble in every past round, with its scores.
    ensemble_forecasts : The ensemble of a table that is no hub's.

    Notes
    -----
    **Members.** Each model is a member, or the hub's ensemble, baseline or other model. Only members are
    pooled. These decide who is one:

    - The settings `exclude` and `include`. `include` admits a hub's own model only by its name or its team's.
    - A roster, `members`, which takes the place of the designations.
    - The table `roles` of the settings.
    - The host, whose ensembles and baselines are not members. `read_forecasts` says how it is found.
    - The designations. A model needs `designated_model: true` if any team's model has that field, and the
      target among its `designated_targets` if it lists some. Without that field, the designation "other"
      keeps it out. In a git clone, a past round has the designations that `model-metadata` had two days after
      its deadline, or a model's first if they came later. The hub's latest round has today's, and so has
      every round with `submissions = "latest"`, in a shallow clone, or if all were imported at once.

    A model with `ensemble_of_hub_models: true`, or one that densitystack wrote into the hub, would count the
    others twice, so it is pooled only if a roster or `include` names it. The same holds for a model whose
    quantiles are the median or the mean of at least three others in that round. Without tasks.json, a file
    with negative values is left out if most models and all known outcomes have none.

    **A roster** has a column `model_id`. It may have `included` or `excluded` as marks, `role`, `start` and
    `end`, and task columns such as `target`, where a blank means all. A column `reference_date` dates a list
    that holds until the next, and so does a column for each round or a folder of dated files. Rounds before a
    roster begins only train.

    **A member's forecast is left out** for the first of these reasons that holds: `check_forecasts` finds an
    error in its file; `where` does not keep its task; it is incomplete and `complete` is set; its file dates
    a horizon differently from most members; tasks.json has no place for it; it is on another scale; or fewer
    than `min_models` members are left for its task. Hubs overwrite their rules, so a file stands if it passes
    the tasks.json that git has for its round. A list or a format from which every file of a round departs
    does not count for that round, but bounds, the order of values and the round's date always count.

    A model is on another scale in a series if, at every horizon, it is more than 50 times larger or smaller
    than most, in its spread as well, and its central 80% is nowhere near theirs. If that holds in most of a
    target's series, it is left out of all. The series' last four known outcomes overrule the majority. If the
    models are evenly split and no outcome decides, neither side is pooled.

    **The submission.** Where the hub wants integers, a median is rounded outward and other methods to the
    nearest. Probabilities and proportions are never rounded. Samples are made if the hub requires them or the
    members send nothing else, and are members' whole paths, drawn in proportion to the weights. Without
    tasks.json, the file has the levels that half of the members give. A target without observations gets
    equal weights, and a warning. The account of a submission in model-output goes in
    auxiliary-data/ensemble-accounts.

    In the account, `weight` is a model's mean over all the round's tasks, and `previous_weight` is computed
    again with today's files. `recent_score` is its mean loss over the last four rounds with an outcome, and
    `relative_score` is that over the median model's. `importance` is its `model_importance` over those
    rounds.

    **Derived targets.** A value on a threshold is in the higher category, or for a negative threshold of
    change in the lower. A forecast counts the change from the figure known at its round, and an outcome
    counts it from the final figure. Where all observations are whole numbers, each count has the probability
    within a half of it. A replay derives them in the same way.

    Examples
    --------
    >>> import tempfile
    >>> from densitystack import example_hub
    >>> week = hub_ensemble(example_hub(tempfile.mkdtemp(), rounds=2), method="median")
    >>> week.targets[["output_type", "method", "models"]]
      output_type  method  models
    0    quantile  median       4
    """
    home, importance = open_hub(hub, settings, **overrides), check_flag("importance", importance)
    for target in ("", *home.settings.targets):
        parse_method(home.settings.rules(target).method)
    loaded = load_round(home, date, n_jobs=n_jobs, progress=progress)
    return make_ensemble(loaded, importance=importance, n_jobs=n_jobs, checkpoint=checkpoint)


def make_ensemble(
    loaded: LoadedHub,
    *,
    importance: bool,
    n_jobs: int | None,
    replay: BacktestResult | None = None,
    checkpoint: PathLike | None = None,
) -> HubEnsemble:
    """The ensemble of the last round that was loaded. It is taken from the `replay`, where that has it."""
    with loaded.noting():
        made = _RoundEnsemble(loaded, importance, n_jobs, replay, checkpoint).make()
    return replace(made, notes=tuple(loaded.notes))


def round_parts(loaded: LoadedHub) -> list[Forecasts]:
    """The last round's ensemble of each target and output type, not yet checked as a submission."""
    job = _RoundEnsemble(loaded, importance=False, n_jobs=1, replay=None, checkpoint=None)
    job.add_parts()
    return [part.forecasts for part in job.parts.values()]


class _RoundEnsemble:
    """A round's targets, made one by one and joined into a submission."""

    def __init__(
        self,
        loaded: LoadedHub,
        importance: bool,
        n_jobs: int | None,
        replay: BacktestResult | None,
        checkpoint: PathLike | None = None,
    ) -> None:
        self.loaded = loaded
        self.hub = loaded.hub
        self.settings = loaded.hub.settings
        self.submitted = loaded.from_others
        self.date = loaded.last_date
        self.current = at_date(self.submitted, self.date)
        self.config = rounds.rules_at(self.hub, self.date)
        rounds.warn_of_unused_rules(self.hub, self.config)
        if self.config is None:
            self.round_id, self.round = loaded.round_name or label(self.date), members_round(self.current)
        elif loaded.round_name:
            self.round_id, self.round = loaded.round_name, self.config.round(loaded.round_name)
        else:
            self.round_id, stated = rounds.find_round(self.config, self.current, self.date)
            self.round = rounds.as_it_was(stated, self.current)
            rounds.warn_of_other_season(stated, self.round)
        self.options = PartOptions(
            self.round, sample_count(self.current, self.round), importance, n_jobs, replay, checkpoint
        )
        self.pools: dict[str, Forecasts] = {}
        self.parts: dict[tuple[str, str], Part] = {}
        self.left_out: list[tuple[str, str, str]] = []
        self.shortages: list[str] = []
        self.inputs: list[inputs.Input] = [*inputs.configuration_files(self.hub)]

    def make(self) -> HubEnsemble:
        return self._with_account(self.add_parts())

    def add_parts(self) -> list[str]:
        """Returns the targets."""
        derivable = {name: rule for name, rule in derived_targets(self.hub).items() if not rule.pooled}
        present = list(targets_of(self.current).dropna().unique())
        following = [name for name, rule in derivable.items() if rule.source in present]
        targets = self.settings.get("target") or list(dict.fromkeys([*present, *following]))
        derived = [rule for rule in derivable.values() if rule.name in targets]
        pooled = [name for name in targets if name not in derivable]
        self.loaded.pool.refuse_if_empty(self.loaded.pool.sound)
        for target in dict.fromkeys([*pooled, *(rule.source for rule in derived)]):
            self._add_pooled(target)
        for rule in derived:
            self._add_derived(rule)
        self.parts = {key: part for key, part in self.parts.items() if key[0] in targets}
        if not self.parts:
            more = len(self.shortages) - _MOST_SHORTAGES
            rest = [f"The same holds in {more} more cases."] if more > 0 else []
            raise InputError(" ".join([*self.shortages[:_MOST_SHORTAGES], *rest, self._advice(pooled)]))
        for message in self.shortages:
            warn(f"{message} The submission has none.")
        return targets

    def _add_pooled(self, target: str) -> None:
        rules, whole = gate_rules(self.hub, target), self.loaded.pool
        sent = of_target(at_date(whole.sound, self.date), target, list(names.OUTPUT_TYPES))
        kinds = rules.output_type or rounds.default_output_types(self.round, target, sent.output_types)
        pool = of_target(whole.forecasts, target, kinds)
        observations = self.loaded.observations_of(target) if len(pool) else None
        if observations is not None:
            self.inputs += observations.sources or [("observations", observations.frame)]
            self.loaded.warn_of_revisions(observations, [rules.method])
            pool = pair(pool, observations)[0]
        if rules.members is not None:
            self.inputs.append(
                rules.members if isinstance(rules.members, Path) else ("members", rules.members)
            )
        self.inputs += inputs.model_files(self.hub, self.submitted, pool.models)
        made = self._kinds_with_enough(of_target(sent, target, kinds), target, kinds)
        if made:
            self.pools[target] = pool
            warn_of_pool(at_date(pool, self.date), target)
        for kind in made:
            self.parts[target, kind] = make_part(
                of_target(pool, target, [kind]), observations, rules, self.options
            )
        members = {model for kind in made for model in self.parts[target, kind].models[names.MODEL]}
        why = self._reasons(target, kinds)
        self._warn_of_faults(target, kinds)
        self.left_out += [(target, model, why[model]) for model in sorted(why.keys() - members)]

    def _kinds_with_enough(self, sent: Forecasts, target: str, kinds: list[str]) -> list[str]:
        """A shortage stops the job if the target was named, or the hub requires that output type."""
        least = self.settings.rules(target).min_models or USUAL_MIN_MODELS
        counts = {kind: np.bincount(sent.aligned(kind).task) for kind in sent.output_types}
        enough = [kind for kind in kinds if kind in counts and counts[kind].max() >= least]
        required = {
            block.output_type
            for block, task in rounds.by_model_task(sent, self.round)
            if task and task.output_types[block.output_type].is_required
        }
        is_named = target in (self.settings.get("target") or ())
        of_this = f" of {target!r}" if target else ""
        for kind in [kind for kind in counts if kind not in enough] or ([] if enough else ["usable"]):
            most = counts[kind].max() if kind in counts else 0
            message = (
                f"Too few models have {kind} forecasts{of_this} at {label(self.date)}: "
                f"{most}, where {least} are needed."
            )
            if kind in required or (is_named and not enough):
                raise InputError(f"{message} {self._advice([target])}")
            self.shortages.append(message)
        for kind in enough:
            if len(thin := np.flatnonzero((counts[kind] > 0) & (counts[kind] < least))):
                warn(
                    f"{len(thin):,} of the {kind} forecasts{of_this} have fewer than {least} models, and are "
                    f"left out. The first is {describe_row(sent.tasks, thin[0])}."
                )
        return enough

    def _reasons(self, target: str, kinds: list[str]) -> dict[str, str]:
        """Why each model that has forecast the target would be missing from this round's ensemble."""
        pool = self.loaded.pool
        why = dict.fromkeys(of_target(self.submitted, target, kinds).models, _ABSENT)
        # The sound forecasts of a model are not used if too few others join it.
        why |= dict.fromkeys(of_target(at_date(pool.sound, self.date), target, kinds).models, reasons.TOO_FEW)
        for file, reason in self.loaded.unread_files():
            if (
                rounds.is_of_round(file, self.round_id, self.date)
                and file.implied.get(names.TARGET, target) == target
            ):
                why[file.implied[names.MODEL]] = reason
        why |= {model: reason for model, reason in pool.barred.get(target, {}).items() if model in why}
        rows = self._left_out_rows(target, kinds).sort_values(REASON, key=lambda why: why != reasons.TOO_FEW)
        why |= dict(rows.loc[~rows[IN_PART], [names.MODEL, REASON]].to_numpy())
        return {model: reason for model, reason in why.items() if model not in self.settings.own_ensembles()}

    def _left_out_rows(self, target: str, kinds: list[str]) -> pd.DataFrame:
        table = self.loaded.pool.left_out
        is_of_round = (table[names.TARGET] == target) & (table[ROUND] == label(self.date))
        return table[is_of_round & table[names.OUTPUT_TYPE].isin(kinds)]

    def _warn_of_faults(self, target: str, kinds: list[str]) -> None:
        rows = self._left_out_rows(target, kinds)
        for model, reason, task in rows.loc[
            rows[REASON].isin(_FAULTS), [names.MODEL, REASON, "example"]
        ].to_numpy():
            example = describe_row(self.loaded.pool.tasks, task)
            warn(f"Some forecasts of {model} are left out: {reason}, as at {example}.")

    def _add_derived(self, rule: Derived) -> None:
        sent = of_target(self.current, rule.name, ["pmf"])
        self.left_out += [
            (rule.name, model, f"the target is derived from {rule.source}") for model in sent.models
        ]
        if rule.table:
            self.inputs.append(rule.table)
        if (source := self.parts.get((rule.source, "quantile"))) is not None:
            current = at_date(self.pools[rule.source], self.date)
            observations = self.loaded.observations_of(rule.source)
            known = known_at(current, observations, self.settings.rules(rule.source).lag)
            made = derive(rule, source.forecasts, known, self.round)
            made = filter_tasks(made, self.settings.rules(rule.name).where) if len(made) else made
            if len(made):
                summary = {"method": f"from {rule.source}", "tasks": len(made.tasks), "rounding": "none"}
                self.parts[rule.name, "pmf"] = Part(made, source.models[:0], source.summary | summary)
                return
        message = (
            f"{rule.name!r} can't be derived at {label(self.date)} from the quantiles of {rule.source!r}."
        )
        if rule.name in (self.settings.get("target") or ()):
            raise InputError(message)
        self.shortages.append(message)

    def _advice(self, targets: list[str]) -> str:
        """Why those who submitted don't count, or else where there are more."""
        models: dict[str, dict[str, None]] = {}
        unread = [
            file
            for file, _ in self.loaded.unread_files()
            if rounds.is_of_round(file, self.round_id, self.date)
        ]
        senders = {*self.current.models, *(file.implied[names.MODEL] for file in unread)}
        for target in targets:
            for model, reason in self._reasons(target, list(names.OUTPUT_TYPES)).items():
                if model in senders and reason not in (_ABSENT, reasons.TOO_FEW, OWN_MODEL):
                    models.setdefault(reason.rstrip("."), {})[model] = None
        if models:
            why = "; ".join(f"{listing(models[reason], most=5)}: {reason}" for reason in list(models)[:5])
            remedy = reasons.REMEDIES[reasons.NOT_DESIGNATED] if reasons.NOT_DESIGNATED in models else ""
            return (
                f"These submitted and don't count: {why}. {remedy or 'Correct that, or lower --min-models.'}"
            )
        made = pd.concat([self.submitted.labels(block) for block in self.submitted.blocks])
        counts = made.groupby(names.REFERENCE_DATE)[names.MODEL].nunique()
        latest = [f"{label(date)} ({count})" for date, count in counts.iloc[::-1].head(4).items()]
        least = self.settings.get("min_models") or USUAL_MIN_MODELS
        fuller = counts.index[counts > max(least - 1, counts.iloc[-1])]
        earlier = f" For the last round with more, use --date {label(fuller[-1])}." if len(fuller) else ""
        return (
            "Wait for more submissions, lower --min-models, or choose others with --target or --date. "
            f"The latest rounds, with their numbers of models, are {', '.join(latest)}.{earlier}"
        )

    def _submission(self, joined: Forecasts) -> tuple[Forecasts, Form]:
        if self.loaded.round_name is not None:
            joined = replace(joined, tasks=joined.tasks.drop(columns=names.REFERENCE_DATE))
        joined = with_numbered_samples(joined, self.round)
        if self.config is not None:
            joined = rounds.without_unreadable_rows(joined, self.round)
            return as_submission(joined, self.round, OptionalChecks(self.hub)), {}
        files = map(self.hub.file_at, self.submitted.sources)
        members = {model for part in self.parts.values() for model in part.models[names.MODEL]}
        latest = {
            file.implied[names.MODEL]: file.path
            for file in files
            if rounds.is_of_round(file, self.round_id, self.date)
        }
        sent = [path for model, path in latest.items() if model in members]
        return joined, members_form(sent, joined, self.hub)

    def _with_account(self, targets: list[str]) -> HubEnsemble:
        joined = merge_forecasts([replace(part.forecasts, observations=None) for part in self.parts.values()])
        submission, form = self._submission(joined)
        models = (self.settings.get("model_id") or "ensemble",)
        summaries, records = [], []
        for (target, kind), part in self.parts.items():
            key = {names.TARGET: target, names.OUTPUT_TYPE: kind}
            summaries.append(key | part.summary)
            records.append(pd.DataFrame(key, part.models.index).join(part.models))
        members = {target: at_date(pool, self.date).models for target, pool in self.pools.items()}
        known = {target: (pool, self.loaded.observations_of(target)) for target, pool in self.pools.items()}
        benchmarks = []
        # The ensemble does not depend on which models are the benchmarks.
        with suppress(OpenQuestion):
            benchmarks = self.loaded.hub_benchmarks(self.submitted)
        assumptions = dict.fromkeys(part.assumption for part in self.parts.values() if part.assumption)
        return HubEnsemble(
            round_id=self.round_id,
            forecasts=replace(submission, models=models),
            targets=pd.DataFrame(summaries),
            models=pd.concat(records, ignore_index=True),
            left_out=pd.DataFrame(self.left_out, columns=[names.TARGET, names.MODEL, REASON]),
            settings=inputs.settings_table(self.hub, targets),
            inputs=inputs.hash_table(self.hub, self.inputs),
            notes=(),
            _hub=str(self.hub.root.absolute()),
            _read=tuple(str(path.resolve()) for path in inputs.each_file(self.inputs)),
            briefing=(*self.loaded.describe(members, benchmarks, known), *assumptions),
            _form=form,
            _as_loaded=replace(joined, models=models),
            _default_method=self.settings.default_method(self.pools),
            _method_is_for=self.settings.method_is_for(),
        )
