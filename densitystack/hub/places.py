"""The names of a hub's locations."""

from densitystack.core.errors import InputError, warn
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.hub.layouts import find_hub
from densitystack.io.files import read_table

_NAME = "location_name"


def place_names(forecasts: Forecasts) -> dict[str, str]:
    """Each location's name, where the hub has a table of them."""
    hub = find_hub(forecasts.sources[0]) if forecasts.sources else None
    if hub is None or names.LOCATION not in forecasts.tasks:
        return {}
    for file in hub.location_tables():
        try:
            table = read_table(file, hub.settings.get("encoding"))
        except InputError as error:
            warn(f"Locations are shown by their codes. {error}")
            continue
        if _NAME in table and len(others := table.columns.drop(_NAME)):
            codes = set(forecasts.tasks[names.LOCATION].dropna().map(label))
            column = max(others, key=lambda name: len(codes & set(table[name].dropna().map(label))))
            unambiguous = table[[column, _NAME]].dropna().drop_duplicates(_NAME, keep=False)
            return {label(code): label(name) for code, name in unambiguous.to_numpy()}
    return {}
