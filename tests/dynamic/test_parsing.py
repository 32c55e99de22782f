import numpy as np
import pytest

from jaxland import InputError, dynamic
from jaxland.dynamic.parsing import parse_scenarios


def without(content, source, target):
    listed = content["conversions"]
    listed[:] = [each for each in listed if (each["from"], each["to"]) != (source, target)]


FAULTS = {
    "unknown key 'intrest_rate'. Did you mean 'interest_rate'": lambda c: c.update(intrest_rate=1),
    "'type 1' has an unknown key.*'lot_size'": lambda c: c["buildings"][0].update(lotsize=1),
    "'typ 1' is unknown. Did you mean 'type 1'": lambda c: c["conversions"][0].update(to="typ 1"),
    "'lnd'. Did you mean 'land'": lambda c: c.update(current={"rates": {"lnd": 0.01}}),
    "area is -5; it must be above 0": lambda c: c["land"][0].update(area=-5),
    "'type 2' can never be reached": lambda c: without(c, "land", "type 2"),
    "'type 2' can never be left": lambda c: without(c, "type 2", "land"),
    "In year 2, .* no outside option": lambda c: c["households"][0].update(count=[1, 1, 1e6]),
    "from 'land' to 'type 1' needs cost": lambda c: c["conversions"][0].pop("cost"),
    "listed twice": lambda c: c["conversions"].append(c["conversions"][0]),
    "'land' is used twice": lambda c: c["buildings"][0].update(name="land"),
    "quality must be a finite number": lambda c: c["buildings"][0].update(quality="high"),
    "initial stock covers": lambda c: [b.update(initial_stock=1e6) for b in c["buildings"]],
    "more units than households": lambda c: [b.update(initial_stock=1) for b in c["buildings"]],
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_market_is_refused_with_its_cause(message):
    content = dynamic.simulate(outside=False)
    FAULTS[message](content)
    with pytest.raises(InputError, match=message):
        dynamic.Market.from_dict(content)


@pytest.mark.parametrize("name", ["untaxed", "current"])
def test_reserved_scenario_names_are_refused(name):
    with pytest.raises(InputError, match=f"'{name}' is reserved"):
        parse_scenarios({"scenarios": [{"name": name}]}, ["land"])


def test_schedules_are_interpolated_and_held_at_their_last_year():
    scenario = {"name": "a", "rates": {"house": {"0": 0, "4": 0.04}, "land": [0.1, 0.2]}}
    taxes = parse_scenarios({"scenarios": [scenario]}, ["land", "house", "flat"])["a"]
    expected = [[0.1, 0.2, 0.2, 0.2, 0.2], [0, 0.01, 0.02, 0.03, 0.04], [0] * 5]
    np.testing.assert_allclose(np.transpose(taxes.rates["value"]), expected)
