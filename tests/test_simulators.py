"""What the simulators of all the models have in common."""

import pytest

from jaxland import InputError, dynamic, hedonic, joint, metro, parcels, sorting


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (hedonic, {"parcels": 5000}, "sales must be at least 5,000"),
        (metro, {"sales": 200}, "sales must be at least 324"),
        (sorting, {"parcels": 1000}, "parcels must be at least 2,275"),
        (parcels, {"parcels": 10}, "parcels must be at least 30"),
        (joint, {"years": 0}, "years must be at least 1"),
        (dynamic, {"lands": 4}, "buildings must be at least 4"),
        (dynamic, {"graph": "qualty"}, "Did you mean 'quality'"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(model, options, message):
    with pytest.raises(InputError, match=message):
        model.simulate(**options)
