import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densitystack import InputError
from densitystack.stacking.formula import Term, parse_formula

COLUMNS = ["a", "b", "a-b", "UMass.flu sion", "week", "week no", "x (°C)", "g", "s", "k", "1", "class"]


def labels(text, **options):
    return [term.label for term in parse_formula(text, COLUMNS, **options).terms]


@pytest.mark.parametrize("name", ["a-b", "UMass.flu sion", "x (°C)", "class", "s"])
@pytest.mark.parametrize("spelling", ["{}", "`{}`", 'Q("{}")', "Q('{}')"])
def test_awkward_names(name, spelling):
    written = spelling.format(name)
    assert parse_formula(f"b + {written} ~ 1", COLUMNS).models == ("b", name)
    assert labels(f"a + b ~ s({written}) + {written}") == [f"s({name})", name]


def test_every_kind_of_term():
    terms = parse_formula("a+b ~ 1 + k + C(g) + re(s) +\n s(week, k=5, period=52.18, by=g)", COLUMNS).terms
    assert terms == (
        Term("plain", "k"),
        Term("factor", "g"),
        Term("random", "s"),
        Term("smooth", "week", 5, 52.18, "g"),
        Term("smooth", "week", 5, 52.18),
    )


def test_dot_and_crossing():
    assert [term.column for term in parse_formula("a ~ . - z", list("axyzg"), reserved=["g"]).terms] == [
        "x",
        "y",
    ]
    assert labels("a + b ~ week * g + week:k", crossing=True) == ["week", "g", "k"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + b ~ s(wek)", "Did you mean 'week'"),
        ("a - b ~ week", "joined by '\\+'"),
        ("a + a ~ week", "twice"),
        ("a + b", "one '~'"),
        ("~ week", "left side"),
        ("a + b ~", "can't be read"),
        ("a + b ~ a", "both sides"),
        ("a + b ~ log(week)", "neither a column nor a term"),
        ("a + b ~ week:g", "by=g"),
        ("a + b ~ week-g", "only removes"),
        ("a + b ~ 0 + week", "intercept"),
        ("a + b ~ s(week, period=0)", "period"),
        ("a + b ~ s(week, k=100000)", "too many"),
        ("a + b ~ s(week, c0=3)", "can't take"),
        ("a + b ~ s(week) + s(week, k=5)", "two different"),
        ("a + b ~ " + "(" * 5000 + "week" + ")" * 4999, "can't be read"),
        ("a + b ~ " + "week + " * 200 + "g", "too many"),
        (3, "must be text"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text, COLUMNS)


def test_nothing_is_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'made')!r}, 'w')"
    for text in (f"a + b ~ {code}", f"a + b ~ s(week, k={code})", f"{code} ~ week"):
        with pytest.raises(InputError):
            parse_formula(text, COLUMNS)
    assert parse_formula(f"a + b ~ `{code}`", [*COLUMNS, code]).terms[0].column == code
    assert not list(tmp_path.iterdir())


PIECES = [
    *COLUMNS,
    *"~+-*:(),.`'\"= \n\\0",
    "s(",
    "C(",
    "re(",
    "Q(",
    "by=",
    "k=",
    "period=",
    "c1=",
    "1e999",
    "07",
    "٣",
]


@settings(max_examples=300)
@given(
    st.sampled_from(["", "a + b ~ ", "a ~ s(week,"]),
    st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=9),
)
def test_any_text_gives_a_formula_or_an_input_error(start, pieces):
    with contextlib.suppress(InputError):
        formula = parse_formula(start + "".join(pieces), COLUMNS, crossing=len(pieces) % 2)
        assert {*formula.models, *(term.column for term in formula.terms)} <= set(COLUMNS)
