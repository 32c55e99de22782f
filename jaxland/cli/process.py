"""How a command sets up its process: the shared settings, and those that only it may choose."""

import atexit
import gc
import os
import sys
import threading

from jaxland.settings import OBJECTS_A_COLLECTION, add_xla_flags
from jaxland.settings import use_compilation_cache as use_compilation_cache
from jaxland.settings import use_host_devices as use_host_devices
from jaxland.settings import use_one_blas_thread as use_one_blas_thread
from jaxland.settings import use_quicker_compiler as use_quicker_compiler

_PARTING_SECONDS = 5


def collect_garbage_rarely() -> None:
    """And not at all on the way out."""
    gc.set_threshold(OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)


def prefer_quick_compilation() -> None:
    """For problems that take longer to compile than to run. This loads JAX, so it comes last."""
    from jaxland.core.compiling import QUICK_COMPILE

    add_xla_flags(QUICK_COMPILE)


def leave_promptly(status: int) -> None:
    """After a failure, exit soon even if other processes never come to JAX's parting barrier."""
    if "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized():
        timer = threading.Timer(_PARTING_SECONDS, os._exit, [status])
        timer.daemon = True
        timer.start()
