"""Keep compiled programs between runs of the command."""

import hashlib
import os
import platform
import re
import warnings
from importlib import metadata
from pathlib import Path

from platformdirs import user_cache_path


def use_compilation_cache() -> None:
    """Turn on JAX's persistent cache. Call it before JAX is imported; the user's settings win."""
    folder = user_cache_path("jaxland") / f"compiled-{_processor()}"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # Without the cache JAX simply compiles, so a failure to use it is nothing to warn about.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def prefer_quick_compilation() -> None:
    """For small problems, which take longer to compile than to run. Call it before JAX is imported.

    XLA aborts on a flag that it does not know, so these go only to the release that has them.
    """
    if metadata.version("jaxlib").startswith("0.10."):
        flags = "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"
        os.environ.setdefault("XLA_FLAGS", flags)


def _processor() -> str:
    """A tag for the instruction set: machines that share a home folder cannot share code."""
    description = Path("/proc/cpuinfo")
    text = description.read_text() if os.access(description, os.R_OK) else ""
    features = re.search(r"^(flags|Features).*", text, re.MULTILINE)
    identity = platform.machine() + (features[0] if features else platform.processor())
    return hashlib.sha256(identity.encode()).hexdigest()[:12]
