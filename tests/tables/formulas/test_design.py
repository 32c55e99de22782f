import contextlib
import json

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxland import InputError
from jaxland.tables import Design

rng = np.random.default_rng(0)
SALES = pd.DataFrame(
    {
        "size": rng.lognormal(8, 1, 200),
        "age": rng.uniform(0, 100, 200),
        "use": rng.choice(["farm", "home", "shop"], 200, p=[0.2, 0.6, 0.2]),
        "grade": rng.integers(1, 4, 200),
        "odd name": rng.normal(size=200),
    }
)


def fit(formula, frame=SALES):
    return Design.fit(formula, frame, option="--land")


@pytest.mark.parametrize(
    "formula",
    [
        "log(size) + I(age**2) + use",
        "use * age + C(grade)",
        "use:age",
        "use:C(grade)",
        "use + use:C(grade)",
        "use * C(grade) - use:C(grade)",
        "(age + `odd name`):log(size) + exp(`odd name` / 2)",
        "poly(age, 3) + scale(size) + center(grade):use",
        "bs(age, df=5)",
        "cr(age, df=4)",
        "I((age > 50) & (use == 'shop'))",
    ],
)
def test_columns_span_what_formulaic_does_without_redundancy(formula):
    ours = np.c_[np.ones(200), fit(formula).matrix(SALES).values]
    # Formulaic counts the constant among a natural spline's degrees of freedom.
    peer_formula = formula.replace("cr(age, df=4)", "cr(age, df=5)")
    theirs = np.asarray(formulaic.model_matrix(peer_formula, SALES), dtype=float)
    rank = np.linalg.matrix_rank
    assert rank(ours) == rank(theirs) == rank(np.c_[ours, theirs])
    assert rank(ours) == ours.shape[1]


def test_names_terms_and_variables():
    design = fit("log(size) + use + C(grade):age")
    assert design.names[:3] == ("log(size)", "use[farm]", "use[shop]")
    assert design.terms == ("log(size)", "use", "use", *["C(grade):age"] * 3)
    assert design.variables == ("size", "use", "grade", "age")
    assert design.text_variables == ("use", "grade")
    expected = np.c_[np.log(SALES["size"]), SALES["use"] == "farm", SALES["use"] == "shop"]
    np.testing.assert_array_equal(design.matrix(SALES).values[:, :3], expected)


@pytest.mark.parametrize("formula", ["", " ", "1"])
def test_no_terms_give_no_columns(formula):
    assert fit(formula).matrix(SALES).values.shape == (200, 0)


def test_polynomials_are_orthonormal():
    values = np.c_[np.ones(200), fit("poly(age, degree=6)").matrix(SALES).values]
    np.testing.assert_allclose(values.T @ values / 200, np.eye(7), atol=1e-12)


def test_blanks_do_not_cost_the_row():
    frame = pd.DataFrame({"age": [10, np.nan, 30], "use": ["home", "home", None]})
    design = fit("age + use", frame)
    assert design.names == ("age", "age is missing", "use[(blank)]")
    assert design.matrix(frame).values.tolist() == [[10, 0, 0], [20, 1, 0], [30, 0, 1]]


def test_a_row_outside_the_domain_is_reported_and_not_fitted():
    frame = pd.DataFrame({"size": [0, 1, 1], "age": [900, 10, 20], "use": ["odd", "a", "a"]})
    matrix = fit("log(size) + center(age) + use", frame).matrix(frame)
    assert matrix.problems.tolist() == ["log(size) is not finite: size is 0", "", ""]
    assert matrix.values.tolist() == [[0, 0], [0, -5], [0, 5]]


def test_an_unseen_level_gets_the_terms_mean():
    design = fit("use + C(grade)")
    matrix = design.matrix(pd.DataFrame({"use": ["mill", "home"], "grade": ["2.0", "9"]}))
    assert matrix.unseen.tolist() == [[1, 0], [0, 1]]
    shares = [(SALES["use"] == use).mean() for use in ("farm", "shop")]
    np.testing.assert_allclose(matrix.values[:, :2], [shares, [0, 0]])


def test_a_word_among_new_numbers_is_a_problem_for_its_row_alone():
    matrix = fit("age").matrix(pd.DataFrame({"age": ["5", "old"]}))
    assert matrix.problems.tolist() == ["", "age is old, not a number"]
    assert matrix.values[0, 0] == 5


def test_splines_are_flat_or_straight_beyond_the_data():
    beyond = pd.DataFrame({"age": SALES["age"].max() + np.array([0, 100, 200])})
    np.testing.assert_array_equal(np.diff(fit("bs(age)").matrix(beyond).values, axis=0), 0)
    np.testing.assert_allclose(
        np.diff(fit("cr(age)").matrix(beyond).values, 2, axis=0), 0, atol=1e-9
    )


@given(st.lists(st.integers(0, 199), max_size=5))
def test_a_stored_design_gives_each_row_the_same_columns_in_any_company(rows):
    design = fit("bs(log(size), df=4) * use + cr(age, 3) + poly(age, 2) + scale(age):C(grade)")
    restored = Design.from_dict(json.loads(json.dumps(design.to_dict(), allow_nan=False)))
    whole = design.matrix(SALES).values
    np.testing.assert_array_equal(restored.matrix(SALES.iloc[rows]).values, whole[rows])


@pytest.mark.parametrize(
    "damage",
    [{"formula": "open('x')"}, {"levels": {}}, {"learned": {}}, {"means": 1}, {"column_means": []}],
)
def test_a_damaged_design_is_refused(damage):
    with pytest.raises(InputError, match="damaged"):
        Design.from_dict(fit("use + bs(age)").to_dict() | damage)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(sise)", "Did you mean 'size'"),
        ("lg(size)", "Did you mean 'log'"),
        ("print(age)", "not one of the transforms"),
        ("I(age.real)", "not allowed"),
        ("I([age for age in size])", "not allowed"),
        ("I(age + 9**9**9)", "not finite"),
        ("age**2", r"inside I\(\)"),
        ("price ~ age", "follows the ~"),
        ("log(use)", "holds text"),
        ("log(age", "cannot be read"),
        ("age size", "cannot be read"),
        ("bs(age, df=1000000)", "from 3 to 30"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "200 terms"),
        ("log(" * 30 + "age" + ")" * 30, "20 deep"),
        ("age+" * 600 + "age", "2,000 characters"),
        ("C(age):C(size)", "2,000 columns"),
    ],
    ids=range(16),
)
def test_refusals_name_the_option_and_cause(formula, message):
    with pytest.raises(InputError, match=f"--land.*{message}"):
        fit(formula)


def test_levels_are_limited():
    with pytest.raises(InputError, match="1,001 levels"):
        fit("C(x)", pd.DataFrame({"x": range(1001)}))


PIECES = [*"+-*:/()`'~|,.1 {}[]\\%", "age", "use", "log(", "C(", "I(", "bs(", "**", "==", "0"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_formula_gives_finite_columns_or_our_error(formula):
    with contextlib.suppress(InputError):
        assert np.isfinite(fit(formula).matrix(SALES).values).all()
