"""Results as JSON and arrays, without pickle, and fingerprints of what they came from."""

import dataclasses
import enum
import functools
import hashlib
import io
import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxland.runs.arrays import save_arrays
from jaxland.runs.progress import Progress

_LAYOUT = "layout"
_PACKAGES = ("jaxland", "blackjax", "optax")


def save(value: Any, path: Path) -> None:
    """Write arrays, numbers and text, nested in lists, tuples, dictionaries and our classes."""
    arrays: dict[str, np.ndarray] = {}
    layout = np.array(json.dumps(_encode(value, arrays)))
    with path.open("wb") as stream:
        save_arrays(stream, {**arrays, _LAYOUT: layout})


def load(content: bytes) -> Any:
    """What `save` wrote. No constructor runs, and no module is imported."""
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return _decode(json.loads(arrays[_LAYOUT].item()), arrays)


def fingerprint(value: Any) -> str:
    """A hash of the content, the same in any process. A function counts with what it captured."""
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(piece if isinstance(piece, bytes) else repr(piece).encode())
    return digest.hexdigest()


def _encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        arrays[key := str(len(arrays))] = np.asarray(value)
        form = "scalar" if isinstance(value, np.generic) else "numpy"
        return ["jax" if isinstance(value, jax.Array) else form, key]
    if kind in (list, tuple, dict):
        items = value.items() if kind is dict else value
        return [kind.__name__, [_encode(item, arrays) for item in items]]
    if _class_named(kind.__module__, kind.__qualname__) is not kind:
        raise TypeError(f"A {kind.__name__} cannot be stored.")
    content = tuple(value) if isinstance(value, tuple) else _fields(value)
    return ["class", kind.__module__, kind.__qualname__, _encode(content, arrays)]


def _decode(layout: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    match layout:
        case ["jax", key]:
            return jnp.asarray(arrays[key])
        case ["numpy", key]:
            return arrays[key]
        case ["scalar", key]:
            return arrays[key][()]
        case ["list" | "tuple" | "dict" as kind, items]:
            build: Any = {"list": list, "tuple": tuple, "dict": dict}[kind]
            return build(_decode(item, arrays) for item in items)
        case ["class", module, name, content]:
            kind, content = _class_named(module, name), _decode(content, arrays)
            if issubclass(kind, tuple):
                return tuple.__new__(kind, content)
            made = object.__new__(kind)
            for field in dataclasses.fields(kind):
                object.__setattr__(made, field.name, content[field.name])
            return made
    return layout


def _class_named(module: str, name: str) -> Any:
    is_ours = module.partition(".")[0] in _PACKAGES and module in sys.modules
    kind = vars(sys.modules[module]).get(name) if is_ours else None
    if not (
        isinstance(kind, type) and (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"))
    ):
        raise TypeError(f"{module}.{name} cannot be stored.")
    return kind


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _pieces(value: Any) -> Iterator[Any]:
    if isinstance(value, Progress):  # It only listens.
        return
    yield type(value).__qualname__
    if value is None or isinstance(value, int | float | str | enum.Enum | Path | type | np.dtype):
        yield value
    elif isinstance(value, jax.Array | np.ndarray | np.generic) and value.dtype != object:
        is_key = jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
        yield value.dtype, value.shape
        yield np.asarray(jax.random.key_data(jnp.asarray(value)) if is_key else value).tobytes()
    else:
        parts = _parts(value)
        yield len(parts)
        for part in parts:
            yield from _pieces(part)


def _parts(value: Any) -> list[Any]:
    match value:
        case list() | tuple():
            return list(value)
        case set() | frozenset():
            return sorted(value)
        case Mapping():
            return list(value.items())
        case np.ndarray() | pd.Index():
            return [value.tolist()]
        case pd.DataFrame() | pd.Series():
            return [pd.DataFrame(value).columns, pd.util.hash_pandas_object(value).to_numpy()]
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case MethodType():
            return [value.__func__, value.__self__]
        case FunctionType():
            captured = [cell.cell_contents for cell in value.__closure__ or ()]
            place = [value.__module__, value.__qualname__, value.__code__.co_firstlineno]
            return [*place, value.__defaults__, value.__kwdefaults__, captured]
        case _ if hasattr(value, "__wrapped__"):  # It is compiled.
            return [value.__wrapped__]
        case _ if dataclasses.is_dataclass(value):
            return [_fields(value)]
    raise TypeError(f"A {type(value).__name__} has no fingerprint.")
