"""How much of a published ensemble the weekly job gives under some settings."""

from dataclasses import dataclass, field

import pandas as pd

from densitystack.core.errors import InputError
from densitystack.core.labels import describe_row, label
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.hub.job.ensemble import round_parts
from densitystack.hub.layouts import Hub
from densitystack.hub.load import LoadedHub
from densitystack.hub.pool_search import ENOUGH, decimals, tolerance
from densitystack.hub.subsets import at_date

_OURS, _MATCHES = "_ours", "_matches"


class WithoutTruth(LoadedHub):
    """No method that is tried learns, and the truth's history is slow to read."""

    def observations_of(self, target: str) -> None:
        return None


@dataclass(frozen=True, eq=False)
class Match:
    """`values` has a row for each published value. `extra` counts those that only the job gives.

    `refusals` say why the job made nothing in a round.
    """

    values: pd.DataFrame
    extra: int
    refusals: list[str] = field(default_factory=list)

    @property
    def share(self) -> float:
        return float(self.values[_MATCHES].mean())

    @property
    def shares(self) -> dict[str, float]:
        """By round, oldest first."""
        shares = self.values.groupby(names.REFERENCE_DATE)[_MATCHES].mean()
        return {label(day): float(share) for day, share in shares.items()}

    @property
    def decimals(self) -> int | None:
        return decimals(self.values[names.VALUE].to_numpy())

    def is_reproduced(self, *, but_for_last: bool = False) -> bool:
        return list(self.shares.values())[-1 - but_for_last] > ENOUGH

    def differences(self) -> list[str]:
        """Sentences on where the values differ."""
        wrong = self.values[~self.values[_MATCHES]]
        keys = [name for name in self.values if name not in (names.VALUE, _OURS, _MATCHES)]
        lines = self.refusals[-1:]
        if absent := int(wrong[_OURS].isna().sum()):
            lines.append(f"{absent:,} published values are not made.")
        places = []
        for column in (name for name in keys if name not in (names.REFERENCE_DATE, names.TARGET_DATE)):
            counts = wrong[column].dropna().map(label).value_counts()
            if 0 < len(counts) <= min(5, self.values[column].nunique() // 2):
                places.append(f"{column} {', '.join(counts.index)}")
        if places:
            lines.append(f"All differences are at {' and '.join(places)}.")
        if len(made := wrong.dropna(subset=_OURS).reset_index(drop=True)):
            gap = (made[_OURS] - made[names.VALUE]).abs()
            relative = gap / made[[_OURS, names.VALUE]].abs().max(axis=1)
            worst = int(gap.argmax())
            lines.append(
                f"Those that differ do so by {relative.median():.2%} in the median, and most at "
                f"{describe_row(made[keys], worst)}: {made[names.VALUE][worst]:.6g} was published, and these "
                f"settings give {made[_OURS][worst]:.6g}."
            )
        return lines


def of_model(forecasts: Forecasts, model: str) -> Forecasts:
    number = forecasts.models.index(model)
    return forecasts.with_blocks(block.take(block.model == number) for block in forecasts.blocks)


def compare(hub: Hub, submitted: Forecasts, ensemble: str, target: str) -> Match:
    """Make each round in which `ensemble` forecast the target. Samples are random, and are not compared."""
    published = _long(of_model(submitted, ensemble))
    kinds = list(published[names.OUTPUT_TYPE].unique())
    hub = hub.updated(target=[target] if target else None, output_type=kinds, model_id=ensemble)
    made, refusals = list[pd.DataFrame](), list[str]()
    for day in published[names.REFERENCE_DATE].unique():
        try:
            made += map(_long, round_parts(WithoutTruth(hub, at_date(submitted, day))))
        except InputError as error:
            refusals.append(hub.without_root(str(error)))
    ours = (pd.concat(made) if made else published[:0]).rename(columns={names.VALUE: _OURS})
    is_bounded = ours[names.OUTPUT_TYPE] == "quantile"
    ours[_OURS] = ours[_OURS].mask(is_bounded, ours[_OURS].clip(*hub.bounds(target)))
    keys = [name for name in published if name in ours]
    values = published.merge(ours[[*keys, _OURS]], how="left", on=keys)
    gap = (values[_OURS] - values[names.VALUE]).abs()
    values[_MATCHES] = gap <= tolerance(values[names.VALUE].to_numpy())
    return Match(values, len(ours) - int(values[_OURS].notna().sum()), refusals)


def _long(forecasts: Forecasts) -> pd.DataFrame:
    table = forecasts.with_blocks(block for block in forecasts.blocks if not block.kind.has_draws).to_frame()
    table[names.OUTPUT_ID] = (
        table[names.OUTPUT_ID].astype(object).map(label, na_action="ignore").astype(object)
    )
    return table[[*forecasts.tasks.columns, names.OUTPUT_TYPE, names.OUTPUT_ID, names.VALUE]]
