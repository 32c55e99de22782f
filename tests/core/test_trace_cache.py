import os
import subprocess
import sys
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxland.core import compiling, structures, trace_cache

TRACES = []


class Pair(NamedTuple):
    first: jax.Array
    second: dict


class Named(eqx.Module):
    pair: Pair
    names: tuple = eqx.field(static=True)


def kernel(x, power=2, *, shift=None):
    TRACES.append(power)
    if power == "callback":
        return jax.pure_callback(np.negative, jax.ShapeDtypeStruct(x.shape, x.dtype), x)
    moved = x if shift is None else x + shift.pair.first
    return Named(Pair(moved**power, {"weak": jnp.asarray(1.0), "none": None}), ("a", (1, True)))


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes the kernel anew, as another process would, and passes it off as the package's."""
    monkeypatch.setitem(sys.modules, "jaxland.tested", sys.modules[__name__])
    monkeypatch.setattr(kernel, "__module__", "jaxland.tested")
    monkeypatch.setattr(trace_cache, "folder", lambda: tmp_path / "traced")
    monkeypatch.setattr(trace_cache, "_LOADED", np.inf)
    TRACES.clear()
    return partial(compiling.cached_jit.__wrapped__, kernel, "power")


X = np.arange(3.0)


def test_a_stored_program_gives_jits_results_without_tracing(fresh):
    fresh()(X, 3)
    found = fresh()(X + 1, power=3)
    assert TRACES == [3]
    expected = jax.jit(kernel, static_argnames="power")(X + 1, 3)
    assert eqx.tree_equal(found, expected)
    assert jax.tree.map(jax.typeof, found) == jax.tree.map(jax.typeof, expected)


def test_a_stored_programs_results_are_tied_to_no_device(fresh):
    assert not any(leaf.committed for leaf in jax.tree.leaves(fresh()(np.ones(3))))


def test_whatever_changes_the_program_changes_the_key(fresh, tmp_path, monkeypatch):
    run = fresh()
    for arguments in (X,), (X, 3), (X[:2],), (X.astype("float32"),), (2.0,), (np.float64(2),):
        run(*arguments)
    for names in ("a",), ("b",):
        run(X, shift=Named(Pair(X, {}), names))
    with jax.enable_x64(False):
        run(X.astype("float32"))
    with jax.default_matmul_precision("highest"):
        run(X)
    monkeypatch.setattr(trace_cache, "_software", lambda: "another release")
    fresh()(X)
    assert len(list((tmp_path / "traced").iterdir())) == 11


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b[:99] + b"?!" + b[101:]])
def test_a_damaged_file_is_replaced(fresh, tmp_path, damage):
    fresh()(X)
    (file,) = (tmp_path / "traced").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    for _ in range(2):
        np.testing.assert_array_equal(fresh()(X).pair.first, X**2)
    assert len(TRACES) == 2


def test_an_unwritable_cache_changes_nothing(fresh, tmp_path):
    (tmp_path / "traced").write_text("a file in the folder's place")
    np.testing.assert_array_equal(fresh()(X).pair.first, X**2)


def test_what_cannot_be_stored_is_plainly_jitted(fresh, tmp_path):
    assert jax.grad(lambda x: fresh()(x).pair.first)(3.0) == 6
    np.testing.assert_array_equal(fresh()(X, "callback"), -X)
    np.testing.assert_array_equal(compiling.cached_jit(jax.vmap(kernel))(X).pair.first, X**2)
    assert fresh()(1.0, shift=Named(Pair(1.0, {}), (object(),))).pair.first == 4
    assert not (tmp_path / "traced").exists()


def test_source_edited_after_loading_is_not_trusted(fresh, tmp_path, monkeypatch):
    monkeypatch.setattr(trace_cache, "_LOADED", 0)
    np.testing.assert_array_equal(fresh()(X).pair.first, X**2)
    assert not (tmp_path / "traced").exists()


def test_the_cache_is_off_until_it_is_turned_on(monkeypatch):
    monkeypatch.delenv(trace_cache.SWITCH)
    assert trace_cache.folder() is None
    monkeypatch.setenv(trace_cache.SWITCH, "true")
    assert str(trace_cache.folder().parent) == jax.config.jax_compilation_cache_dir


def test_a_stored_structure_can_name_only_loaded_pytrees():
    for name in "os:system", "this:s", "subprocess:Popen":
        with pytest.raises(Exception, match=r"class|type"):
            structures.restore_structure([name, None, []])
    assert "this" not in sys.modules


_ON_TWO_DEVICES = """
import sys, jax, numpy as np
from jaxland.core import batch_map, batching, compiling

def kernel(x, key):
    print("traced")
    return batch_map(lambda row: row.sum() + 0 * jax.random.normal(key), x)

kernel.__module__, sys.modules["jaxland.tested"] = "jaxland.tested", sys.modules[__name__]
for _ in range(2):
    print(compiling.cached_jit.__wrapped__(kernel)(np.ones((3, 2)), jax.random.key(0)))
"""


def test_a_program_for_several_devices_is_stored(tmp_path):
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    settings[trace_cache.SWITCH] = "true"
    command = [sys.executable, "-c", _ON_TWO_DEVICES]
    printed = subprocess.check_output(command, env=os.environ | settings, text=True)
    assert printed.splitlines() == ["traced", "[2. 2. 2.]", "[2. 2. 2.]"]
