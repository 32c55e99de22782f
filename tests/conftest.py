# ruff: noqa: E402
from jaxland.cli import process

# NumPy and XLA read these as they load. The tests' problems are small, like the demo's.
process.use_one_blas_thread()
process.prefer_quick_compilation()
process.collect_garbage_rarely()

import os
from pathlib import Path
from unittest import mock

import jax
import pytest
from hypothesis import settings

CHECKOUT = Path(__file__).resolve().parents[1]

# A stored trace would ignore what a test patches, or keep it for other tests.
os.environ["JAXLAND_ENABLE_TRACE_CACHE"] = "false"

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_compilation_cache_dir", str(CHECKOUT / ".pytest_cache" / "jax"))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_environment():
    """A command adds to XLA_FLAGS, which is part of the key of every compiled program."""
    with mock.patch.dict(os.environ):
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference answers beside the checkout."""
    folder = CHECKOUT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the public data and reference answers in ../shared are absent")
    return folder
