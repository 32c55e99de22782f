import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from jaxland import InputError
from jaxland.tables import read_result_csv, write_csv

TEXT = st.none() | st.text("=+-@'\"\t\r\n ,01aé", max_size=4)


@given(st.lists(st.tuples(TEXT, st.floats(), st.booleans(), st.dates()), max_size=6))
@example([(text, 0.1, True, "2020-01-31") for text in ["01", "NA", "=x", "-5a", "", None, "'=x"]])
def test_a_table_reads_back_whole(tmp_path_factory, rows):
    dtypes = {"=id": "str", "value": "float64", "flag": "bool", "date": "datetime64[us]"}
    frame = pd.DataFrame(rows, columns=list(dtypes)).astype(dtypes)
    path = tmp_path_factory.mktemp("results") / "table.csv"
    write_csv(frame, path)
    pd.testing.assert_frame_equal(read_result_csv(path, dtypes), frame, check_exact=True)


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    write_csv(pd.DataFrame({"@id": ["=1+1", " +x"], "value": [-1.5, np.nan]}), tmp_path / "t.csv")
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows == [["'@id", "value"], ["'=1+1", "-1.5"], ["' +x", ""]]
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def test_a_table_that_lacks_a_column_is_refused(tmp_path):
    write_csv(pd.DataFrame({"a": [1]}), tmp_path / "t.csv")
    with pytest.raises(InputError, match=r"t\.csv is missing or damaged"):
        read_result_csv(tmp_path / "t.csv", {"b": float})
