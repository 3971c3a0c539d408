"""Runs the examples in the README and the manual, and the vignettes.

A tutorial shows what each example prints, in the `text` block after it, and the pictures that it saves. With
UPDATE_TUTORIALS=1 these are rewritten, where otherwise they are compared.
"""

import io
import os
import re
import runpy
import shutil
import subprocess
import sys
import warnings
from contextlib import redirect_stdout
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import rbridge
from densitystack import InputWarning
from rbridge.installation import find_rscript
from tests.support import ROOT, require

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIALS = ROOT / "docs" / "tutorials"
EXAMPLE = re.compile(
    r"(?ms)^```(?P<language>python|r|sh)\n(?P<code>.*?)^```\n(\n```text\n(?P<shown>.*?)^```\n)?"
)


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    """Outside the tutorials, shell examples stand for the reader's own files, and don't run."""
    found = EXAMPLE.finditer(page.read_text(encoding="utf-8"))
    return [each for each in found if each["language"] != "sh" or page.parent == TUTORIALS]


def run_python(code, namespace):
    with redirect_stdout(io.StringIO()) as printed:
        exec(code, namespace)
    return printed.getvalue()


def run_r(code):
    require(find_rscript() and find_spec("rpy2"), "R or rpy2 is not installed")
    Path("example.R").write_text(code, encoding="utf-8")
    driver = 'capture.output(source("example.R", print.eval = TRUE), file = "printed.txt"); graphics.off()'
    Path("driver.R").write_text(driver)
    rbridge.run_script("driver.R")
    return Path("printed.txt").read_text(encoding="utf-8")


def run_shell(code):
    require(shutil.which("bash"), "bash is not installed")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "COLUMNS": "100"}
    return subprocess.check_output(["bash", "-ec", code], env=environment, encoding="utf-8")


def run_example(example, namespace):
    if example["language"] == "python":
        return run_python(example["code"], namespace)
    return run_r(example["code"]) if example["language"] == "r" else run_shell(example["code"])


def thumbnail(picture):
    """Coarse enough that another version of matplotlib draws the same."""
    with Image.open(picture) as image:
        return np.asarray(image.convert("RGB").resize((24, 24), Image.Resampling.BOX), float).ravel()


def check_tutorial(page, printed):
    text = page.read_text(encoding="utf-8")
    pictures = re.findall(r"!\[.*\]\(([\w-]+\.png)\)", text)
    if os.environ.get("UPDATE_TUTORIALS"):
        for example, output in reversed(printed):
            if example["shown"] is not None:
                lines = "".join(f"{line.rstrip()}\n" for line in output.strip("\n").splitlines())
                text = text[: example.start("shown")] + lines + text[example.end("shown") :]
        page.write_text(text, encoding="utf-8")
        for name in pictures:
            shutil.copy(name, TUTORIALS)
        return
    for example, output in printed:
        if example["shown"] is not None:
            assert output.split() == example["shown"].split(), "If that is right, set UPDATE_TUTORIALS=1."
    for name in pictures:
        assert np.corrcoef(thumbnail(name), thumbnail(TUTORIALS / name))[0, 1] > 0.95, name


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=page_name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for table in TUTORIALS.glob("*.csv"):
        shutil.copy(table, tmp_path)
    if page.name in ("README.md", "own-forecasts.md"):
        warnings.simplefilter("error", InputWarning)
    namespace = {"__name__": "__main__"}
    printed = [(example, run_example(example, namespace)) for example in examples(page)]
    if page.parent == TUTORIALS:
        check_tutorial(page, printed)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "vignettes").glob("*.py")), ids=lambda script: script.name)
def test_vignettes_run_without_outside_data(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DENSITYSTACK_DATA", raising=False)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=page_name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
