"""Files of named arrays, which never hold a pickle."""

from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np


def save_arrays(file: Path | IO[bytes], arrays: Mapping[str, Any]) -> None:
    """Older NumPy has no `allow_pickle` here, and would store it as one more array."""
    for name, array in arrays.items():
        if np.asarray(array).dtype.hasobject:
            raise ValueError(f"{name} holds Python objects, which only a pickle could store.")
    np.savez(file, **arrays)
