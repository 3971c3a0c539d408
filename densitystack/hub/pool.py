"""Which forecasts are pooled in each round, and the reason for each model that is left out.

Every rule looks at one round at a time, so no round's pool depends on a later round's submissions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densitystack.averaging.scale import OTHER_SCALE
from densitystack.core.arrays import Booleans, Integers
from densitystack.core.errors import InputError, listing
from densitystack.core.labels import label
from densitystack.ensembles.engine.membership import OWN_MODEL, eligibility
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.selection import Selection
from densitystack.forecasts.teams import BASELINE, as_members, model_roles
from densitystack.hub.config import HubRound
from densitystack.hub.designations import NOT_DESIGNATED, Designations
from densitystack.hub.job import rounds
from densitystack.hub.layouts import Hub
from densitystack.hub.members import ensembles_of_members, read_members
from densitystack.hub.scale import Outcomes, on_another_scale
from densitystack.hub.screening import averages_of_others, impossibly_negative
from densitystack.hub.settings import USUAL_MIN_MODELS, TargetSettings
from densitystack.hub.subsets import labels_of, passes, target_groups, targets_of
from densitystack.hub.validation.conformance import hub_tasks, model_task_of
from densitystack.hub.validation.horizons import datings, disputed
from densitystack.hub.validation.submission import ERROR

NOT_LISTED = "not a member this round"
FILTERED = "no forecast passes the task filters"
INCOMPLETE = "its forecasts lack horizons or levels"
MISDATED = "it ends horizons on other dates than most models do"
OTHER_TASK = "the hub does not take its tasks"
OTHER_CATEGORIES = "the hub does not take its categories"
TOO_FEW = "too few models forecast its tasks"
NEGATIVE = "it has negative values, which the observations and most models have not"
AVERAGE = "its quantiles are the median or the mean of the others'"
SCREENS = (MISDATED, NEGATIVE, AVERAGE, OTHER_SCALE)
"""The reasons that the setting `unscreened` overrides."""
REMEDIES = {
    NOT_DESIGNATED: "Give --members, or use --all-models.",
    TOO_FEW: "To pool fewer, lower --min-models.",
}

ROUND, REASON, IN_PART = "round", "reason", "in_part"
_SUBMISSION = [names.TARGET, names.OUTPUT_TYPE, ROUND, names.MODEL]


@dataclass(frozen=True, eq=False)
class Pool:
    """The members' `forecasts` of every round, and why the rest are left out.

    `left_out` has a row for each target, output type, round and model of which a forecast is not pooled: its
    `reason`, whether others are pooled (`in_part`), and an `example` of its tasks, by its row in `tasks`.
    `barred` has each target's models that can't be members in the last round, and why. `sound` is the pool
    before `min_models` is applied. Rounds before the instant `since`, at which a roster begins, only train.
    """

    forecasts: Forecasts
    sound: Forecasts
    left_out: pd.DataFrame
    tasks: pd.DataFrame
    barred: dict[str, dict[str, str]]
    since: float
    is_unpooled: Booleans

    def reasons(self) -> dict[str, str]:
        """Why each model is left out, wholly or in part."""
        found = {}
        for model, rows in self.left_out.groupby(names.MODEL):
            found[str(model)] = "; ".join(rows[REASON].unique()) + " (in part)" * (
                model in self.forecasts.models
            )
        return found

    def refuse_if_empty(self, forecasts: Forecasts) -> None:
        """`forecasts` are the part of the pool that a job needs."""
        if not len(forecasts):
            models = self.left_out.groupby(REASON)[names.MODEL].unique()
            reasons = "; ".join(f"{reason}: {listing(each)}" for reason, each in models.items())
            advice = " ".join(REMEDIES[reason] for reason in REMEDIES if reason in models)
            raise InputError(f"No model is left to pool ({reasons}). {advice or 'Check the settings.'}")

    def without_ensemble(self) -> pd.DataFrame:
        """The tasks that members forecast, but too few of them soundly."""
        return self.tasks[self.is_unpooled]


def choose_pool(
    hub: Hub,
    forecasts: Forecasts,
    benchmarks: Sequence[str] = (),
    round_name: str | None = None,
    outcomes: Outcomes | None = None,
) -> Pool:
    """The pool of these forecasts. `benchmarks` are patterns of models that are never pooled.

    `round_name` is that of the only round, where forecasts have no dates. `outcomes` help to judge scales.
    """
    rows = _rows(forecasts)
    reasons = pd.Series(None, rows.index, dtype=object)
    barred: dict[str, dict[str, str]] = {}
    since = -np.inf
    designations = Designations(hub, forecasts)

    def leave_out(among: pd.DataFrame, is_out: Booleans, why: str | pd.Series) -> pd.DataFrame:
        """Record the reason of the rows that are out, and return the rest."""
        out = among.index[is_out]
        reasons[out] = why if isinstance(why, str) else why[out]
        return among[~is_out]

    for targets in target_groups(hub, labels_of(forecasts)):
        rules = hub.settings.rules(targets[0])
        kept = rows[rows[names.TARGET].isin(targets)]
        why, unfit, begins = _non_members(hub, forecasts, kept, rules, benchmarks, designations)
        barred |= unfit
        since = max(since, begins)
        kept = leave_out(kept, why.notna().to_numpy(), why)
        if rules.complete:
            kept = leave_out(kept, ~_is_complete(forecasts, kept, rules.where), INCOMPLETE)
        # What the task filters drop is no fault, so that reason overrides.
        members = rows.loc[why.index[why.isna()]]
        wanted = leave_out(members, ~passes(forecasts, rules.where)[members["task"]], FILTERED)
        kept = kept[kept.index.isin(wanted.index)]
        if hub.is_a_folder and names.REFERENCE_DATE in forecasts.tasks:
            kept = leave_out(kept, _is_misdated(hub, forecasts, kept) & _is_screened(kept, rules), MISDATED)
            why = _not_taken(hub, forecasts, kept, round_name)
            kept = leave_out(kept, why.notna().to_numpy(), why)
            if hub.config is None and outcomes is not None and len(kept):
                is_negative = impossibly_negative(_subset(forecasts, kept), outcomes, rules.lag)
                kept = leave_out(kept, is_negative & _is_screened(kept, rules), NEGATIVE)
        if hub.is_a_folder and rules.members is None and len(kept):
            is_unasked = _is_screened(kept, rules) & ~kept[names.MODEL].isin(rules.include or ()).to_numpy()
            kept = leave_out(kept, averages_of_others(_subset(forecasts, kept)) & is_unasked, AVERAGE)
        baselines = rows[rows[names.TARGET].isin(targets) & rows[names.MODEL].isin(_baselines(forecasts))]
        is_off = _is_off_scale(forecasts, kept, baselines, outcomes, rules)
        kept = leave_out(kept, is_off & _is_screened(kept, rules), OTHER_SCALE)
        if least := rules.min_models or USUAL_MIN_MODELS * hub.is_a_folder:
            counts = kept.groupby(["task", names.OUTPUT_TYPE])["task"].transform("size").to_numpy()
            leave_out(kept, counts < least, TOO_FEW)

    def pooled(is_kept: pd.Series) -> Forecasts:
        return as_members(forecasts.with_blocks(_subset(forecasts, rows[is_kept]).blocks))

    pool = pooled(reasons.isna())
    is_thin = reasons == TOO_FEW
    sound = pooled(reasons.isna() | is_thin) if is_thin.any() else pool
    is_unpooled = np.zeros(len(forecasts.tasks), bool)
    is_unpooled[rows["task"][reasons.isin([TOO_FEW, OTHER_SCALE, NEGATIVE])]] = True
    is_unpooled[rows["task"][reasons.isna()]] = False
    left_out = _left_out(rows.assign(**{REASON: reasons}))
    return Pool(pool, sound, left_out, forecasts.tasks, barred, since, is_unpooled)


def _rows(forecasts: Forecasts) -> pd.DataFrame:
    """A row for each forecast: its `block`, its `row` there, its `task` and `model`, and their labels."""
    targets = targets_of(forecasts).fillna("").to_numpy(object)
    dates = forecasts.tasks.get(names.REFERENCE_DATE, pd.Series("", forecasts.tasks.index))
    rows = pd.concat(
        [
            pd.DataFrame(
                {"block": number, "row": np.arange(len(block)), "task": block.task, "model": block.model}
            ).assign(**{names.OUTPUT_TYPE: block.output_type})
            for number, block in enumerate(forecasts.blocks)
        ],
        ignore_index=True,
    )
    rows[names.TARGET] = targets[rows["task"]]
    rows[ROUND] = _labels(dates)[rows["task"]]
    rows[names.MODEL] = np.array(forecasts.models, object)[rows["model"]]
    return rows


def _labels(column: pd.Series) -> NDArray[np.object_]:
    codes, values = pd.factorize(column)
    return np.array([*map(label, values), ""], object)[codes]


def _subset(forecasts: Forecasts, rows: pd.DataFrame) -> Forecasts:
    """The forecasts of these rows, with tasks and models numbered as before."""
    blocks = []
    for number, positions in rows.groupby("block")["row"]:
        block = forecasts.blocks[int(str(number))]
        blocks.append(block if len(positions) == len(block) else block.take(positions.to_numpy()))
    return replace(forecasts, blocks=tuple(blocks))


def _left_out(rows: pd.DataFrame) -> pd.DataFrame:
    """A submission's reason is that of its first faulty forecast, or else the first that is not pooled."""
    is_pooled = rows[REASON].isna()
    submission = group_numbers(rows[_SUBMISSION])
    rows = rows.assign(**{IN_PART: np.isin(submission, submission[is_pooled])})
    is_filtered = rows[REASON] == FILTERED
    is_thin = rows[REASON] == TOO_FEW
    candidates = pd.concat(
        [rows[~is_pooled & ~is_filtered & ~is_thin], rows[is_thin], rows[is_filtered & ~rows[IN_PART]]]
    )
    table = candidates.drop_duplicates(_SUBMISSION).rename(columns={"task": "example"})
    table = table.sort_values([names.MODEL, "example", names.OUTPUT_TYPE], ignore_index=True)
    return table[[*_SUBMISSION, REASON, IN_PART, "example"]]


def _non_members(
    hub: Hub,
    forecasts: Forecasts,
    rows: pd.DataFrame,
    rules: TargetSettings,
    benchmarks: Sequence[str],
    designations: Designations,
) -> tuple[pd.Series, dict[str, dict[str, str]], float]:
    """The reason for each row that is not a member's, `Pool.barred` for these targets, and `Pool.since`.

    A roster takes the place of the hub's designations.
    """
    roster = None if rules.members is None else read_members(rules.members, hub.settings.get("encoding"))
    eligible = eligibility(
        forecasts, include=rules.include, exclude=rules.exclude, members=roster, benchmarks=benchmarks
    )
    is_admitted = eligible.admits(rows["task"].to_numpy(), rows["model"].to_numpy())
    why = rows[names.MODEL].map(lambda model: eligible.left_out.get(model, NOT_LISTED)).astype(object)
    why[is_admitted] = None
    # Only a roster, or `include` by its very name, admits an ensemble of the other members.
    ensembles = ensembles_of_members(hub, forecasts) if roster is None else {}
    always = {model: ensembles[model] for model in ensembles if model not in (rules.include or ())}
    always |= dict.fromkeys(hub.settings.own_ensembles(), OWN_MODEL)
    is_designating = rules.designated and roster is None
    barred = {}
    for _, positions in sorted(rows.groupby([names.TARGET, ROUND]).indices.items()):
        target, round_ = (rows[column].iloc[positions[0]] for column in (names.TARGET, ROUND))
        others = (designations.undesignated(target, round_) if is_designating else {}) | always
        barred[target] = others | eligible.left_out
        admitted = positions[is_admitted[positions]]
        why.iloc[admitted] = rows[names.MODEL].iloc[admitted].map(others).to_numpy(object)
    return why, barred, eligible.since


def _is_complete(forecasts: Forecasts, rows: pd.DataFrame, where: dict[str, list[Any]]) -> Booleans:
    """Whether a model gives, for the row's series, each horizon and level that at least half of the round's
    models give. Horizons that `where` leaves out don't count."""
    tasks = forecasts.tasks
    times = [name for name in (names.HORIZON, names.TARGET_DATE) if name in tasks]
    is_counted = Selection(values=where).keeps(tasks[times])
    rows = rows.assign(
        poll=group_numbers(rows[[names.TARGET, names.OUTPUT_TYPE, ROUND]]),
        series=group_numbers(tasks.drop(columns=times))[rows["task"]],
        step=group_numbers(tasks[times[:1]])[rows["task"]],
    )
    counted = rows[is_counted[rows["task"]]]
    levels = pd.DataFrame(
        [
            (number, str(level))
            for number, block in enumerate(forecasts.blocks)
            for level in (block.ids if block.ids.ndim == 1 else ())
        ],
        columns=["block", "level"],
    ).astype({"block": int})
    usual_steps = _given_by_half(counted, "step")
    usual_levels = _given_by_half(
        counted[["poll", "model", "block"]].drop_duplicates().merge(levels), "level"
    )
    given = counted.merge(usual_steps)
    levels_given = _count(usual_levels.merge(levels), given[["poll", "block"]])
    given = given[levels_given == _count(usual_levels, given[["poll"]])]
    return _count(given, rows[["poll", "series", "model"]]) >= _count(usual_steps, rows[["poll"]])


def _given_by_half(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Each `poll`, with the values of the column that at least half of its models give."""
    givers = rows.groupby(["poll", column], as_index=False)["model"].nunique()
    models = givers["poll"].map(rows.groupby("poll")["model"].nunique())
    return givers.loc[2 * givers["model"] >= models, ["poll", column]]


def _count(table: pd.DataFrame, keys: pd.DataFrame) -> Integers:
    """For each row of `keys`, how many of the table's rows agree with it."""
    sizes = table.groupby(list(keys), as_index=False).size()
    return keys.merge(sizes, how="left")["size"].fillna(0).to_numpy(int)


def _is_screened(rows: pd.DataFrame, rules: TargetSettings) -> Booleans:
    return ~rows[names.MODEL].isin(rules.unscreened or ()).to_numpy()


def _baselines(forecasts: Forecasts) -> list[str]:
    return [model for model, role in model_roles(forecasts).items() if role == BASELINE]


def _is_off_scale(
    forecasts: Forecasts,
    rows: pd.DataFrame,
    baselines: pd.DataFrame,
    outcomes: Outcomes | None,
    rules: TargetSettings,
) -> Booleans:
    """The hub's `baselines` have a say, though they are not pooled."""
    if rows.empty:
        return np.zeros(0, bool)
    compared = pd.concat([rows, baselines[~baselines.index.isin(rows.index)]]).sort_index()
    is_off = on_another_scale(_subset(forecasts, compared), outcomes, rules.lag)
    return rows.index.isin(compared.index[is_off])


def _is_misdated(hub: Hub, forecasts: Forecasts, rows: pd.DataFrame) -> Booleans:
    """Whether the row's file ends any horizon on another date than most models do."""
    problems = disputed(datings(_subset(forecasts, rows)))
    wrong = [dating for dating, problem in problems.items() if problem.severity == ERROR]
    if not wrong:
        return np.zeros(len(rows), bool)
    files = pd.DataFrame([dating[:3] for dating in wrong], columns=[names.MODEL, names.TARGET, ROUND])
    if not any(names.TARGET in file.implied for file in hub.files[:1]):
        files = files.drop(columns=names.TARGET)
    return _count(files, rows[list(files)]) > 0


def _not_taken(hub: Hub, forecasts: Forecasts, rows: pd.DataFrame, round_name: str | None) -> pd.Series:
    """The reason for each row that the hub's configuration of its round has no place for."""
    why = pd.Series(None, rows.index, dtype=object)
    for stated, alike in _by_stated_round(hub, forecasts, rows, round_name):
        tasks = hub_tasks(forecasts, stated)
        for output_type, part in alike.groupby(names.OUTPUT_TYPE):
            position = model_task_of(tasks, stated, str(output_type))[part["task"]]
            why[part.index[position < 0]] = OTHER_TASK
            if output_type == "pmf":
                taken = part.assign(model_task=position)[position >= 0]
                why[_with_other_categories(forecasts, taken, stated)] = OTHER_CATEGORIES
    return why


def _by_stated_round(
    hub: Hub, forecasts: Forecasts, rows: pd.DataFrame, round_name: str | None
) -> list[tuple[HubRound, pd.DataFrame]]:
    """The rows that each entry of the configuration rules. Nothing is known of a round that it lacks."""
    if hub.config is None:
        return []
    if round_name is not None:
        return [(hub.config.round(round_name), rows)]
    entry_of = {name: number for number, stated in enumerate(hub.config.rounds) for name in stated.ids}
    if any(stated.id_column is None for stated in hub.config.rounds):
        for day, part in rows[~rows[ROUND].isin(entry_of)].groupby(ROUND):
            current = forecasts.with_blocks(_subset(forecasts, part).blocks)
            if named := rounds.named_round(hub.config, current):
                entry_of[str(day)] = hub.config.rounds.index(named)
    entries = rows[ROUND].map(entry_of)
    return [(hub.config.rounds[int(number)], rows[entries == number]) for number in entries.dropna().unique()]


def _with_other_categories(forecasts: Forecasts, rows: pd.DataFrame, stated: HubRound) -> pd.Index:
    """The rows of probabilities with a category that their `model_task` did not take in their round."""

    def are_refused(part: pd.DataFrame, hub_round: HubRound) -> Booleans:
        refused = np.zeros(len(part), bool)
        for positions in part.groupby(["block", "model_task"]).indices.values():
            block, model_task = part[["block", "model_task"]].iloc[positions[0]]
            rule = hub_round.model_tasks[model_task].output_types["pmf"]
            refused[positions] = not rounds.allowed_ids(forecasts.blocks[block], rule).all()
        return refused

    found = rows.index[:0]
    for day in rows[ROUND][are_refused(rows, stated)].unique():
        part = rows[rows[ROUND] == day]
        current = forecasts.with_blocks(_subset(forecasts, part).blocks)
        found = found.append(part.index[are_refused(part, rounds.as_it_was(stated, current))])
    return found
