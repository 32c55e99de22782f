"""Traced programs on disk. JAX's own cache skips compiling, but not tracing or lowering."""

import dataclasses
import gzip
import hashlib
import json
import os
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
from jax import export

from jaxland.core.structures import Structure, describe_structure, restore_structure

SWITCH = "JAXLAND_ENABLE_TRACE_CACHE"
_PACKAGE = Path(__file__).parents[1]
_LOADED = time.time()
_LIBRARIES = "jax", "jaxlib", "equinox", "blackjax", "optax", "numpy", "scipy"
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_numpy_dtype_promotion",
    "jax_use_shardy_partitioner",
)

Program = tuple[export.Exported, Structure]
"""From a list of arrays to a list of arrays, and the structure to put those in."""


def folder() -> Path | None:
    """Inside the folder of compiled programs. None if either cache is off, or cannot serve."""
    if os.environ.get(SWITCH, "").lower() not in ("1", "true"):
        return None
    place = _setting("jax_enable_compilation_cache") and _setting("jax_compilation_cache_dir")
    is_unusual = any(map(_setting, ("jax_disable_jit", "jax_debug_nans", "jax_default_device")))
    if not place or "://" in str(place) or is_unusual or jax.process_count() > 1:
        return None
    if jax.default_backend() != "cpu":  # Its results would each take a trip through the host.
        return None
    return Path(place) / "traced"


def settings() -> tuple[Any, ...]:
    """Those of JAX's settings that change what is traced."""
    return tuple(map(_setting, _SETTINGS))


def fetch(place: Path, call: Any, function: Callable[..., Any], leaves: Sequence[Any]) -> Program:
    """The program of `function(*leaves)`, which is traced and stored unless it is there already.

    `call` is JSON that tells the function from any other. This raises if it cannot be exported.
    """
    types = [(at.shape, str(at.dtype), at.weak_type) for at in map(jax.typeof, leaves)]
    machine = jax.default_backend(), jax.devices()[0].device_kind, jax.device_count()
    identity = json.dumps([call, types, machine, [*map(str, settings())], _software()])
    key = hashlib.sha256(identity.encode()).hexdigest()
    with suppress(Exception):  # Whatever is wrong with the file, a new one replaces it.
        return _decoded(gzip.decompress((place / key).read_bytes()), key)
    content = _traced(function, leaves, key)
    # A first run also calls what it stored, or the second would miss the compiled program.
    program = _decoded(content, key)
    _check_unedited()
    _write(place / key, gzip.compress(content, compresslevel=1))
    return program


def _traced(function: Callable[..., Any], leaves: Sequence[Any], key: str) -> bytes:
    header: dict[str, Any] = {"key": key}

    def flat(*leaves: Any) -> list[Any]:
        results, structure = jax.tree.flatten(function(*leaves))
        header["results"] = describe_structure(structure)
        if restore_structure(header["results"]) != structure:
            raise TypeError("The results' structure cannot be stored.")
        return results

    exported = export.export(jax.jit(flat))(*leaves)
    header["weak"] = [result.weak_type for result in exported.out_avals]
    return json.dumps(header).encode() + b"\n" + exported.serialize()


def _decoded(content: bytes, key: str) -> Program:
    line, _, body = content.partition(b"\n")
    header = json.loads(line)
    if header["key"] != key:
        raise ValueError("This is another program's file.")
    exported = export.deserialize(bytearray(body))
    # Serialising forgets which results are weakly typed, and that decides later promotions.
    pairs = zip(exported.out_avals, header["weak"], strict=True)
    results = tuple(result.update(weak_type=weak) for result, weak in pairs)
    return dataclasses.replace(exported, out_avals=results), restore_structure(header["results"])


def _write(path: Path, content: bytes) -> None:
    draft = path.with_name(f"{uuid.uuid4().hex}.part")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _setting(name: str) -> Any:
    return getattr(jax.config, name, None)


@cache
def _software() -> str:
    _check_unedited()
    digest = hashlib.sha256(repr([metadata.version(name) for name in _LIBRARIES]).encode())
    for path in _sources():
        digest.update(f"{path.relative_to(_PACKAGE)}\0".encode() + path.read_bytes() + b"\0")
    return digest.hexdigest()


def _check_unedited() -> None:
    """After an edit, the source on disk no longer says what code this process runs."""
    if not _sources() or any(_LOADED < path.stat().st_mtime <= time.time() for path in _sources()):
        raise RuntimeError("The source is absent, or was edited after it was loaded.")


@cache
def _sources() -> list[Path]:
    return sorted(_PACKAGE.rglob("*.py"))
