"""Text that looks alike is one label, wherever it comes from."""

import pandas as pd
import pytest

from jaxland.tables import Design, Reading, read_table

PLAIN = "Pr\u00e9 Vert"
ALIKE = [PLAIN, "Pre\u0301 Vert", "Pr\u00e9\u00a0Vert", "\u00a0Pre\u0301\u202fVert"]
LOTS = pd.DataFrame(dict.fromkeys(["parcel_id", "neighborhood", "use"], (*ALIKE, "Pre Vert", None)))


@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
def test_spaces_and_accents_are_spelled_one_way(tmp_path, form):
    source = lots = LOTS.assign(price=1.0)
    if form != "frame":
        getattr(lots, f"to_{form}")(source := tmp_path / f"lots.{form}", index=False)
    found = read_table(source, required=["price"]).frame
    for name in LOTS:
        assert found[name].fillna("").tolist() == [PLAIN] * 4 + ["Pre Vert", ""]


def test_a_join_and_a_filter_match_any_spelling(write):
    other = write("other.csv", f"parcel_id,slope\n{ALIKE[1]},3\n")
    reading = Reading(joins=[other], filters=[f"use == '{ALIKE[2]}'"])
    found = read_table(LOTS.assign(price=1.0), required=["price"], reading=reading)
    assert found.frame["slope"].tolist() == [3] * 4


def test_a_fitted_formula_knows_a_level_in_any_spelling():
    design = Design.fit(f"use + I(neighborhood == '{ALIKE[1]}')", LOTS.iloc[[0, 4]])
    matrix = design.matrix(LOTS.head(4))
    assert not matrix.unseen.any() and matrix.values[:, -1].all()
