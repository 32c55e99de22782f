"""Settings of the whole process, which only a command may choose. The user's own always win.

NumPy and JAX read them as they load, so they come before any job is imported.
"""

import atexit
import gc
import hashlib
import os
import platform
import re
import sys
import threading
import warnings
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from jaxland.machine import cores

# XLA aborts when one host device waits 40 seconds for another, as uneven searches make it.
_PATIENT = {
    "xla_cpu_collective_call_terminate_timeout_seconds": 10**6,
}
# XLA's older code generator compiles our kernels in about half the time, and they run as fast.
_OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False}
# With a device on every core, the threads of one device's products would only delay the others.
_ONE_THREAD_A_DEVICE = {"xla_cpu_multi_thread_eigen": False}
_PARTING_SECONDS = 5
_OBJECTS_A_COLLECTION = 100_000


def use_compilation_cache() -> None:
    """Keep traced and compiled programs between runs."""
    folder = user_cache_path("jaxland") / f"compiled-{_processor()}"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAXLAND_ENABLE_TRACE_CACHE", "true")
    # Without the cache JAX simply compiles, so a failure to use it is nothing to warn about.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def use_one_blas_thread() -> None:
    """OpenBLAS's idle threads spin, and take the cores from XLA's devices and its compiler."""
    if "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def collect_garbage_rarely() -> None:
    """Imports and tracing make millions of objects that stay. Searching them wastes seconds."""
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)


def use_host_devices(most: int) -> None:
    """Make each core a device, up to `most`, so that a batch's members run side by side."""
    if "xla_force_host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(min(cores(), most)))
    _add_xla_flags(_PATIENT)
    if os.environ.get("JAX_NUM_CPU_DEVICES") == str(cores()):
        _add_xla_flags(_ONE_THREAD_A_DEVICE)


def use_quicker_compiler() -> None:
    """It costs no speed, and leaves a GPU's programs alone."""
    _add_xla_flags(_OLDER_GENERATOR)


def prefer_quick_compilation() -> None:
    """For problems that take longer to compile than to run. This loads JAX, so it comes last."""
    from jaxland.core.compiling import QUICK_COMPILE

    _add_xla_flags(QUICK_COMPILE)


def leave_promptly(status: int) -> None:
    """After a failure, exit soon even if other processes never come to JAX's parting barrier."""
    if "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized():
        timer = threading.Timer(_PARTING_SECONDS, os._exit, [status])
        timer.daemon = True
        timer.start()


def _add_xla_flags(flags: Mapping[str, Any]) -> None:
    """XLA aborts on a flag that it does not know, so these go only to the release that has them."""
    if metadata.version("jaxlib").startswith("0.10."):
        given = os.environ.get("XLA_FLAGS", "")
        ours = [f"--{name}={str(flags[name]).lower()}" for name in flags if name not in given]
        # A value that does not start with dashes names a file of flags.
        if not given.strip() or given.lstrip().startswith("--"):
            os.environ["XLA_FLAGS"] = " ".join([given, *ours]).strip()


def _processor() -> str:
    """A tag for the instruction set: machines that share a home folder cannot share code."""
    description = Path("/proc/cpuinfo")
    text = description.read_text() if os.access(description, os.R_OK) else ""
    features = re.search(r"^(flags|Features).*", text, re.MULTILINE)
    identity = platform.machine() + (features[0] if features else platform.processor())
    return hashlib.sha256(identity.encode()).hexdigest()[:12]
