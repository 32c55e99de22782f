"""Stata's .dta files."""

import io
import re
import struct
import warnings

import pandas as pd
from pandas.io.stata import StataReader

from jaxland.errors import InputError
from jaxland.tables.cells.grid import Cells
from jaxland.tables.files.frames import from_frame
from jaxland.tables.memory import check_memory

# Before release 117, a file opens with its release, its byte order and the constant 1.
_MARK = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_DAMAGE = (
    ValueError,
    AttributeError,
    TypeError,
    LookupError,
    OverflowError,
    OSError,
    MemoryError,
    struct.error,
)
_BYTES_A_BYTE = 40  # A cell may take one byte in the file.


def is_stata(content: bytes) -> bool:
    return bool(_MARK.match(content))


def read_stata(name: str, content: bytes) -> Cells:
    """A column whose every value has a label is read as its labels, unless it is 0 and 1."""
    cure = "Keep fewer rows or columns."
    check_memory(lambda size: _BYTES_A_BYTE * size // 4, len(content), f"bytes in {name}", cure)
    try:
        with warnings.catch_warnings(action="ignore"):
            with StataReader(io.BytesIO(content), convert_categoricals=False) as reader:
                frame = reader.read()  # pyright: ignore[reportAttributeAccessIssue]
                is_labelled = bool(reader.value_labels())
            labelled = _labelled(content, frame) if is_labelled else {}
    except _DAMAGE as error:
        raise InputError(
            f"{name} is a damaged Stata file ({error!s:.200}). Save it again."
        ) from None
    return from_frame(name, frame.assign(**labelled))


def _labelled(content: bytes, codes: pd.DataFrame) -> dict[str, pd.Series]:
    try:
        frame = pd.read_stata(io.BytesIO(content))
    except ValueError:  # pandas refuses two codes with one label. The codes then serve.
        return {}
    return {
        str(name): column.astype(object)
        for name, column in frame.select_dtypes("category").items()
        if all(isinstance(label, str) for label in column.cat.categories)
        and not codes[name].dropna().isin([0, 1]).all()
    }
