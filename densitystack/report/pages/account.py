"""The account of a round's ensemble, for the teams."""

from typing import Any

import pandas as pd

from densitystack import __version__
from densitystack.ensembles.engine.protocol import BUILTIN_PREFIX
from densitystack.forecasts import names
from densitystack.hub.job.records import RECENT_ROUNDS
from densitystack.hub.job.result import HubEnsemble
from densitystack.report.cells import format_cell
from densitystack.report.pages.page import Page

_HEADINGS = {
    names.MODEL: "model",
    "weight": "weight, %",
    "previous_weight": "last round, %",
    "recent_score": "recent score",
    "relative_score": "relative to the median model",
    "rounds_of_history": "rounds of history",
}
_MEANINGS = {
    "weight": "A model's weight is its share of the ensemble, averaged over all tasks, so one that forecasts "
    "few places has a small share.",
    "recent_score": f"Its recent score is the mean over the last {RECENT_ROUNDS} rounds with an outcome, by "
    "the data known at this round: the weighted interval score for quantiles, and the ranked probability "
    "score for categories. Lower is better, and a relative score below 1 beats the median model on the same "
    "tasks.",
    "importance": "Its importance is the ensemble's mean score over those rounds without the model, less "
    "that with it. Above 0, the model helped: one that scores badly alone may still matter most, if it errs "
    "where others don't.",
}


def account_page(week: HubEnsemble) -> Page:
    page = Page(f"The ensemble of {week.round_id}: who counted, and why")
    if count := len(week.notes):
        page.note(week.notes[0] if count == 1 else f"There were {count} warnings. They are listed below.")
    if week.briefing:
        page.lines(week.briefing)
    for target in dict.fromkeys([*week.settings[names.TARGET], *week.targets[names.TARGET]]):
        page.heading(target or "The forecasts")
        _add_target(page, week, target)
    if count > 1:
        page.heading("Warnings")
        for note in week.notes:
            page.note(note)
    page.heading("How to read it")
    for name, meaning in _MEANINGS.items():
        if name in week.models:
            page.text(meaning)
    page.heading("Settings")
    settings = week.settings.melt(names.TARGET, var_name="setting")
    page.table(settings[settings["value"] != ""].sort_values(names.TARGET, kind="stable"))
    page.heading("Inputs")
    page.table(
        week.inputs, f"With densitystack {__version__}, the same files and settings give the same ensemble."
    )
    return page


def _add_target(page: Page, week: HubEnsemble, target: str) -> None:
    models = week.models[week.models[names.TARGET] == target]
    for part in week.targets[week.targets[names.TARGET] == target].to_dict("records"):
        page.text(_description(part))
        own = models[models[names.OUTPUT_TYPE] == part[names.OUTPUT_TYPE]]
        if own.empty:
            continue
        _add_leaders(page, own.set_index(names.MODEL))
        percents = {name: (100 * own[name]).round(1) for name in ("weight", "previous_weight")}
        shown = own.assign(**percents).round({"relative_score": 2}).dropna(axis=1, how="all")
        shown = shown.drop(columns=[names.TARGET, names.OUTPUT_TYPE]).rename(columns=_HEADINGS)
        page.table(shown, bars=_HEADINGS["weight"])
    left_out = week.left_out[week.left_out[names.TARGET] == target]
    if len(left_out):
        page.table(left_out[[names.MODEL, "reason"]].set_axis(["left out", "why"], axis=1))


def _description(part: dict[Any, Any]) -> str:
    latest = format_cell(part["latest_observation"])
    source = f"from {part['models']} models, by the method {part['method']}"
    source = source if part["models"] else part["method"]
    text = f"{part['tasks']:,} {part[names.OUTPUT_TYPE]} forecasts {source}. Rounding: {part['rounding']}."
    if pd.notna(revision := part.get("pretrained_revision")):
        text += f" The pretrained member is {part['pretrained_model']}, revision {revision}."
    for sentence in filter(pd.notna, map(part.get, ("safeguards", "gate"))):
        text += f" {sentence}"
    return text + (f" The observations end at {latest}." if latest else "")


def _add_leaders(page: Page, models: pd.DataFrame) -> None:
    weights, sentences = models["weight"], []
    if weights.round(9).nunique() > 1:
        sentences.append(f"The largest weight, {weights.max():.1%}, went to {weights.idxmax()}.")
    if "importance" in models and models["importance"].max() > 0:
        sentences.append(f"The ensemble would have missed {models['importance'].idxmax()} most.")
    if len(built_in := weights[weights.index.str.startswith(BUILTIN_PREFIX)]):
        sentences.append(
            f"Built-in members hold {built_in.sum():.1%} of the weight ({', '.join(built_in.index)}). No "
            "team submits them: densitystack makes them from the observations known at this round."
        )
    if sentences:
        page.text(" ".join(sentences))
