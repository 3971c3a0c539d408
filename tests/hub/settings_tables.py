"""The tables of docs/settings.md. After changing a setting, run `python -m tests.hub.settings_tables`."""

import re
from pathlib import Path

from densitystack.hub import settings_model
from densitystack.hub.settings_model import TargetSettings, definitions

PAGE = Path(__file__).parents[2] / "docs" / "settings.md"


def table(model):
    inherited = definitions(TargetSettings) if TargetSettings in model.__bases__ else {}
    rows = [
        f"| `{key}` | {each.help} |\n" for key, each in definitions(model).items() if key not in inherited
    ]
    return "| setting | meaning |\n|---|---|\n" + "".join(rows)


def with_tables(page):
    return re.sub(
        r"<!-- (\w+) -->\n(\|.*\n)*",
        lambda old: f"<!-- {old[1]} -->\n{table(getattr(settings_model, old[1]))}",
        page,
    )


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text()))
