from dataclasses import dataclass

import pytest

from jaxland.schema import Schema


@dataclass
class Lot:
    area: float
    zone: str = "none"


def test_a_renamed_field_keeps_its_stored_key():
    schema = Schema(Lot, "zone", size="area")
    stored = {"lot.zone": "R1", "lot.size": 2.0}
    assert schema.store(Lot(2.0, "R1"), "lot.") == stored
    assert schema.restore(stored, "lot.") == Lot(2.0, "R1")
    assert schema.restore({"size": 2.0}) == Lot(2.0)


@pytest.mark.parametrize("keys", ["size zone", "area", "area zone owner"])
def test_keys_and_fields_cannot_drift_apart(keys):
    with pytest.raises(TypeError, match="stored keys differ"):
        Schema(Lot, keys)
