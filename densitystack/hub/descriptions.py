"""The few lines in which a job says who was pooled, what the truth is, and what was known."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import Timeline
from densitystack.forecasts.observations import Observations, has_outcome
from densitystack.forecasts.teams import MEMBER, is_called_ensemble
from densitystack.hub.truth.truth import Truth

_MOST_NAMES = 12


def pool_line(models: Sequence[str]) -> str:
    called = {
        "ensembles": [model for model in models if is_called_ensemble(model)],
        "baselines": [model for model in models if model.lower().endswith("baseline")],
    }
    note = "".join(
        f" Called {kind}, but pooled as teams' models: {_names(own)}." for kind, own in called.items() if own
    )
    return f"{len(models)} model{'s' * (len(models) != 1)}: {_names(models)}.{note}"


def benchmarks_line(models: Sequence[str], roles: Mapping[str, str]) -> str:
    named = [f"{model} ({roles[model]})" if roles.get(model, MEMBER) != MEMBER else model for model in models]
    return f"{', '.join(named)}." if named else "none."


def truth_line(truth: Truth, target: str) -> str:
    if (observed := truth.by_target.get(target)) is None:
        return "none."
    files = _names([truth.hub.name_of(file) for file in observed.files], most=3)
    return f"{'; '.join([files or 'the given table', *observed.steps])}."


def known_line(pool: Forecasts, observations: Observations | None, lag: Lag) -> str:
    """What was known at the last round of one target's pool."""
    if observations is None:
        return "nothing."
    timeline = Timeline.of(pool, observations, lag)
    known = timeline.known(len(timeline) - 1)
    return f"at {label(known.date)}, {observed_until(known.observations)}"


def observed_until(frame: pd.DataFrame) -> str:
    told = frame[has_outcome(frame)]
    if names.TARGET_DATE not in told or told[names.TARGET_DATE].isna().all():
        return f"{len(told):,} observations."
    return f"observations up to {label(told[names.TARGET_DATE].max())}."


def truth_lines(truth: Truth, targets: Iterable[str]) -> list[str]:
    return by_target("Truth", {target: truth_line(truth, target) for target in targets})


def by_target(heading: str, lines: Mapping[str, str]) -> list[str]:
    """One line for all the targets of which the same holds.

    >>> by_target("Pool", {"a": "x.", "b": "y.", "c": "x."}), by_target("Pool", {"a": "x.", "b": "x."})
    (['Pool (a, c): x.', 'Pool (b): y.'], ['Pool: x.'])
    """
    alike: dict[str, list[str]] = {}
    for target, line in lines.items():
        alike.setdefault(line, []).append(target)
    return [
        f"{heading}{f' ({_names(targets, most=4)})' * (len(alike) > 1)}: {line}"
        for line, targets in alike.items()
    ]


def _names(items: Iterable[str], most: int = _MOST_NAMES) -> str:
    own = list(items)
    return ", ".join(own[:most]) + f" and {len(own) - most} more" * (len(own) > most)
