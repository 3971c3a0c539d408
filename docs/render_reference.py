"""A Sphinx extension that writes the reference from the package's own definitions.

docs/reference.md sorts the public names into pages, and docs/index.md gives the order of the manual.
"""

import inspect
import re
import shutil
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import densitystack
from densitystack.cli.app import build_app
from densitystack.core.limits import LIMITS
from densitystack.ensembles.engine.registry import find_step, step_names
from densitystack.hub import settings_model

DOCS = Path(__file__).parent
GENERATED = DOCS / "reference"

_SETTINGS = {
    "For the hub, or under `[targets.NAME]`": settings_model.TargetSettings,
    "For the whole hub": settings_model.HubSettings,
    "`[baseline]`": settings_model.BaselineSettings,
    "`[ensembles.NAME]`": settings_model.EnsembleSettings,
    "`[derived.NAME]`": settings_model.DerivedSettings,
}


def write_pages(app: Sphinx) -> None:
    pages = {"steps": _steps(), "commands": _commands(), "settings": _settings(), "limits": _limits()}
    pages |= {_file_name(task): _functions(task, names) for task, names in _tasks().items()}
    GENERATED.mkdir(exist_ok=True)
    for name, paragraphs in pages.items():
        (GENERATED / f"{name}.md").write_text("\n\n".join(paragraphs) + "\n", encoding="utf-8")


def remove_pages(app: Sphinx, error: Exception | None) -> None:
    shutil.rmtree(GENERATED)


def _tasks() -> dict[str, list[str]]:
    rows = re.findall(r"(?m)^\| (.+?) \| (`.*)", (DOCS / "reference.md").read_text(encoding="utf-8"))
    return {task: re.findall(r"`(\w+)`", names) for task, names in rows}


def _file_name(task: str) -> str:
    return re.sub(r"\W+", "-", task.lower())


def _functions(task: str, names: list[str]) -> Iterator[str]:
    yield f"# {task}"
    for name in names:
        member = getattr(densitystack, name)
        if not isinstance(member, type):
            directive = f".. autofunction:: densitystack.{name}"
        elif "Parameters\n---" in inspect.getdoc(member):
            directive = f".. autoclass:: densitystack.{name}\n   :members:"
        else:
            # Users are given such a class, and never call it.
            directive = f".. autoclass:: densitystack.{name}()\n   :members:"
        yield f"```{{eval-rst}}\n{directive}\n```"


def _steps() -> Iterator[str]:
    yield "# Methods and their settings"
    yield "[A method](../guides/backtests.md) joins steps by these names, as in `depth(trim=0.3)+radial`."
    for name in step_names():
        step = find_step(name)
        yield f"## {name}"
        yield f"```{{eval-rst}}\n.. autoclass:: {step.__module__}.{step.__name__}\n   :no-index:\n```"


def _commands() -> Iterator[str]:
    yield "# Commands and flags"
    program = typer.main.get_command(build_app())
    for name, command in {"": program, **program.commands}.items():
        yield f"## densitystack {name}"
        yield _as_text(inspect.cleandoc(command.help))
        rows = {_flag(each): _flag_help(each) for each in command.params if not each.hidden}
        if rows:
            yield _table("argument", "meaning", rows)


def _flag(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar or parameter.name.upper()}`"
    value = "" if parameter.is_flag else f" {parameter.metavar or parameter.name.upper()}"
    return f"`{' / '.join(parameter.opts + parameter.secondary_opts)}{value}`"


def _flag_help(parameter: Any) -> str:
    text = parameter.help or ""
    if parameter.required:
        return f"{text} Required."
    if parameter.show_default and parameter.default is not None and parameter.default is not False:
        return f"{text} By default {'on' if parameter.default is True else parameter.default}."
    return text


def _settings() -> Iterator[str]:
    yield "# A hub's settings"
    yield "These go in `densitystack.toml`. [Set up a hub](../guides/hub.md) shows how."
    of_a_target = settings_model.definitions(settings_model.TargetSettings)
    for title, model in _SETTINGS.items():
        inherited = of_a_target if settings_model.TargetSettings in model.__bases__ else {}
        settings = settings_model.definitions(model)
        yield f"## {title}"
        if model is settings_model.EnsembleSettings:
            yield "It also takes a target's settings, but for `lag` and those of the observations."
        rows = {f"`{key}`": each.help for key, each in settings.items() if key not in inherited}
        yield _table("setting", "meaning", rows)


def _limits() -> Iterator[str]:
    yield "# Limits on size"
    yield "Input past one of these is refused. Three seasons of FluSight are 16 million rows and 84 models."
    yield _table("what", "at most", {what: f"{most:,}" for what, most in LIMITS.items()})


def _table(left: str, right: str, rows: dict[str, str]) -> str:
    lines = [f"| {left} | {right} |", "|---|---|"]
    for name, text in rows.items():
        cells = [cell.replace("|", r"\|") for cell in (name, _as_text(" ".join(text.split())))]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _as_text(prose: str) -> str:
    """Outside backticks, a pattern's star or a formula's bar is no markup."""
    pieces = re.split(r"(`+[^`]+`+)", prose)
    pieces[::2] = [re.sub(r"[*<]|_(?!\w)", r"\\\g<0>", piece) for piece in pieces[::2]]
    return "".join(pieces)


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Sphinx's tables of contents, which would clutter the pages in the repository."""
    if page == "docs/index":
        for title, section in re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", source[0]):
            source[0] += _contents(re.findall(r"\]\((\S+)\.md\)", section), ":hidden:", f":caption: {title}")
    elif page == "docs/reference":
        names = ["steps", "commands", "settings", "limits", *map(_file_name, _tasks())]
        source[0] += _contents([f"reference/{name}" for name in names], ":maxdepth: 1")
    elif page == "README":
        source[0] = f"---\norphan: true\n---\n{source[0]}"
    source[0] = re.sub(r"(?m)^(```\w+) no-run$", r"\1", source[0])


def _contents(pages: list[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def prepare_docstring(app: Sphinx, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are plain text for `help` and R, with indented formulas and tables. Make them valid reST."""
    paragraphs = []
    for paragraph in re.split(r"\n\n+", "\n".join(lines).strip("\n")):
        if ">>> " in paragraph:
            paragraphs.append(paragraph)
        elif paragraph.startswith(("    ", "|")):
            paragraphs += [".. code-block:: text", textwrap.indent(textwrap.dedent(paragraph), "    ")]
        else:
            paragraphs.append(_as_rest(paragraph))
    lines[:] = [*"\n\n".join(paragraphs).splitlines(), ""]


def _as_rest(paragraph: str) -> str:
    pieces = re.split(r"`+([^`]+)`+", paragraph)
    for i in range(0, len(pieces), 2):
        prose = re.sub(r"\*\*(\w[^*]*)\*\*", r"\1", pieces[i]).replace("::", ":")
        prose = _as_text(prose).replace("|", r"\|")
        # Code may not touch the next word, as in a plural.
        pieces[i] = rf"\ {prose}" if i and prose[:1].isalnum() else prose
    return "``".join(pieces)


def link_public_names(app: Sphinx, page: nodes.document) -> None:
    for code in list(page.findall(nodes.literal)):
        name = code.astext()
        is_free = not isinstance(code.parent, nodes.reference | nodes.title | pending_xref)
        if name in densitystack.__all__ and is_free:
            target = f"densitystack.{name}"
            link = pending_xref(refdomain="py", reftype="obj", reftarget=target, refwarn=True)
            code.replace_self(link)
            link += code


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", prepare_docstring, priority=400)
    app.connect("doctree-read", link_public_names)
    app.connect("build-finished", remove_pages)
