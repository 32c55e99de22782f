"""Yes and no, however they are spelled: 1 and 0, Y and N, or a mark against blanks."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.tables.cells.numbers import is_blank

_YES = "1 1.0 y yes t true ja oui si sí x * \N{CHECK MARK} \N{HEAVY CHECK MARK}"
_NO = "0 0.0 n no f false nein non"
_WORDS: dict[str, float] = {
    word: float(words is _YES) for words in (_YES, _NO) for word in words.split()
}
_OWN_WORDS = {"vacant": {"v": 1.0, "improved": 0.0, "i": 0.0}, "exempt": {"taxable": 0.0}}
_SAMPLE, _MOST_SPELLINGS, _MOST_STRAYS = 1_000, 12, 0.02


def flag_word(word: str, name: str) -> float:
    """1, 0 or NaN. A cell that repeats its column's `name` says yes."""
    word = word.lower()
    own = _OWN_WORDS.get(name, {}) | ({name.replace("_", " "): 1.0} if name[2:] else {})
    return own.get(word, _WORDS.get(word, np.nan))


def flag_values(cells: pd.Series, name: str) -> Float[np.ndarray, " rows"]:
    """`flag_word` of each cell of text."""
    codes, distinct = pd.factorize(cells)
    return np.array([*(flag_word(word, name) for word in distinct), np.nan])[codes]


def is_worded_flag(cells: pd.Series, name: str) -> bool:
    """Whether a column of text says yes and no, apart from a few stray cells."""
    if cells.dtype == float or cells.head(_SAMPLE).nunique() > _MOST_SPELLINGS:
        return False
    if (head := flag_values(cells.head(_SAMPLE).dropna(), name)).size and np.isnan(head).all():
        return False
    counts = cells.value_counts()
    counts = counts[~is_blank(counts.index.to_series())]
    if len(counts) > _MOST_SPELLINGS:
        return False
    meanings = {word.lower(): flag_word(word, name) for word in counts.index}
    # Letters that mean the same, such as N and F, are rather the codes of a category.
    letters = [x for word, x in meanings.items() if len(word) == 1 and word.isalpha() and x >= 0]
    strays = counts[[np.isnan(meanings[word.lower()]) for word in counts.index]].sum()
    allowed = _MOST_STRAYS * counts.sum() if {0, 1} <= set(meanings.values()) else 0
    is_worded = any(x >= 0 and not word[0].isdigit() for word, x in meanings.items())
    return is_worded and strays <= allowed and len(set(letters)) == len(letters)


def with_true_as_one(values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """Access exports true as -1."""
    is_so = np.fmin.reduce(values, initial=0) == -1 and is_flag(-values)
    return np.abs(values) if is_so else values


def is_flag(values: Float[np.ndarray, " rows"]) -> bool:
    """Whether there are values, and each is 0 or 1."""
    parts = values[:_SAMPLE], values
    is_binary = all(((part == 0) | (part == 1) | np.isnan(part)).all() for part in parts)
    return is_binary and not np.isnan(values).all()
