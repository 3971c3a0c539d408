import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densitystack import InputError
from densitystack.stacking.formula import parse_formula
from densitystack.stacking.table import matching_column
from densitystack.stacking.terms import Term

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
        ("a + b ~ logit(week)", "'logit\\(week\\)' in the formula is neither a column nor a term"),
        ("a + b ~ s(week):g", "by=g"),
        ("a + b ~ s(week, k)", "te\\(x, y\\)"),
        ("a + b ~ t2(week, k)", "te\\(x, y\\)"),
        ("a + b ~ s(week, k=K2)", "k=K2 is not looked up"),
        ("a + b ~ s(week, k=k)", "'k' is a column"),
        ("a + b ~ s(week, sp=1)", "smoothness"),
        ("a + b ~ s(week, bs='gp')", "'cc'"),
        ("a + b ~ (1 | g)", "re\\(g\\)"),
        ("a + b ~ week^2", "I\\(x\\^2\\)"),
        ("a + b ~ week / k", "I\\(x / y\\)"),
        ("a + b ~ I(week == 2)", "Compare with"),
        ("a + b ~ I(week %% 52)", "period=52"),
        ("a + b ~ scale(week)", "as it is"),
        ("a + b ~ log(a)", "both sides"),
        ("a + b ~ log(2)", "not a term"),
        ("a + b ~ C(log(week))", "must be a column"),
        ("a + b ~ cr(week)", "df=5"),
        ("a + b ~ bs(week, df=2)", "at least 3"),
        ("a + b ~ te(week, k, period=52)", "which variable"),
        ("a + b ~ " + " * ".join(["(week + k + g + s)"] * 12), "two variables at most"),
        ("a + b ~ " + "log(" * 300 + "week" + ")" * 300, "deep"),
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
    *(
        "te(",
        "bs(",
        "cr(",
        "log(",
        "I(",
        "c(",
        "df=",
        "bs=",
        "'cc'",
        "knots=",
        "fx=",
        "TRUE",
        "pi",
        *"^/<>[]|",
    ),
    "Q(",
    "by=",
    "k=",
    "period=",
    "c1=",
    "1e999",
    "07",
    "٣",
]


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.sampled_from(["", "a + b ~ ", "a ~ s(week,"]),
    st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=9),
)
def test_any_text_gives_a_formula_or_an_input_error(start, pieces):
    with contextlib.suppress(InputError):
        formula = parse_formula(start + "".join(pieces), COLUMNS, crossing=len(pieces) % 2)
        respelt = {*formula.models, *(name for term in formula.terms for name in term.columns)} - set(COLUMNS)
        assert all(matching_column(name, COLUMNS) for name in respelt)
