"""Says in sentences what `auto` recorded of its safeguards."""

from collections.abc import Sequence

import pandas as pd

from densitystack.core.errors import listing
from densitystack.core.labels import label


def describe_safeguards(details: pd.DataFrame, series: Sequence[str]) -> str:
    """`details` has one round's rows of one method, and `series` names the columns that tell series apart."""
    details, sentences = details.dropna(axis=1, how="all"), []
    if "distrust" in details:
        for reason, rows in details.groupby("distrust"):
            places = dict.fromkeys("/".join(map(label, row)) for row in rows[list(series)].to_numpy(object))
            where = f" in {listing(places)}" if series and len(rows) < len(details) else ""
            sentences.append(f"The built-in members were held back{where}, because of {reason}.")
    if "rounds_skipped" in details:
        sentences.append(f"The records were aged for a gap of {details['rounds_skipped'].max():.0f} rounds.")
    if "capped" in details:
        models = dict.fromkeys(details["capped"].dropna().str.split(", ").explode())
        sentences.append(f"The weight of {listing(models)} was capped.")
    return " ".join(sentences)
