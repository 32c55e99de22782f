"""Finding the few rows of a large table that may equal another, without comparing them all."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Bool, UInt64

from jaxland.tables.cells.grid import text_pieces
from jaxland.tables.older_pandas import is_text

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which scatters near values.
_WORD = 8


def may_repeat(columns: Iterable[pd.Series | np.ndarray], rows: int) -> Bool[np.ndarray, " rows"]:
    """Marks every row whose values equal another's, and a few more.

    Rows that fall alone into a bucket are sifted out, which is far quicker than comparing them.
    """
    hashes = np.zeros(rows, np.uint64)
    for column in columns:
        hashes ^= _bits(column)
        hashes *= _MIXER
        hashes.byteswap(inplace=True)  # A product mixes upward only, and floats differ at the top.
        hashes *= _MIXER
    left = np.arange(rows, dtype=np.int32)
    for _ in range(6):
        bits = len(left).bit_length() + 1
        buckets = (hashes >> np.uint64(64 - bits)).view(np.int64)
        latest, is_shared = np.empty(2**bits, np.int32), np.zeros(2**bits, dtype=bool)
        latest[buckets] = left
        is_shared[buckets[latest[buckets] != left]] = True
        shared = np.flatnonzero(is_shared[buckets])
        left, hashes = left[shared], hashes[shared] * _MIXER
    marked = np.zeros(rows, dtype=bool)
    marked[left] = True
    return marked


def _bits(column: pd.Series | np.ndarray) -> UInt64[np.ndarray, " rows"]:
    if isinstance(column, pd.Series) and is_text(column):
        return _ends_of(column)
    values = np.asarray(column)
    # NaN has many patterns of bits.
    return (np.fmax(values, -np.inf) if values.dtype == float else values).view(np.uint64)


def _ends_of(text: pd.Series) -> UInt64[np.ndarray, " rows"]:
    """A mixture of the first and last eight bytes of each cell."""
    parts = [np.zeros(0, np.uint64)]
    for edges, data in text_pieces(text.fillna("") if text.hasnans else text):
        padded = np.append(data, np.zeros(_WORD, np.int8))
        words = np.ndarray(len(data) + 1, "<u8", padded, strides=(1,))
        length = np.minimum(np.diff(edges), _WORD)
        beyond = (8 * (_WORD - length)).astype(np.uint64)
        first, last = (words[at] << beyond for at in (edges[:-1], edges[1:] - length))
        parts.append(first * _MIXER + last.byteswap())
    return np.concatenate(parts)
