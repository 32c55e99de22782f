"""Columns as compressed text, which `columns.js` unpacks."""

import base64
import json
import zlib
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Real

Packed = dict[str, Any]

_LARGEST = 2**51  # Twice this is still a whole number to JavaScript.
_LONGEST_TEXT = 500


@np.errstate(all="ignore")
def numbers(values: Real[np.ndarray, " count"], places: int = 0) -> Packed:
    """Rounded to decimal `places`. The codes 0, 1, 2, 3, 4... stand for none, 0, -1, 1, -2...

    All the lowest bytes come first, then all the next, which compresses far better.
    """
    scaled = np.rint(values * 10.0**places)
    is_known = np.abs(scaled) < _LARGEST
    whole = np.where(is_known, scaled, 0).astype(np.int64)
    codes = ((2 * np.abs(whole) + (whole >= 0)) * is_known).astype("<u8")
    width = (int(codes.max(initial=0)).bit_length() + 7) // 8
    planes = codes.view(np.uint8).reshape(-1, 8)[:, :width].T
    return {"count": len(codes), "places": places, "packed": _compressed(planes.tobytes())}


def texts(column: pd.Series) -> Packed:
    cells = column.astype("str").fillna("").str.slice(0, _LONGEST_TEXT).tolist()
    return {"packed": _compressed(json.dumps(cells, separators=(",", ":")).encode())}


def _compressed(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content, 4)).decode()
