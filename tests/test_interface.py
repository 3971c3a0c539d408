"""The calls and flags that the releases' help shows are still accepted, and every function has its help."""

import inspect
import re
import subprocess
import sys

import pytest
import typer

import densitystack
from densitystack.cli.app import build_app
from rbridge import exports
from rbridge.help_pages import read_numpydoc
from tests.support import ROOT

RELEASED = (ROOT / "tests" / "released_calls.txt").read_text().splitlines()
CALLS = [re.findall(r"[\w*]+", line) for line in RELEASED if line.endswith(")")]
COMMANDS = [line.split()[1:] for line in RELEASED if not line.endswith(")")]


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call[0])
def test_a_released_function_takes_its_arguments(call):
    name, *arguments = call
    parameters = inspect.signature(getattr(densitystack, name)).parameters
    by_position = arguments[: arguments.index("*")] if "*" in arguments else arguments
    assert list(parameters)[: len(by_position)] == by_position
    assert set(arguments) - {"*"} <= set(parameters)


@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line[0])
def test_a_released_command_takes_its_flags(line):
    name, *flags = line
    options = typer.main.get_command(build_app()).commands[name].params
    assert set(flags) <= {flag for option in options for flag in option.opts + option.secondary_opts}


@pytest.mark.slow
def test_importing_and_asking_for_help_load_no_heavy_library():
    script = (
        "import sys, densitystack, rbridge\nfrom densitystack.cli.app import build_app\nbuild_app()\n"
        "print(sorted({'numpy', 'pandas', 'numba', 'scipy', 'matplotlib', 'rpy2'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("name", exports.function_names())
def test_each_function_documents_its_parameters_and_has_an_example(name):
    function = exports.find_function(name)
    doc = read_numpydoc(function)
    described = doc.entries("Parameters") | doc.entries("Other Parameters")
    assert [each for each in inspect.signature(function).parameters if each not in described] == []
    assert [each for each, (_, text) in described.items() if not text] == []
    assert ">>> " in function.__doc__
    if name in densitystack.__all__ and not isinstance(function, type):
        assert doc.entries("See Also")


def test_the_reference_lists_every_name():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in densitystack.__all__ if f"`{name}`" not in page] == []
