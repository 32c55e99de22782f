import numpy as np
import pytest

from jaxland import InputError
from jaxland.core.shapes import check_shapes


def test_one_name_has_one_length_and_a_fault_names_the_field():
    fields = {"price": (np.ones(3), "sales"), "place": (np.ones((3, 2)), "sales 2")}
    assert check_shapes("fit", **fields, rate=(1.0, "years |"), start=(None, "k")) == {"sales": 3}
    with pytest.raises(InputError, match=r"fit: size has shape \(3, 1\).*\(sales=3\) or \(\)"):
        check_shapes("fit", **fields, size=(np.ones((3, 1)), "sales |"))
