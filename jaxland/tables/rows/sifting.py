"""Finding the few rows of a large table that may equal another, without comparing them all."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int, Integer, UInt64

from jaxland.tables.cells.grid import text_pieces
from jaxland.tables.older_pandas import is_text

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which scatters near values.
_WORD = 8


def may_repeat(columns: Iterable[pd.Series | np.ndarray], rows: int) -> Bool[np.ndarray, " rows"]:
    """Marks every row whose values equal another's, and a few more.

    Sorting hashes is far quicker than comparing the rows, or than a table of them.
    """
    hashes = np.zeros(rows, np.uint64)
    for column in columns:
        hashes ^= _bits(column)
        hashes *= _MIXER
        hashes.byteswap(inplace=True)  # A product mixes upward only, and floats differ at the top.
        hashes *= _MIXER
    marked = np.zeros(rows, dtype=bool)
    marked[equal_keys(hashes >> np.uint64(rows.bit_length()))[0]] = True
    return marked


def equal_keys(
    keys: Integer[np.ndarray, " rows"],
) -> tuple[Int[np.ndarray, " some"], Int[np.ndarray, " some"]]:
    """The rows whose key is also another's, and how many have it. No key is negative."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 64:
        keys = pd.factorize(keys)[0]
    # With its row in its last bits, a plain sort does the work of a much slower argsort.
    packed = keys.astype(np.uint64)
    packed <<= np.uint64(bits)
    packed |= np.arange(len(keys), dtype=np.uint32)
    packed.sort()
    follows = np.append(False, (packed[1:] ^ packed[:-1]) < 2**bits)[: len(keys)]
    is_shared = follows | np.roll(follows, -1)
    sizes = np.diff(np.flatnonzero(~follows[is_shared]), append=is_shared.sum())
    return (packed[is_shared] & np.uint64(2**bits - 1)).astype(np.int64), np.repeat(sizes, sizes)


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
