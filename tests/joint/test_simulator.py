import numpy as np
import pytest

from jaxland import joint
from jaxland.joint.simulator import PAPER_SIZE


def test_a_county_of_the_papers_size():
    county = joint.simulate(areas=887, vacant=1133, improved=92_674, parcels=500)
    sales, vacant = county.sales, county.sales["vacant"] == 1
    assert (len(county.land_effect), vacant.sum(), (~vacant).sum()) == tuple(PAPER_SIZE.values())
    assert {len(column) for column in sales.values()} == {len(vacant)}
    assert {len(column) for column in county.parcels.values()} == {len(county.land_value)} == {500}
    assert np.all(sales["price"] > 0)
    # The paper finds no vacant sale in 60% of tracts.
    assert 1 - len(set(sales["neighborhood"][vacant])) / 887 == pytest.approx(0.6, abs=0.07)


def test_vacant_prices_carry_the_true_land_effect_and_noise():
    county = joint.simulate(1, vacant=20_000, improved=0, parcels=0)
    sales, size = county.sales, np.log(county.sales["lot_size"])
    effect = county.land_effect[sales["neighborhood"].astype(int)]
    features = ("corner", "cul_de_sac", "gated", "mountain", "paved", "multiparcel")
    terms = [effect, size, np.log1p(sales["distance"]), *(sales[name] for name in features)]
    design = np.column_stack([*terms, np.ones(len(size))])
    slopes, squares, *_ = np.linalg.lstsq(design, np.log(sales["price"]) - size)
    np.testing.assert_allclose(slopes[:2], [1, -0.38], atol=0.04)
    assert np.sqrt(squares[0] / len(size)) == pytest.approx(0.60, abs=0.01)
