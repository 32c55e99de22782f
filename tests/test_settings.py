"""`jaxland.configure`, in processes of its own, since it changes them for good."""

import os
import subprocess
import sys

import pytest

from jaxland import InputError, configure

IN_TIME = """
import os, sys, warnings
before = dict(os.environ)
import jaxland
assert os.environ == before and "numpy" not in sys.modules
import jax
warnings.simplefilter("error", RuntimeWarning)
jaxland.settings.cores = lambda: 2
os.environ["OMP_NUM_THREADS"] = "1"
jax.config.update("jax_persistent_cache_min_compile_time_secs", 7)
jaxland.configure(devices=4)
assert jax.device_count("cpu") == 2 and jax.config.jax_persistent_cache_min_compile_time_secs == 7
jaxland.configure(devices=4)
from jaxland.core import trace_cache
assert trace_cache.folder().is_relative_to(os.environ["HOME"])
"""
TOO_LATE = """
import os, warnings, jax, jaxland
jax.numpy.ones(1) + 1
with warnings.catch_warnings(record=True) as heard:
    jaxland.configure(devices=2)
assert "XLA_FLAGS" in str(heard[0].message).partition("too late")[2]
assert "XLA_FLAGS" not in os.environ
jax.numpy.ones(2) + 1
assert os.listdir(jax.config.jax_compilation_cache_dir)
"""


@pytest.mark.parametrize("program", [IN_TIME, TOO_LATE], ids=["in time", "too late"])
def test_configuring_after_importing_jax(program, tmp_path):
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("JAX", "XLA", "XDG"))}
    subprocess.run([sys.executable, "-c", program], env=kept | {"HOME": str(tmp_path)}, check=True)


def test_a_stored_program_is_used_in_silence(tmp_path):
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("JAX", "XLA", "XDG", "TF_"))}
    use = """
jax.monitoring.register_event_listener(print)
jax.jit(jax.numpy.sin)(1.0)"""
    first = "import jaxland; jaxland.configure(); import jax"
    runs = [
        subprocess.run(
            [sys.executable, "-c", start + use],
            env=kept | {"HOME": str(tmp_path)},
            capture_output=True,
            text=True,
            check=True,
        )
        for start in (first, first, "import jax, jaxland; jaxland.configure()")
    ]
    assert [("cache_hits" in run.stdout, run.stderr) for run in runs[1:]] == [(True, "")] * 2


def test_there_is_at_least_one_device():
    with pytest.raises(InputError, match="devices"):
        configure(devices=0)
