"""Settings of the whole process, for the command and for `configure`. The user's own always win.

NumPy and JAX read them as they load, so they come before any job is imported.
"""

import functools
import gc
import hashlib
import os
import platform
import re
import subprocess
import sys
import warnings
from collections.abc import Mapping
from importlib import metadata
from numbers import Integral
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from jaxland.errors import InputError
from jaxland.machine import cores

# XLA aborts when one host device waits 40 seconds for another, as uneven searches make it.
_PATIENT = {
    "xla_cpu_collective_call_terminate_timeout_seconds": 10**6,
}
# XLA's older code generator compiles our kernels in about half the time, and they run as fast.
_OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False}
# With a device on every core, the threads of one device's products would only delay the others.
_ONE_THREAD_A_DEVICE = {"xla_cpu_multi_thread_eigen": False}
# Which of our flags each release of jaxlib lacks. Any other release is asked.
_FLAGS_GONE = {"0.10": (), "0.12": tuple(_OLDER_GENERATOR)}
# These log two errors about the processor for each stored program, and then use it (jax issue
# 38445). Nothing is amiss, since the cache's folder is named for the instruction set.
_FALSE_ALARMS = "0.10.0", "0.10.1"
_JAX_OPTIONS = {
    "JAX_COMPILATION_CACHE_DIR": (None, str),
    "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": (1, float),
    "JAX_NUM_CPU_DEVICES": (-1, int),
}
# Imports and tracing make millions of objects that stay. Searching them wastes seconds.
OBJECTS_A_COLLECTION = 100_000


def configure(*, devices: int = 1, cache: bool = True) -> None:
    """Give this process the command's caches and its quicker compiler. Call it first.

    Whatever you have set yourself stays. A call that comes too late for a setting warns of it.

    Args:
        devices: The most CPU cores to make devices of, for batches to run side by side.
        cache: Whether to keep traced and compiled programs on disk, between runs.

    Raises:
        InputError: If `devices` is not a whole number from 1 up.
    """
    if not isinstance(devices, Integral) or devices < 1:
        raise InputError(f"devices must be a whole number from 1 up, not {devices!r}.")
    gc.set_threshold(max(gc.get_threshold()[0], OBJECTS_A_COLLECTION))
    before = dict(os.environ)
    if cache:
        use_compilation_cache()
    if devices > 1:
        use_one_blas_thread()
        use_host_devices(devices)
    use_quicker_compiler()
    changed = {name for name in os.environ if os.environ[name] != before.get(name)}
    late = changed & _already_read()
    for name in late:  # Stored programs are named by XLA_FLAGS, so it must say what is in force.
        del os.environ[name]
    os.environ.update({name: before[name] for name in late & before.keys()})
    if "jax" in sys.modules:
        _tell_jax(changed - late)
    if late:
        warnings.warn(
            f"jaxland.configure() came too late to set {', '.join(sorted(late))}. The rest took "
            "effect. Call it at the top of the program, before importing NumPy or using JAX.",
            RuntimeWarning,
            stacklevel=2,
        )


def use_compilation_cache() -> None:
    """Keep traced and compiled programs between runs."""
    folder = user_cache_path("jaxland") / f"compiled-{_processor()}"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAXLAND_ENABLE_TRACE_CACHE", "true")
    # Without the cache JAX simply compiles, so a failure to use it is nothing to warn about.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    hush_false_alarms()


def hush_false_alarms() -> None:
    """Turn off XLA's log, where the cache fills it. A failure is still raised."""
    is_jaxs_choice = os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1") == "1"
    if is_jaxs_choice and metadata.version("jaxlib") in _FALSE_ALARMS:
        os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
        if loaded := sys.modules.get("jaxlib.utils"):
            loaded.absl_set_min_log_level(3)


def use_one_blas_thread() -> None:
    """OpenBLAS's idle threads spin, and take the cores from XLA's devices and its compiler."""
    if "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def use_host_devices(most: int) -> None:
    """Make each core a device, up to `most`, so that a batch's members run side by side."""
    if "xla_force_host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(min(cores(), most)))
    add_xla_flags(_PATIENT)
    if os.environ.get("JAX_NUM_CPU_DEVICES") == str(cores()):
        add_xla_flags(_ONE_THREAD_A_DEVICE)


def use_quicker_compiler() -> None:
    """It costs no speed, and leaves a GPU's programs alone."""
    add_xla_flags(_OLDER_GENERATOR)


def add_xla_flags(flags: Mapping[str, Any]) -> None:
    """XLA aborts on a flag that it does not know, so each goes only to a release that has it."""
    given = os.environ.get("XLA_FLAGS", "")
    # A value that does not start with dashes names a file of flags.
    if not given.strip() or given.lstrip().startswith("--"):
        ours = [f"--{name}={str(flags[name]).lower()}" for name in flags if name not in given]
        if known := list(filter(_is_known, ours)):
            os.environ["XLA_FLAGS"] = " ".join([given, *known]).strip()


def _is_known(flag: str) -> bool:
    release = ".".join(metadata.version("jaxlib").split(".")[:2])
    if release in _FLAGS_GONE:
        return flag[2:].partition("=")[0] not in _FLAGS_GONE[release]
    return _is_accepted(flag)


@functools.cache
def _is_accepted(flag: str) -> bool:
    """Try it in another process, which takes a fraction of a second."""
    program = "from jaxlib import xla_client; xla_client.CompileOptions()"
    command, variables = [sys.executable, "-P", "-c", program], os.environ | {"XLA_FLAGS": flag}
    try:
        return not subprocess.run(
            command, env=variables, capture_output=True, timeout=60
        ).returncode
    except (OSError, subprocess.TimeoutExpired):
        return False


def _already_read() -> set[str]:
    bridge = sys.modules.get("jax._src.xla_bridge")  # JAX has no public way to ask.
    has_started = getattr(bridge, "backends_are_initialized", bool)()
    by_xla = {"XLA_FLAGS", "JAX_NUM_CPU_DEVICES"} if has_started else set()
    return by_xla | ({"OPENBLAS_NUM_THREADS"} if "numpy" in sys.modules else set())


def _tell_jax(changed: set[str]) -> None:
    """It read its variables when it was imported. An option off its default is the user's."""
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    for name, (default, kind) in _JAX_OPTIONS.items():
        if name in changed and getattr(jax.config, name.lower()) == default:
            jax.config.update(name.lower(), kind(os.environ[name]))
    if "JAX_COMPILATION_CACHE_DIR" in changed:
        compilation_cache.reset_cache()


def _processor() -> str:
    """A tag for the instruction set: machines that share a home folder cannot share code."""
    description = Path("/proc/cpuinfo")
    text = description.read_text() if os.access(description, os.R_OK) else ""
    features = re.search(r"^(flags|Features).*", text, re.MULTILINE)
    identity = platform.machine() + (features[0] if features else platform.processor())
    return hashlib.sha256(identity.encode()).hexdigest()[:12]
