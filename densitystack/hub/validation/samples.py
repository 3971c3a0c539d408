"""The hub's checks of samples. A sample is the rows that share an id: one joint draw."""

from collections.abc import Iterator

import numpy as np

from densitystack.core.arrays import Booleans, Integers
from densitystack.core.errors import listing
from densitystack.forecasts import names
from densitystack.forecasts.distinct import first_rows, number_rows
from densitystack.hub.config import HubRound, SampleRule
from densitystack.hub.validation.submission import WARNING, Part, Problem, RefusalError, Submission


def sample_problems(table: Submission, parts: list[Part], hub_round: HubRound) -> Iterator[Problem]:
    ids = table.columns[names.OUTPUT_ID]
    is_used = np.array([np.bincount(ids.codes[part.rows], minlength=len(ids.texts)) > 0 for part in parts])
    if parts and len(shared := np.flatnonzero(is_used.sum(axis=0) > 1)):
        raise RefusalError(
            "spl_mt_unique",
            f"The sample ids {listing((ids.texts[own] for own in shared), most=3)} are used in more than one "
            "of the hub's model tasks. Give each its own ids.",
        )
    counts: set[int] = set()
    for part, used in zip(parts, is_used, strict=True):
        if (rule := part.rule.samples) is None:
            continue
        texts = [ids.texts[own] for own in np.flatnonzero(used).tolist()]
        sample = (np.cumsum(used) - 1)[ids.codes[part.rows]]
        first = first_rows(sample)
        fixed = _fixed_columns(table, part, sample, first, rule, hub_round)
        forecast = table.forecast[part.rows]
        _check_coverage(table, part, sample, [name for name in part.places if name not in fixed], texts)
        unit = number_rows((part.places[name][forecast[first]] for name in fixed), len(first))
        count = np.bincount(unit)
        counts.update(count.tolist())
        if len(wrong := np.flatnonzero(((count < rule.fewest) | (count > rule.most))[unit])):
            yield Problem(
                "spl_n",
                f"The sample forecast of {table.describe(part.rows[first[wrong]])} has "
                f"{count[unit[wrong[0]]]} samples, where the hub takes {rule.fewest} to {rule.most:g}.",
            )
        yield from _id_problems(texts, rule)
    if len(counts) > 1:
        yield Problem(
            "spl_n",
            f"Tasks have {min(counts)} to {max(counts)} samples. The hub requires one number in a file.",
        )


def _fixed_columns(
    table: Submission, part: Part, sample: Integers, first: Integers, rule: SampleRule, hub_round: HubRound
) -> list[str]:
    """The columns that each sample holds at one value. Draws may be more joint than the hub asks."""
    allowed = hub_round.task_columns if rule.compound_columns is None else rule.compound_columns
    fixed, forecast = [], table.forecast[part.rows]
    for name, places in part.places.items():
        if len(table.columns[name].texts) == 1 or (place := places[forecast]).min() == place.max():
            continue
        varies: Booleans = np.zeros(len(first), bool)
        varies[sample[place != place[first][sample]]] = True
        if varies.all():
            continue
        example = table.describe(part.rows[first[~varies]][:1])
        if varies.any():
            text = f"Some samples span several values of {name}, and the one at {example} does not."
        elif name not in allowed:
            text = (
                f"Each sample has one {name}, as at {example}. The hub wants them joint: reuse the ids there."
            )
        else:
            fixed.append(name)
            continue
        raise RefusalError("spl_compound_taskid_set", text)
    return fixed


def _check_coverage(
    table: Submission, part: Part, sample: Integers, joint: list[str], texts: list[str | None]
) -> None:
    """Every sample must cover the same combinations of the columns that it spans."""
    cell = number_rows((part.places[name] for name in joint), len(table.first))[table.forecast[part.rows]]
    # A sum of random weights tells the sets apart, without a table of samples by cells.
    weights = np.random.default_rng(0).integers(2**31, size=cell.max() + 1)
    signature = np.bincount(sample, weights[cell])
    if (signature != signature[0]).any():
        distinct, counts = np.unique(signature, return_counts=True)
        odd = np.flatnonzero(signature != distinct[counts.argmax()])
        raise RefusalError(
            "spl_non_compound_tid",
            f"The samples {listing((texts[own] for own in odd), most=3)} cover other tasks than most do. "
            "Each needs one value for each of the same tasks.",
        )


def _id_problems(texts: list[str | None], rule: SampleRule) -> Iterator[Problem]:
    named = list(filter(None, texts))
    if len(named) < len(texts):
        yield Problem("spl_n", "Some samples have no output_type_id. Name them.")
    if rule.id_type == "integer" and not "".join(named).replace("-", "").isdigit():
        yield Problem("", "The hub asks for sample ids that are whole numbers.", WARNING)
    if max(map(len, named), default=0) > rule.longest_id:
        yield Problem("", f"The hub asks for sample ids of at most {rule.longest_id:g} characters.", WARNING)
