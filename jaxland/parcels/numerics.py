"""Lets one formula serve a job, where JAX would compile for every length, and a traced kernel."""

from typing import Any

import jax
import numpy as np
import scipy.special


def numpy_for(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise NumPy."""
    return jax.numpy if any(isinstance(each, jax.Array) for each in arrays) else np


def special_for(*arrays: Any) -> Any:
    """The same for SciPy's special functions."""
    return scipy.special if numpy_for(*arrays) is np else jax.scipy.special
