import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxland.tables import independent_columns


@given(st.integers(0, 1000), st.sampled_from([1, 3, 40, 20_000]), st.integers(1, 5))
def test_a_column_is_kept_when_it_raises_the_rank_at_any_scale(seed, rows, rank):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, rank)) @ rng.integers(-1, 2, size=(rank, 7))
    ranks = [0, *(np.linalg.matrix_rank(matrix[:, : j + 1]) for j in range(7))]
    scaled = matrix * 10.0 ** rng.integers(-200, 200, size=7)
    np.testing.assert_array_equal(independent_columns(scaled), np.diff(ranks) == 1)


def test_a_year_and_its_square_are_not_mistaken_for_the_intercept():
    year = np.repeat([2019.0, 2020, 2021, 2022], 50)
    assert independent_columns(np.vander(year, 3, increasing=True)).all()


def test_empty_matrices():
    assert independent_columns(np.zeros((5, 0))).tolist() == []
    assert independent_columns(np.zeros((0, 2))).tolist() == [False, False]
