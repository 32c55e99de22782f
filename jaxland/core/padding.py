"""Sizes that data is padded to, so that similar data reuses compiled code."""

import numpy as np
from jaxtyping import Shaped


def padded_size(size: int, smallest: int = 16) -> int:
    """The next rung of a ladder: multiples of `smallest`, then sixteen rungs to each doubling.

    Beyond the small sizes a rung is at most 1/16 above `size`, which bounds what padding adds
    to a cubic cost at 20%.
    """
    step = max(smallest, 1 << max(size.bit_length() - 5, 0))
    return max(-(-size // step), 1) * step


def pad_to(array: Shaped[np.ndarray, "..."], *shape: int) -> Shaped[np.ndarray, "..."]:
    """Append zeros along the leading axes until they have the given lengths."""
    widths = [(0, new - old) for new, old in zip(shape, array.shape, strict=False)]
    return np.pad(array, widths + [(0, 0)] * (array.ndim - len(shape)))
