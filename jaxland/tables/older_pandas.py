"""pandas 2, made to act as pandas 3 for the length of a call. Under pandas 3 this does nothing.

Our code counts on copy-on-write, and on "str" naming a type of text whose blanks are NaN.
"""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, wraps
from typing import Any, TypeVar, cast

import pandas as pd

Entry = TypeVar("Entry", bound=Callable[..., Any])

_IS_OLDER = pd.__version__.startswith("2.")
_LACKS_STR = pd.__version__.startswith("2.2.")
# The options belong to the process: the first call in sets them, and the last out restores them.
_lock, _calls, _restore = threading.Lock(), [], ExitStack()


@contextmanager
def as_pandas_3() -> Iterator[None]:
    with _lock:
        if _IS_OLDER and not _calls:
            options: Any = "mode.copy_on_write", True, "future.infer_string", True
            _restore.enter_context(pd.option_context(*options))
        _calls.append(None)
    try:
        yield
    finally:
        with _lock:
            _calls.pop()
            if not _calls:
                _restore.close()


def under_pandas_3(entry: Entry) -> Entry:
    """For a public function, or a class's public methods: they run within `as_pandas_3`."""
    if not _IS_OLDER:
        return entry
    if not isinstance(entry, type):
        return cast(Entry, _wrapped(entry))
    for name, member in list(vars(entry).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(entry, name, _wrapped(member))
        elif isinstance(member, classmethod):
            setattr(entry, name, classmethod(_wrapped(member.__func__)))
    return cast(Entry, entry)


def is_text(column: pd.Series) -> bool:
    """Whether its type is "str"."""
    return isinstance(column.dtype, pd.StringDtype) and column.dtype.na_value is not pd.NA


def text_columns(frame: pd.DataFrame) -> list[Any]:
    return [name for name, column in frame.items() if is_text(column)]


def type_name(column: pd.Series) -> str:
    """As pandas 3 has it, so that a run stored under one release opens under another."""
    return "str" if is_text(column) else str(column.dtype)


@cache
def _wrapped(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        with as_pandas_3():
            return function(*args, **kwargs)

    return call


if _LACKS_STR:

    @pd.api.extensions.register_extension_dtype
    class _Str(pd.api.extensions.ExtensionDtype):
        """pandas 2.2 has the type under another name. Within our calls, "str" finds it."""

        @classmethod
        def construct_from_string(cls, string: str) -> Any:
            if _calls and string == "str":
                return pd.api.types.pandas_dtype("string[pyarrow_numpy]")
            raise TypeError(f"Cannot construct text from {string!r}")
