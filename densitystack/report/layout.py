"""The frame and style that every page shares."""

from functools import cache
from typing import Any

import jinja2

from densitystack import __version__

POLICY = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'"


def render(template: str, title: str, policy: str = POLICY, **values: Any) -> str:
    """All text is escaped. Under the default `policy`, nothing runs or is requested."""
    page = _templates().get_template(template)
    return page.render(title=title, policy=policy, version=__version__, **values)


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("densitystack.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
