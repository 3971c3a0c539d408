"""When a hub's submissions reached its main branch."""

from pathlib import Path

import pandas as pd

from densitystack.forecasts import names
from densitystack.hub.layouts import Hub
from densitystack.hub.truth.git import NoHistory, versions_in

MERGED, CHANGED = "merged", "changed"


def merge_times(hub: Hub) -> pd.DataFrame:
    """The model and date of each submission that git dates, and when it was merged and changed, in UTC."""
    try:
        found = versions_in(hub.output_folder) if hub.output_folder.is_dir() else {}
    except NoHistory:
        found = {}
    versions = {hub.output_folder / Path(name): each for name, each in found.items()}
    rows = [
        (file.implied[names.MODEL], pd.Timestamp(day), each[0].time, each[-1].time)
        for file in hub.files
        if (each := versions.get(file.path)) and (day := file.implied.get(names.REFERENCE_DATE))
    ]
    times = dict.fromkeys([names.REFERENCE_DATE, MERGED, CHANGED], "datetime64[us]")
    return pd.DataFrame(rows, columns=[names.MODEL, *times]).astype(times)
