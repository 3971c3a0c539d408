"""The targets of a round, gone through one by one and joined into a submission."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.errors import InputError, warn
from densitystack.core.parallel import Progress
from densitystack.ensembles.engine.method import parse_method
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants, parse_instant
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.pairing import pair
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.parsing.labels import label
from densitystack.forecasts.selection import Selection
from densitystack.hub.job import pools, rounds
from densitystack.hub.job.derived import derive, known_at
from densitystack.hub.job.inputs import Inputs
from densitystack.hub.job.own_form import Form, members_form, members_round
from densitystack.hub.job.result import HubEnsemble
from densitystack.hub.job.samples import sample_count, with_numbered_samples
from densitystack.hub.job.target import Job, Part, make_part
from densitystack.hub.members import hub_membership, warn_of_pool
from densitystack.hub.paths import TableFile
from densitystack.hub.read_forecasts import read_files
from densitystack.hub.settings import USUAL_MIN_MODELS, TargetSettings
from densitystack.hub.truth.derived import Derived, derived_targets
from densitystack.hub.validation.conformance import as_submission
from densitystack.hub.validation.optional import OptionalChecks


class Assembly:
    """`forecasts` end with the round to make. `name` is that of a round whose forecasts have no date."""

    def __init__(self, inputs: Inputs, forecasts: Forecasts, date: Any, name: str | None = None) -> None:
        self.inputs, self.hub, self.settings, self.forecasts = (
            inputs,
            inputs.hub,
            inputs.hub.settings,
            forecasts,
        )
        self.date = _last_round(forecasts, date)
        self.current = pools.at_date(forecasts, self.date)
        self.is_dated = name is None
        self.config = rounds.rules_at(self.hub, self.date)
        rounds.warn_of_unused_rules(self.hub, self.config)
        if self.config is None:
            self.round_id, self.round = name or label(self.date), members_round(self.current)
        elif name:
            self.round_id, self.round = name, self.config.round(name)
        else:
            self.round_id, stated = rounds.find_round(self.config, self.current, self.date)
            self.round = rounds.as_it_was(stated, self.current)
        self.derived = {name: own for name, own in derived_targets(self.hub).items() if not own.pooled}
        self.pools: dict[str, Forecasts] = {}
        self.observations: dict[str, Observations | None] = {}
        self.parts: dict[tuple[str, str], Part] = {}
        self.left_out: list[tuple[str, str, str]] = []
        self.members: set[str] = set()
        self.shortages: list[str] = []

    @classmethod
    def of(cls, inputs: Inputs, date: Any, n_jobs: int | None, progress: Progress | None) -> "Assembly":
        hub = inputs.hub
        own_name, target = hub.settings.get("model_id"), hub.settings.get("target")
        derived = derived_targets(hub)
        target = target and [*target, *(derived[name].source for name in target if name in derived)]
        if (undated := rounds.undated_round(hub, date)) is None:
            date = rounds.checked_date(hub, date)
            return cls(inputs, inputs.forecasts(date, own_name, target, n_jobs, progress), date)
        rules = Rules(hub.naming(), Selection.of(None, own_name, target=target))
        forecasts = read_files(undated[1], hub, rules, skip_broken=True, n_jobs=n_jobs, progress=progress)
        tasks = forecasts.tasks.assign(**{names.REFERENCE_DATE: 1})
        return cls(inputs, replace(forecasts, tasks=tasks), None, undated[0])

    def run(self, *, importance: bool, n_jobs: int | None) -> HubEnsemble:
        targets = self._targets()
        job = Job(self.round, sample_count(self.current, self.round), importance, n_jobs)
        derived = [rule for rule in self.derived.values() if rule.name in targets]
        pooled = [name for name in targets if name not in self.derived]
        for target in dict.fromkeys([*pooled, *(rule.source for rule in derived)]):
            self._add_target(target, job)
        for rule in derived:
            self._add_derived(rule)
        self.parts = {key: part for key, part in self.parts.items() if key[0] in targets}
        if not self.parts:
            rest = [f"The same holds in {len(self.shortages) - 3} more cases."] * (len(self.shortages) > 3)
            raise InputError(" ".join([*self.shortages[:3], *rest, self._advice()]))
        for message in self.shortages:
            warn(f"{message} The submission has none.")
        self.inputs.record_models(self.forecasts, self.members)
        submission, form = self._submission()
        assumptions = dict.fromkeys(own for part in self.parts.values() for own in part.assumptions)
        keys = [dict(zip((names.TARGET, names.OUTPUT_TYPE), key, strict=True)) for key in self.parts]
        pairs = list(zip(keys, self.parts.values(), strict=True))
        models = pd.concat([pd.DataFrame(key, part.models.index).join(part.models) for key, part in pairs])
        return HubEnsemble(
            round_id=self.round_id,
            forecasts=replace(submission, models=(self.settings.get("model_id") or "ensemble",)),
            targets=pd.DataFrame([key | part.summary for key, part in pairs]),
            models=models.reset_index(drop=True),
            left_out=pd.DataFrame(self.left_out, columns=[names.TARGET, names.MODEL, "reason"]),
            settings=pd.DataFrame([self._described(target) for target in targets]),
            inputs=pd.DataFrame(sorted(self.inputs.hashes.items()), columns=["file", "sha256"]),
            notes=(),
            _hub=str(self.inputs.hub.root.absolute()),
            _read=tuple(self.inputs.paths),
            briefing=(*self.inputs.briefing(self.pools, self.forecasts), *assumptions),
            _form=form,
        )

    def _submission(self) -> tuple[Forecasts, Form]:
        joined = merge_forecasts([part.forecasts for part in self.parts.values()])
        if not self.is_dated:
            joined = replace(joined, tasks=joined.tasks.drop(columns=names.REFERENCE_DATE))
        joined = with_numbered_samples(joined, self.round)
        if self.config is not None:
            joined = rounds.without_unreadable_rows(joined, self.round)
            return as_submission(joined, self.round, OptionalChecks(self.hub)), {}
        files = [self.hub.file_at(path) for path in self.forecasts.sources]
        pooled = {model for part in self.parts.values() for model in part.models[names.MODEL]}
        latest = {file.implied[names.MODEL]: file.path for file in files if self._is_of_round(file)}
        sent = [path for model, path in latest.items() if model in pooled]
        return replace(joined, observations=None), members_form(sent, joined, self.hub.naming())

    def _is_of_round(self, file: TableFile) -> bool:
        """A file that is not dated by its round was sent in the week before it."""
        if (day := file.implied.get(names.REFERENCE_DATE)) is None:
            return not file.path.name[:1].isdigit() or self.round_id in file.path.name
        if file.is_dated_by_round or not isinstance(self.date, pd.Timestamp):
            return day == self.round_id
        return 0 <= (self.date.date() - pd.Timestamp(day).date()).days < 7

    def _targets(self) -> list[str]:
        present = list(pools.targets_of(self.current).dropna().unique())
        tasks = self.hub.config.model_tasks() if self.hub.config else ()
        if not self.settings.targets.keys() <= set(present):
            stated = (own.label for task in tasks for own in task.targets)
            self.settings.check_targets(
                {*pools.targets_of(self.forecasts).dropna(), *stated, *self.hub.targets}
            )
        derived = [name for name, rule in self.derived.items() if rule.source in present]
        return self.settings.get("target") or list(dict.fromkeys([*present, *derived]))

    def _add_derived(self, rule: Derived) -> None:
        sent = pools.of_target(self.current, rule.name, ["pmf"])
        self.left_out += [
            (rule.name, model, f"the target is derived from {rule.source}") for model in sent.models
        ]
        if rule.table:
            self.inputs.record(rule.table)
        if (source := self.parts.get((rule.source, "quantile"))) is not None:
            current = pools.at_date(self.pools[rule.source], self.date)
            known = known_at(current, self.observations[rule.source], self.settings.rules(rule.source).lag)
            made = derive(rule, source.forecasts, known, self.round)
            if len(
                made := pools.filter_tasks(made, self.settings.rules(rule.name).where) if len(made) else made
            ):
                summary = {"method": f"from {rule.source}", "tasks": len(made.tasks), "rounding": "none"}
                self.parts[rule.name, "pmf"] = Part(made, source.models[:0], source.summary | summary)
                return
        message = (
            f"{rule.name!r} can't be derived at {label(self.date)} from the quantiles of {rule.source!r}."
        )
        if rule.name in (self.settings.get("target") or ()):
            raise InputError(message)
        self.shortages.append(message)

    def _add_target(self, target: str, job: Job) -> None:
        rules = self.settings.rules(target)
        membership = hub_membership(self.forecasts, rules, target)
        if rules.members is not None:
            self.inputs.record(rules.members, "members")
        self._refuse_broken_members(membership.left_out)
        sent = pools.of_target(pools.at_date(membership.pool, self.date), target, list(names.OUTPUT_TYPES))
        kinds = rules.output_type or rounds.default_output_types(self.round, target, sent.output_types)
        everyone = pools.of_target(self.forecasts, target, kinds)
        listed = pools.of_target(membership.pool, target, kinds)
        wanted = pools.filter_tasks(listed, rules.where)
        pool, faults = pools.usable(wanted, self.date, self.round)
        self.members.update(pool.models)
        observations = self.observations[target] = self._observations(rules, target, everyone)
        if observations is not None and len(pool) and names.TARGET_DATE not in pool.tasks:
            pool = pair(pool, observations)[0]  # The observations' step dates the horizons.
        least = rules.min_models or USUAL_MIN_MODELS
        made = self._kinds_with_enough(pools.at_date(pool, self.date), target, kinds, least)
        if made:
            self.pools[target] = pool
            warn_of_pool(pools.at_date(pool, self.date), target)
        for kind in made:
            own = pools.of_target(pool, target, [kind])
            self.parts[target, kind] = make_part(own, observations, rules, job)
        pooled = {model for kind in made for model in self.parts[target, kind].models[names.MODEL]}
        # Each stage holds those who got that far, so the last that a model reached gives its reason.
        stages = [
            (everyone.models, "no forecast this round"),
            (pools.at_date(everyone, self.date).models, "not a member this round"),
            (pools.at_date(listed, self.date).models, "no forecast passes the task filters"),
            (pools.at_date(wanted, self.date).models, "too few models forecast its tasks"),
        ]
        reasons = {model: reason for models, reason in stages for model in models} | faults
        for file in map(self.hub.file_at, map(Path, self.forecasts.skipped)):
            if self._is_of_round(file):
                reasons[file.implied[names.MODEL]] = "its file can't be read"
        self.left_out += [
            (target, model, membership.left_out.get(model, reason))
            for model, reason in sorted(reasons.items())
            if model not in pooled
        ]

    def _refuse_broken_members(self, left_out: dict[str, str]) -> None:
        for path, problem in self.forecasts.skipped.items():
            if not self.settings.get("skip_broken") and Path(path).parent.name not in left_out:
                raise InputError(f"{problem} To go on without this file, use --skip-broken.")

    def _observations(self, rules: TargetSettings, target: str, own: Forecasts) -> Observations | None:
        if not len(own) or not self.is_dated:
            return None
        is_its_own = "observed" in self.settings.targets.get(target, {}).keys() - self.settings.given.keys()
        observations = self.inputs.observations(rules, own if is_its_own else self.forecasts, target)
        if observations and not observations.has_vintages and parse_method(rules.method).learns:
            warn(
                "The observations have no vintages (a column as_of), so the weights come from today's "
                "figures. After a revision, a rerun of this round will give another ensemble."
            )
        return observations

    def _kinds_with_enough(self, current: Forecasts, target: str, kinds: list[str], least: int) -> list[str]:
        """A shortage stops the job if the target was named, or the hub requires that output type."""
        most = {kind: int(pools.count_members(current, kind).max()) for kind in current.output_types}
        enough = [kind for kind in kinds if most.get(kind, 0) >= least]
        required = {
            block.output_type
            for block, task in rounds.by_model_task(current, self.round)
            if task and task.output_types[block.output_type].is_required
        }
        is_named = target in (self.settings.get("target") or ())
        for kind in [kind for kind in most if kind not in enough] or ([] if enough else ["usable"]):
            of_target = f" of {target!r}" if target else ""
            message = (
                f"Too few models have {kind} forecasts{of_target} at {label(self.date)}: "
                f"{most.get(kind, 0)}, where {least} are needed."
            )
            if kind in required or (is_named and not enough):
                raise InputError(f"{message} {self._advice()}")
            self.shortages.append(message)
        return enough

    def _advice(self) -> str:
        made = pd.concat([self.forecasts.labels(block) for block in self.forecasts.blocks])
        counts = made.groupby(names.REFERENCE_DATE)[names.MODEL].nunique()
        latest = [f"{label(date)} ({count})" for date, count in counts.iloc[::-1].head(4).items()]
        least = self.settings.get("min_models") or USUAL_MIN_MODELS
        fuller = counts.index[counts > max(least - 1, counts.iloc[-1])]
        earlier = f" For the last round with more, use --date {label(fuller[-1])}." if len(fuller) else ""
        return (
            "Wait for more submissions, lower --min-models, or choose others with --target or --date. "
            f"The latest rounds, with their numbers of models, are {', '.join(latest)}.{earlier}"
        )

    def _described(self, target: str) -> dict[str, str]:
        def text(value: Any) -> str:
            if isinstance(value, dict):
                return "; ".join(f"{name}={text(own)}" for name, own in value.items())
            if isinstance(value, list):
                return ",".join(map(text, value))
            if isinstance(value, pd.DataFrame | Observations):
                return "a table"
            return self.inputs.name_of(value) if isinstance(value, Path) else label(value)

        rules = self.settings.rules(target)
        values = {each.name: getattr(rules, each.name) for each in fields(rules)}
        values["skip_broken"] = bool(self.settings.get("skip_broken"))
        return {names.TARGET: target} | {
            name: "" if own is None else text(own) for name, own in values.items()
        }


def _last_round(forecasts: Forecasts, wanted: Any) -> Any:
    dates = forecasts.tasks[names.REFERENCE_DATE]
    if wanted is not None and parse_instant("date", wanted, dates) != instants(dates, dates).max():
        raise InputError(
            f"No model has a forecast at {wanted}. The last round before it is {label(dates.max())}. "
            "Update the hub's folder, or choose another date."
        )
    return dates.max()
