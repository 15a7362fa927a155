import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmap as bm
from bayesmap.terms.formula import parse
from tests import examples

DATA = examples.table(4).assign(sex=lambda data: np.where(data["y"] > 0, "m", "f"))
DATA["revenu médian"] = DATA["x"] ** 2
PIECES = [
    *(
        "x",
        "y",
        "sex",
        "id",
        "year",
        "cases",
        "`revenu médian`",
        "nothing",
        "1",
        "0",
        "2.5",
        "1e999",
        "'a'",
        "True",
    ),
    *(
        "+",
        "+",
        "+",
        "-",
        "*",
        ":",
        "/",
        "**",
        "^",
        "(",
        ")",
        ",",
        "=",
        "~",
        "|",
        "`",
        "[",
        "]",
        ".",
        " ",
        "%in%",
        "<",
        "{",
        "}",
    ),
    *(
        "log(",
        "I(",
        "C(",
        "offset(",
        "scale(",
        "bym2(",
        "iid(",
        "rw1(",
        "ar1(",
        "seasonal(",
        "s(",
        "te(",
        "tps(",
        "k=",
        "period=",
    ),
    *(
        "bym2(id)",
        "rw2(year)",
        "iid(sex)",
        "s(x)",
        "te()",
        "log(expected)",
        "reference=",
        "lambda",
        "__import__(",
        "\\",
        "\0",
    ),
]


def design(right):
    coefficients = examples.model(f"{right} + iid(year)", data=DATA).coefficients
    return dict(zip(coefficients.names, coefficients.design.T, strict=True))


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("log(expected)", {"log(expected)": np.log(DATA["expected"])}),
        ("I(x**2)", {"I(x ** 2)": DATA["x"] ** 2}),
        ("scale(x)", {"scale(x)": (DATA["x"] - DATA["x"].mean()) / DATA["x"].std()}),
        ("`revenu médian`", {"revenu médian": DATA["x"] ** 2}),
        ("sex", {"sex[T.m]": DATA["sex"] == "m"}),
        ("C(sex, reference='m')", {"C(sex)[T.f]": DATA["sex"] == "f"}),
        ("x * y", {"x": DATA["x"], "y": DATA["y"], "x:y": DATA["x"] * DATA["y"]}),
    ],
)
def test_covariates(right, expected):
    found = design(right)
    assert list(found) == list(expected)
    np.testing.assert_allclose(list(found.values()), np.array(list(expected.values()), dtype=float))


@pytest.mark.parametrize(
    "code",
    [
        "__import__('pathlib').Path({path}).touch()",
        "log(open({path}, 'w').write('x'))",
        "I([open({path}, 'w') for _ in x])",
        "bym2(open({path}, 'w'))",
        "s(x, k=open({path}, 'w'))",
        "offset((lambda: open({path}, 'w'))())",
        "{{open({path}, 'w')}}",
        "C(sex, open({path}, 'w'))",
    ],
)
def test_code_is_refused_unrun(code, tmp_path):
    with pytest.raises(bm.InputError):
        examples.model(code.format(path=repr(str(tmp_path / "ran"))), data=DATA, years=4)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("cases ~ " + "x + " * 2000 + "y", "FORMULA_LENGTH"),
        ("cases ~ " + "log(" * 30 + "x" + ")" * 30, "FORMULA_NESTING"),
        ("cases ~ " + "*".join(f"x{number}" for number in range(40)), "COEFFICIENTS"),
        ("cases ~ (1 | id)", r"iid\(id\)"),
        ("cases ~ f(id, model='bym2')", r"bym2\(id\)"),
        ("cases ~ x^2", r"I\(x\*\*2\)"),
        ("cases bym2(id)", "one '~'"),
        ("cases ~ bym3(id)", "bym2"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_formula_is_explained(formula, message):
    with pytest.raises(bm.InputError, match=message):
        parse(formula)


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=20))
def test_any_text_gives_a_model_or_an_input_error(right):
    with contextlib.suppress(bm.InputError), warnings.catch_warnings(action="error"):
        assert "cases" in repr(examples.model(right, data=DATA, years=4))
