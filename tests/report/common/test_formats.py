import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxland.report.common import formats


@given(st.floats(1e-6, 1e15))
def test_money_reads_back_to_three_digits(amount):
    assert float(formats.money(amount).replace(",", "")) == pytest.approx(amount, rel=0.0051)


def test_numbers_read_as_people_write_them():
    assert formats.money(1234567.8) == "1,234,568"
    assert formats.large_money(2.414e9) == "2.41 billion"
    assert formats.decimal(-0.000123) == "\N{MINUS SIGN}0.00012"
    assert formats.percent(-0.001) == "0%"


@pytest.mark.parametrize("missing", [None, float("nan"), float("inf"), pd.NA])
def test_what_is_missing_is_a_dash(missing):
    numbers = (formats.count, formats.decimal, formats.money, formats.large_money, formats.percent)
    assert {number(missing) for number in numbers} == {"\N{EN DASH}"}
