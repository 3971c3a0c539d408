from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densitystack import InputError
from densitystack.ensembles.engine import registry
from densitystack.ensembles.engine.method import parse_method


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        ("median", ["EqualWeights", "Median"]),
        ("skill", ["SkillWeights", "Vertical"]),
        (" depth(trim=0.3) + radial + conformal ", ["DepthWeights", "Radial", "Conformal"]),
        ("auto", ["Auto", "Auto"]),
        ("auto+mean", ["Auto", "Horizontal"]),
        ("auto+conformal", ["Auto", "Auto", "Conformal"]),
    ],
)
def test_missing_steps_get_their_defaults(text, steps):
    method = parse_method(text)
    assert [
        type(step).__name__ for step in (method.weighter, method.combiner, *method.recalibrators)
    ] == steps


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("medain", "Did you mean 'median'"),
        ("median+skill", "'skill' is out of place"),
        ("median+vertical", "'vertical' is out of place"),
        ("skill(halflife=2)", "Did you mean 'half_life'"),
        ("skill(half_life=-2)", "half_life must be"),
        ("skill(2)", "name=value"),
        ("skill(power=1, power=2)", "once"),
        ("skill+", "can't be read"),
        ("", "can't be read"),
        ("skill(power=__import__('os').getpid())", "is not a number"),
        ("a+" * 600, "too many characters"),
        ("(" * 400 + ")" * 400, "can't be read"),
        (None, "is text"),
    ],
)
def test_a_bad_method_says_why(text, message):
    with pytest.raises(InputError, match=message):
        parse_method(text)


def test_a_step_may_come_from_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "plugin.py").write_text("class Mine:\n    def weights(self, now): ...\n")
    (info := tmp_path / "plugin-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[densitystack.steps]\nmine = plugin:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_installed", registry._installed.__wrapped__)
    assert type(parse_method("mine+median").weighter).__name__ == "Mine"


VALUES = [
    "0",
    "1",
    "-1",
    "0.3",
    "1e999",
    "9" * 400,
    "True",
    "None",
    "x",
    "''",
    "()",
    "(1,)",
    "(0.5, 0)",
    "((1, 2), x)",
]


@pytest.mark.parametrize("name", sorted(registry._BUILT_IN))
def test_every_setting_takes_a_value_or_refuses_it(name):
    from inspect import signature

    for setting in signature(registry.find_step(name)).parameters:
        for value in VALUES:
            with suppress(InputError):
                assert parse_method(f"{name}({setting}={value})").text


PIECES = [*registry._BUILT_IN, *VALUES, "trim", "by", *"+(),=*[]{}'\"\\\n\0.#é", "lambda", " if "]


@pytest.mark.slow
@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=12))
def test_any_text_gives_a_method_or_an_input_error(text):
    with suppress(InputError):
        assert parse_method(text).text == text
